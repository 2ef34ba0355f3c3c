"""The symbolic forms of library functions.

The file ``scipy/signal.py`` loads when a function of ``scipy.signal`` is first met, and likewise for every
other subpackage, because importing all of SciPy ahead costs seconds.
"""

import functools
import importlib.util

from ..dispatch import LOADERS
from . import numpy, python_math, scipy  # noqa: F401  (importing a module registers its rules)


@functools.cache
def _load(module: str) -> None:
    library, subpackage, *_ = [*module.split("."), ""]
    rules = f"{__name__}.{library}.{subpackage}"
    if library in ("numpy", "scipy") and subpackage and importlib.util.find_spec(rules):
        importlib.import_module(rules)


LOADERS.append(_load)
