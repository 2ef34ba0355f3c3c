import json
import os
from pathlib import Path

import pytest

import batlab as bat
from batlab.widgets import server, tutorials
from batlab.widgets.preview import preview

EXTENSION = Path(__file__).parents[2] / "extension"


@pytest.fixture
def root(tmp_path):
    for name in ("root/sub/in.csv", "root/.hidden/in.csv", "root-2/out.csv", "out.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    return tmp_path / "root"


def test_only_files_under_the_root_are_found(root):
    for path in ("sub/in.csv", "/sub/in.csv", "sub/../sub/in.csv"):
        assert server.file_under(root, path) == (root / "sub/in.csv").resolve()
    outside = ["../out.csv", "sub/../../out.csv", "../root-2/out.csv", str(root.parent / "out.csv")]
    for path in [*outside, ".hidden/in.csv", "sub", "", "absent.csv", "a\0b", "x" * 5000]:
        assert server.file_under(root, path) is None
    assert server.file_under(root, ".hidden/in.csv", allow_hidden=True)


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege on Windows")
def test_links_count_by_where_they_lead(root):
    links = {
        "file.csv": "../out.csv",
        "folder": "../root-2",
        "loop.csv": "loop.csv",
        "inner.csv": "sub/in.csv",
    }
    for name, target in links.items():
        (root / name).symlink_to(target)
    (root.parent / "alias").symlink_to(root)
    assert not any(server.file_under(root, path) for path in ("file.csv", "folder/out.csv", "loop.csv"))
    assert server.file_under(root.parent / "alias", "inner.csv")


def test_a_preview_has_the_summary_and_a_figure(tmp_path, samples):
    bat.save(samples, tmp_path / "draws.csv")
    shown = preview(tmp_path / "draws.csv")
    assert "Converged" in shown["summary"] and shown["figure"]["bundles"] == ["bokeh"]


def test_a_foreign_file_gets_its_error(tmp_path):
    (tmp_path / "letter.nc").write_bytes(b"\x89PNG\0\0\0")
    assert "letter.nc" in preview(tmp_path / "letter.nc")["error"]


def test_a_reader_that_takes_too_long_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "PREVIEW_SECONDS", 0.001)
    assert "takes more than" in json.loads(server.read_preview(tmp_path / "big.nc"))["error"]


def test_copying_the_tutorials_keeps_edits_and_restores_what_is_missing(tmp_path):
    names = [file.name for file in tutorials.tutorial_files()]
    assert names[0] == "01_rare_decay.ipynb"
    tutorials.copy_tutorials(tmp_path)
    copies = sorted((tmp_path / tutorials.FOLDER).iterdir())
    copies[-1].unlink()
    copies[0].write_text("my notes")
    tutorials.copy_tutorials(tmp_path)
    assert sorted(file.name for file in (tmp_path / tutorials.FOLDER).iterdir()) == names
    assert copies[0].read_text() == "my notes"


def test_the_lock_file_names_no_registry():
    packages = json.loads((EXTENSION / "package-lock.json").read_text())["packages"]
    assert packages and not [name for name, package in packages.items() if "resolved" in package]
