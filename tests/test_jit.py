import os
import subprocess
import sys

CALLER = """
from batlab.jit import is_compiled, kernel
from callee import shift

@kernel
def double(x):
    return 2 * shift(x)

print(is_compiled(double), double(1), sum(double.stats.cache_hits.values()))
"""
CALLEE = "from batlab.jit import helper\n@helper\ndef shift(x):\n    return x + {}\n"


def run(folder, **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    command = [sys.executable, "-B", "caller.py"]
    done = subprocess.run(command, cwd=folder, env=environment | variables, capture_output=True, text=True)
    assert done.stderr == ""
    return done.stdout.split()


def test_the_cache_lasts_until_a_callee_in_another_file_changes_or_it_is_damaged(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert run(tmp_path) == ["False", "4", "0"]
    assert run(tmp_path) == ["True", "4", "1"]
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert run(tmp_path) == ["False", "6", "0"]
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(b"\x80")
    assert run(tmp_path) == ["False", "6", "0"]


def test_kernels_work_where_no_folder_can_be_written(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file in the way of every cache folder, which stops even root")
    assert run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["False", "4", "0"]
    assert not list(tmp_path.rglob("*.nbi"))
