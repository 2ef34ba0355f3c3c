"""The symbolic forms of library functions. Those for SciPy load when the user has imported that part."""

from .. import complex_pair, table  # noqa: F401
from . import (
    builtin,
    creation,
    indexing,
    linalg,
    math_module,
    numerics,
    ordering,
    products,
    reductions,
    shaping,
)
