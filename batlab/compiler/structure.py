"""The NumPy meaning of the operations that are not element-wise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from batlab.compiler.ir.graph import Node


def _scatter(node: Node, *pieces: np.ndarray) -> np.ndarray:
    total = np.zeros(node.size)
    for index, piece in zip(node.attr, pieces):
        np.add.at(total, index.ravel(), piece.ravel())
    return total


def _clamped(index: np.ndarray, size: int) -> np.ndarray:
    return np.clip(np.nan_to_num(index), 0, size - 1).astype(np.int64)


def _put(node: Node, values: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.bincount(_clamped(index, node.size).ravel(), values.ravel(), node.size)


def _nan_if_singular(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    def guarded(node: Node, *arguments: np.ndarray) -> np.ndarray:
        try:
            return function(*arguments)
        except np.linalg.LinAlgError:
            return np.full(node.shape, np.nan)

    return guarded


def _solve_lower(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    from scipy.linalg import solve_triangular

    return solve_triangular(a, b, lower=True, check_finite=False)


def _pivots(node: Node, a: np.ndarray) -> np.ndarray:
    from scipy.linalg.lapack import dgetrf

    factors, rows, _ = dgetrf(a)
    return np.diag(factors) * np.where(rows == np.arange(len(rows)), 1, -1)


MEANINGS: dict[str, Callable[..., Any]] = {
    "reshape": lambda node, x: x.reshape(node.shape),
    "gather": lambda node, x: x.ravel()[node.attr],
    "scatter": _scatter,
    "concatenate": lambda node, *pieces: np.concatenate([piece.ravel() for piece in pieces]),
    "take": lambda node, x, index: x.ravel()[_clamped(index, x.size)],
    "put": _put,
    "sum": lambda node, x: x.sum(axis=node.attr),
    "sum_of_logs": lambda node, x: np.log(x).sum(),
    "max": lambda node, x: x.max(axis=node.attr),
    "cumsum": lambda node, x: x.cumsum(axis=-1),
    "cumprod": lambda node, x: x.cumprod(axis=-1),
    "matmul": lambda node, a, b: a @ b,
    "cholesky": _nan_if_singular(np.linalg.cholesky),
    "solve": _nan_if_singular(np.linalg.solve),
    "solve_lower": _nan_if_singular(_solve_lower),
    "pivots": _pivots,
    "log_determinant": lambda node, value, matrix: value,  # the matrix is there for the derivative
}
