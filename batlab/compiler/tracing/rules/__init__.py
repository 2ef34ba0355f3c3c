"""The symbolic forms of library functions. Those for SciPy load when one of its functions is met."""

# ruff: noqa: F401  (importing a module registers its rules)
from .. import complex_pair, masked, table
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
