import pytest

import batlab as bat
from batlab.cli import main
from tests.io.examples import assert_same, everything


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bat.save(everything(), "a.nc")
    (tmp_path / "empty.nc").touch()
    (tmp_path / "bad.csv").write_text("a,b\n1,2\n3,x\n")


def test_summary_prints_the_verdict_and_the_table(capsys):
    assert main(["summary", "a.nc"]) == 0
    assert capsys.readouterr().out == everything().summary() + "\n"
    assert main(["summary", "a.nc", "--format", "latex", "--discard", "1"]) == 0
    assert capsys.readouterr().out == bat.load("a.nc", discard=1).summary().to_latex() + "\n"


def test_convert_through_every_format_loses_nothing():
    for source, result in [("a.nc", "b.csv"), ("b.csv", "c.h5"), ("c.h5", "d.nc")]:
        assert main(["convert", source, result]) == 0
    assert_same(bat.load("d.nc"), everything())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("summary missing.nc", "missing.nc: No such file"),
        ("summary .", "error: ."),
        ("summary empty.nc", "empty.nc is empty"),
        ("summary bad.csv", "line 3"),
        ("summary a.nc --thin 0", "thin"),
        ("convert a.nc b.xlsx", ".csv"),
        ("convert a.nc a.nc", "the input itself"),
        ("convert a.nc missing/b.nc", "does not exist"),
        ("convert bad.csv a.nc", "line 3"),
    ],
)
def test_an_error_is_one_line_and_harms_nothing(command, message, capsys):
    assert main(command.split()) == 1
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err
    assert_same(bat.load("a.nc"), everything())


@pytest.mark.parametrize("command", ["", "summary", "summary a.nc --colour", "summarise a.nc"])
def test_wrong_usage_exits_with_2(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(command.split())
    assert "usage" in capsys.readouterr().err
