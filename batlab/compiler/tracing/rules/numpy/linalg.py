"""``numpy.linalg``. Where a factorisation fails, the plain call raises its own LinAlgError."""

from collections.abc import Callable
from typing import Any

import numpy as np

from batlab.compiler import build as B

from ...values import FLOAT, Array, Symbolic, cast, continuous, guard_any, lift, refuse, rule

_SignAndLog = type(np.linalg.slogdet(np.eye(1)))


def _each_matrix(function: Callable[..., Any], *arrays: Array) -> Array:
    """Apply a function of matrices to stacks of them."""
    stack = np.broadcast_shapes(*[x.shape[:-2] for x in arrays])
    if not stack:
        return function(*arrays)
    spread = [np.broadcast_to(x, stack + x.shape[-2:]) for x in arrays]
    results = lift([function(*[x[index] for x in spread]) for index in np.ndindex(stack)])
    return results.reshape(stack + results.shape[1:])


def checked(node: Any) -> Array:
    """The result of a factorisation or a solve, which is NaN throughout if that failed."""
    result = Symbolic(node)
    guard_any(~np.isfinite(result.ravel()[-1:].reshape(()) if result.size else result))
    return result


@rule(np.linalg.cholesky)
def cholesky(a: Any, *, upper: bool = False) -> Array:
    x = lift(a)
    if upper:
        return cholesky(x.mT).mT
    return _each_matrix(lambda matrix: checked(B.cholesky(matrix.node)), x)


@rule(np.linalg.solve)
def solve(a: Any, b: Any) -> Array:
    x, y = lift(a), lift(b)
    if x.ndim > 2 and y.ndim == 1:
        return solve(x, y[:, None])[..., 0]
    return _each_matrix(lambda matrix, right: checked(B.solve(matrix.node, right.node)), x, y)


@rule(np.linalg.inv)
def inv(a: Any) -> Array:
    return solve(a, np.eye(lift(a).shape[-1]))


@rule(np.linalg.slogdet)
def slogdet(a: Any) -> Any:
    both = _each_matrix(lambda matrix: lift([Symbolic(node) for node in B.slogdet(matrix.node)]), lift(a))
    guard_any(np.isnan(both[..., 1]))
    return _SignAndLog(both[..., 0].copy(), both[..., 1].copy())


@rule(np.linalg.det)
def det(a: Any) -> Array:
    x = cast(lift(a), FLOAT)
    if x.shape[-2:] == (2, 2):
        return x[..., 0, 0] * x[..., 1, 1] - x[..., 0, 1] * x[..., 1, 0]
    sign, size = slogdet(x)
    guard_any(sign == 0)  # the derivative needs the inverse
    return continuous(sign) * np.exp(size)


@rule(np.linalg.norm)
def norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Array:
    sizes = cast(lift(abs(x if hasattr(x, "shape") else lift(x))), FLOAT)
    of_matrices = (sizes.ndim if axis is None else np.size(axis)) == 2
    if ord is None or ord == ("fro" if of_matrices else 2):
        squares = x * x if isinstance(x, Symbolic) else sizes * sizes
        return np.sqrt(np.sum(squares, axis, keepdims=keepdims))
    if of_matrices or ord == 0:
        raise refuse(f"the norm of order {ord!r} cannot be traced")
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(sizes, axis, keepdims=keepdims)
    return np.sum(sizes**ord, axis, keepdims=keepdims) ** (1 / ord)


@rule(np.linalg.lstsq)
def lstsq(a: Any, b: Any, rcond: Any = None) -> tuple:
    design, y = lift(a), lift(b)
    if not design.node.is_constant:
        raise refuse("np.linalg.lstsq is traced only for a matrix that does not depend on the parameters")
    matrix = np.asarray(design, float)
    _, residuals, rank, singular = np.linalg.lstsq(matrix, np.zeros(y.shape), rcond)
    cutoff = np.finfo(float).eps * max(matrix.shape) if rcond is None else max(rcond, np.finfo(float).eps)
    solution = np.linalg.pinv(matrix, cutoff) @ y
    if residuals.size:
        residuals = np.atleast_1d(np.sum((y - matrix @ solution) ** 2, 0))
    return solution, residuals, rank, singular
