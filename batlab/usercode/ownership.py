"""Whether code is the user's own, and so may be edited between two runs, or a library's."""

import sys
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

DATA_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "astropy", "array")
# The functions of scipy.fft are objects of a class that names "uarray" as its module.
KNOWN_LIBRARIES = frozenset({*DATA_LIBRARIES, "uarray", "batlab", "numba", *sys.stdlib_module_names})


def is_users(module_name: str | None) -> bool:
    """Whether a module is the user's: one that no installer has put where it is.

    A notebook, a script, a module beside them and a project installed with ``pip install -e`` all are.
    """
    if not module_name or module_name == "__main__":
        return True
    if module_name.partition(".")[0] in KNOWN_LIBRARIES:
        return False
    file = getattr(sys.modules.get(module_name), "__file__", None)
    return not (file and _is_installed(file, module_name))


def is_users_function(value: Any) -> bool:
    return isinstance(value, FunctionType) and is_users(value.__globals__.get("__name__"))


@cache
def _is_installed(file: str, module_name: str) -> bool:
    path = Path(file)
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    # Elsewhere, as after `pip install --target`, the user's modules may lie among the libraries.
    depth = module_name.count(".") + (path.stem == "__init__")
    try:
        root = path.parents[depth]
        return path.relative_to(root).as_posix() in _installed_files(root, root.stat().st_mtime_ns)
    except (IndexError, OSError):  # it was not imported from a folder
        return False


@cache
def _installed_files(folder: Path, modified: int) -> frozenset[str]:
    """The files that installers have recorded in a folder. A later installation changes `modified`."""
    records = [record.read_text("utf-8", "replace") for record in folder.glob("*.dist-info/RECORD")]
    return frozenset(line.partition(",")[0] for record in records for line in record.splitlines())
