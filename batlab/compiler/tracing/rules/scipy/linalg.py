"""``scipy.linalg``."""

import functools
from typing import Any

import numpy as np
from scipy import linalg

from batlab.compiler import build as B

from ...values import RULES, Array, Symbolic, as_array, guard_any, lift, refuse, rule
from ..numpy import linalg as numpy_linalg
from ..numpy.shaping import place_elements
from . import spectral  # noqa: F401  (it registers its rules)

_SQUARINGS, _TAYLOR_DEGREE = 14, 10
_WORST_CONDITION = 1e15


def _finite(a: Any, check: bool = True) -> Array:
    """The array, with the points at which it is not finite left to the plain call."""
    x = lift(a)
    whole = x.node.args[0] if x.node.op == "gather" else x.node
    if check and whole.op != "cholesky":  # a factor has been checked already
        guard_any(~np.isfinite(x.sum()))
    return x


def _unless_singular(a: Array, solution: Array, b: Any) -> Array:
    """SciPy picks among factorisations, and warns or raises if the matrix is singular within rounding."""
    guard_any(~(np.max(abs(a)) * np.max(abs(solution)) <= _WORST_CONDITION * np.max(abs(b))))
    return solution


@rule(linalg.cholesky)
def cholesky(a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True) -> Array:
    return numpy_linalg.cholesky(_finite(a, check_finite), upper=not lower)


@rule(linalg.cho_factor)
def cho_factor(a: Any, lower: bool = False, overwrite_a: bool = False, check_finite: bool = True) -> tuple:
    return cholesky(
        a, lower, False, check_finite
    ), lower  # SciPy documents the other triangle as holding anything


@rule(linalg.solve_triangular)
def solve_triangular(
    a: Any,
    b: Any,
    trans: int | str = 0,
    lower: bool = False,
    unit_diagonal: bool = False,
    overwrite_b: bool = False,
    check_finite: bool = True,
) -> Array:
    matrix = _finite(a, check_finite)
    if trans not in (0, "N"):
        matrix, lower = matrix.T, not lower
    if unit_diagonal:
        matrix = np.where(np.eye(len(matrix), dtype=bool), 1.0, matrix)
    return _finite(Symbolic(B.solve_triangular(matrix.node, lift(b).node, lower)))


@rule(linalg.cho_solve)
def cho_solve(c_and_lower: tuple, b: Any, overwrite_b: bool = False, check_finite: bool = True) -> Array:
    factor = lift(c_and_lower[0]) if c_and_lower[1] else lift(c_and_lower[0]).T
    half = solve_triangular(factor, b, lower=True, check_finite=check_finite)
    return solve_triangular(factor, half, "T", lower=True, check_finite=False)


@rule(linalg.solve)
def solve(
    a: Any,
    b: Any,
    lower: bool = False,
    *,
    assume_a: str | None = None,
    transposed: bool = False,
    **options: Any,
) -> Array:
    matrix = _finite(a, options.get("check_finite", True))
    if assume_a in ("pos", "positive definite"):
        return cho_solve(cho_factor(matrix, lower), b)
    if assume_a in ("sym", "symmetric", "her", "hermitian"):
        matrix = np.where(np.tri(len(matrix), dtype=bool) == lower, matrix, matrix.T)
    elif assume_a not in (None, "gen", "general"):
        raise refuse(f"scipy.linalg.solve cannot be traced with assume_a={assume_a!r}")
    return _unless_singular(matrix, numpy_linalg.solve(matrix.mT if transposed else matrix, b), lift(b))


@rule(linalg.expm)
def expm(A: Any) -> Array:
    """A Taylor series of the scaled matrix, squared back. Keeping exp - 1 loses no digits on the way."""
    matrix = lift(A)
    guard_any(~(abs(matrix).sum(-1) < 2.0**_SQUARINGS / 8))
    small, identity = matrix / 2.0**_SQUARINGS, np.eye(matrix.shape[-1])
    excess = small / _TAYLOR_DEGREE
    for k in range(_TAYLOR_DEGREE - 1, 0, -1):
        excess = (small + small @ excess) / k
    for _ in range(_SQUARINGS // 2):
        excess = excess @ excess + 2 * excess
    return np.linalg.matrix_power(identity + excess, 2 ** (_SQUARINGS // 2))


@rule(linalg.norm)
def norm(
    a: Any, ord: Any = None, axis: Any = None, keepdims: bool = False, check_finite: bool = True
) -> Array:
    _finite(np.sum(abs(as_array(a))), check_finite)
    return numpy_linalg.norm(a, ord, axis, keepdims)


RULES[linalg.inv] = lambda a, overwrite_a=False, check_finite=True: _unless_singular(
    _finite(a), numpy_linalg.inv(a), 1
)
RULES[linalg.det] = lambda a, overwrite_a=False, check_finite=True: numpy_linalg.det(_finite(a))
for _function in (linalg.toeplitz, linalg.circulant, linalg.hankel, linalg.block_diag):
    RULES[_function] = functools.partial(place_elements, _function)
