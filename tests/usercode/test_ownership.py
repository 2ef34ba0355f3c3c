"""Which code is the user's, however the libraries were installed."""

import importlib
import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import batlab as bat
from batlab.usercode import Snapshot
from batlab.usercode.ownership import is_users

SOURCE = "data = [2.0]\ndef read(): return data[0]\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Write a module into a folder, beside other files, and import it from there."""

    def load(folder, file, beside):
        for name, text in {file: SOURCE, **beside}.items():
            (path := tmp_path / folder / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        monkeypatch.syspath_prepend(tmp_path / folder)
        return importlib.import_module(file.removesuffix(".py").removesuffix("/__init__").replace("/", "."))

    yield load
    for name in [name for name in sys.modules if name.startswith("lab_")]:
        del sys.modules[name]


def record(*files):
    return {"lab_tools-1.0.dist-info/RECORD": "".join(f"{file},sha256=0,1\n" for file in files)}


PLACES = {
    "a project": ("project", "lab_a.py", {}, True),
    "a folder named like pip's": ("my-packages", "lab_a.py", {}, True),
    "beside installed files": ("target", "lab_a.py", record("lab_b.py", "other/lab_a.py"), True),
    "in a namespace that a library shares": ("target", "lab_a/mine.py", record("lab_a/theirs.py"), True),
    "an editable install": ("src", "lab_a/__init__.py", {"lab_a.egg-info/top_level.txt": "lab_a"}, True),
    "an installed module": ("target", "lab_a.py", record("lab_a.py"), False),
    "an installed package": ("target", "lab_a/__init__.py", record("lab_a/__init__.py"), False),
    "deep in an installed package": ("target", "lab_a/b/c.py", record("lab_a/b/c.py"), False),
    "another environment": ("env/site-packages", "lab_a.py", {}, False),
    "Debian's packages": ("lib/dist-packages", "lab_a.py", {}, False),
}


@pytest.mark.parametrize("place", PLACES)
def test_only_the_users_modules_are_copied_and_all_trace(place, load):
    *where, expected = PLACES[place]
    module = load(*where)
    read = module.read
    assert is_users(module.__name__) == expected
    assert bat.Posterior(lambda x: -x * x * read(), bat.Prior(x=bat.Normal(0, 1))).backend == "traced"
    (copied,) = Snapshot([read]).functions
    module.data[0] = 5.0
    assert copied() == (2.0 if expected else 5.0)


def test_a_library_installed_during_the_session_is_one(load, tmp_path):
    assert is_users(load("target", "lab_a.py", {}).__name__)
    module = load("target", "lab_b.py", record("lab_b.py"))
    os.utime(tmp_path / "target", (0, 0))  # as a later time would, where the clock is coarse
    assert not is_users(module.__name__)


def test_scipy_may_be_found_through_pythonpath(tmp_path):
    venv.create(tmp_path, symlinks=os.name != "nt")
    program = (
        "import batlab as bat, numpy as np; from scipy import stats; y = np.arange(9.0)\n"
        "p = bat.Posterior(lambda m: stats.norm.logpdf(y, m).sum(), bat.Prior(m=stats.norm(0, 9)))\n"
        "print(p.backend)"
    )
    path = os.pathsep.join([str(Path(bat.__file__).parents[1]), sysconfig.get_path("purelib")])
    python = tmp_path / ("Scripts" if os.name == "nt" else "bin") / "python"
    output = subprocess.check_output(
        [python, "-c", program], env=os.environ | {"PYTHONPATH": path}, text=True
    )
    assert output.strip() == "traced"
