"""Matrix and tensor products."""

import functools
import math
import string
from typing import Any

import numpy as np

from batlab.compiler import build as B

from ...values import BOOL, RULES, Array, Symbolic, check_dtype, lift, rule


@rule(np.matmul, np.linalg.matmul)
def matmul(a: Any, b: Any) -> Array:
    if hasattr(a, "tocoo") and lift(b).shape == a.shape[1:]:  # a sparse matrix times a vector
        entries = a.tocoo()
        return np.bincount(entries.row, entries.data * lift(b)[entries.col], a.shape[0])
    x, y = lift(a), lift(b)
    if x.ndim > 2 and y.ndim <= 2:
        return matmul(x.reshape(-1, x.shape[-1]), y).reshape(x.shape[:-1] + y.shape[1:])
    if y.ndim > 2:
        return np.sum(x[:, None] * y, -2) if x.ndim == 1 else np.sum(x[..., None] * y[..., None, :, :], -2)
    dtype = check_dtype(np.result_type(x.dtype, y.dtype))
    product = Symbolic(B.matmul(x.node, y.node))
    return product > 0 if dtype == BOOL else Symbolic(product.node, dtype)


@rule(np.tensordot)
def tensordot(a: Any, b: Any, axes: Any = 2) -> Array:
    x, y = lift(a), lift(b)
    left, right = (range(-axes, 0), range(axes)) if np.ndim(axes) == 0 else map(np.atleast_1d, axes)
    count = len(left)
    x, y = np.moveaxis(x, tuple(left), range(-count, 0)), np.moveaxis(y, tuple(right), range(count))
    rows, summed, columns = x.shape[: x.ndim - count], y.shape[:count], y.shape[count:]
    if x.shape[len(rows) :] != summed:
        raise ValueError("shape mismatch for sum")
    inner = math.prod(summed)
    x = x.reshape((math.prod(rows), inner) if rows else inner)
    return matmul(x, y.reshape((inner, math.prod(columns)) if columns else inner)).reshape(rows + columns)


@rule(np.dot)
def dot(a: Any, b: Any) -> Array:
    x, y = lift(a), lift(b)
    if not x.ndim or not y.ndim:
        return x * y
    return matmul(x, y) if y.ndim <= 2 else tensordot(x, y, (-1, -2))


@rule(np.inner)
def inner(a: Any, b: Any) -> Array:
    x, y = lift(a), lift(b)
    return tensordot(x, y, (-1, -1)) if x.ndim and y.ndim else x * y


@rule(np.kron)
def kron(a: Any, b: Any) -> Array:
    x, y = lift(a), lift(b)
    first = np.kron(B.positions(x.node), np.ones(y.shape, int))
    return x.ravel()[first] * y.ravel()[np.kron(np.ones(x.shape, int), B.positions(y.node))]


@rule(np.cross)
def cross(a: Any, b: Any) -> Array:
    x, y = lift(a), lift(b)
    if x.shape[-1] != 3 or y.shape[-1] != 3:
        raise ValueError("only vectors of length 3 are traced")
    return x[..., [1, 2, 0]] * y[..., [2, 0, 1]] - x[..., [2, 0, 1]] * y[..., [1, 2, 0]]


def _spelled_out(subscripts: str, arrays: list[Array]) -> tuple[list[str], str]:
    """The letters of each operand and of the result, with no ellipsis."""
    subscripts = subscripts.replace(" ", "")
    inputs, arrow, output = subscripts.partition("->")
    terms = inputs.split(",")
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    hidden = [x.ndim - len(term) + 3 if "..." in term else 0 for term, x in zip(terms, arrays, strict=True)]
    dots = spare[: max(hidden)]
    if not arrow:
        output = "..." + "".join(sorted(c for c in inputs if c.isalpha() and inputs.count(c) == 1))
    terms = [term.replace("...", dots[len(dots) - n :]) for term, n in zip(terms, hidden)]
    return terms, output.replace("...", dots)


def _arranged(x: Array, letters: str, wanted: str) -> Array:
    """The array with an axis for each wanted letter, of length 1 if it lacks it; other letters are summed."""
    if extra := tuple(i for i, letter in enumerate(letters) if letter not in wanted):
        x, letters = np.sum(x, extra), "".join(letter for letter in letters if letter in wanted)
    x = np.transpose(x, [letters.index(letter) for letter in wanted if letter in letters])
    return np.expand_dims(x, [i for i, letter in enumerate(wanted) if letter not in letters])


@rule(np.einsum)
def einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Array:
    arrays = [lift(x) for x in operands]
    terms, output = _spelled_out(subscripts, arrays)
    for i, term in enumerate(terms):  # a repeated letter takes a diagonal
        terms[i] = "".join(dict.fromkeys(term))
        arrays[i] = arrays[i].rearranged(functools.partial(np.einsum, f"{term}->{terms[i]}"))
    x, letters = arrays[0], terms[0]
    for i in range(1, len(arrays)):
        y, others, needed = arrays[i], terms[i], output + "".join(terms[i + 1 :])
        shared = [letter for letter in letters if letter in others]
        left, right = [letters.index(c) for c in shared], [others.index(c) for c in shared]
        same_lengths = all(x.shape[j] == y.shape[k] for j, k in zip(left, right))
        if shared and same_lengths and not set(shared) & set(needed):
            x = tensordot(x, y, (left, right))
            letters = "".join(letter for letter in letters + others if letter not in shared)
        else:
            both = "".join(dict.fromkeys(letters + others))
            kept = "".join(letter for letter in both if letter in needed)
            x, letters = _arranged(_arranged(x, letters, both) * _arranged(y, others, both), both, kept), kept
    return _arranged(x, letters, output)


RULES |= {
    np.outer: lambda a, b: lift(a).reshape(-1, 1) * lift(b).ravel(),
    np.vdot: lambda a, b: matmul(lift(a).ravel(), lift(b).ravel()),
    np.vecdot: lambda a, b: np.sum(lift(a) * lift(b), -1),
    np.matvec: lambda a, b: np.sum(lift(a) * lift(b)[..., None, :], -1),
    np.linalg.multi_dot: lambda arrays: functools.reduce(dot, arrays),
}
