"""Nodes that move elements about: indexing, joining and their adjoints."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from batlab.compiler.build.leaves import constant, make
from batlab.compiler.ir.graph import Node, Shape


def positions(x: Node) -> np.ndarray:
    """Each element's flat position. Apply any NumPy indexing or shaping to this, then `gather`."""
    return np.arange(x.size).reshape(x.shape)


def reshape(x: Node, shape: Sequence[int]) -> Node:
    shape = tuple(int(length) for length in shape)
    if -1 in shape or math.prod(shape) != x.size:
        shape = np.broadcast_to(0, x.shape).reshape(shape).shape
    if x.op == "reshape":
        x = x.args[0]
    if x.shape == shape:
        return x
    if x.op == "gather":
        return make("gather", x.args, shape, x.attr.reshape(shape))
    return make("reshape", (x,), shape)


def gather(x: Node, index: Any) -> Node:
    """`x.ravel()[index]`, for fixed positions from 0."""
    index = _checked(index, x.size)
    while x.op in ("gather", "reshape", "concatenate") and index.size:
        if x.op == "concatenate":
            ends = x.attr
            piece = int(ends.searchsorted(index.flat[0], side="right"))
            start = ends[piece] - x.args[piece].size
            if index.size > 1 and not (start <= index.min() and index.max() < ends[piece]):
                break
            x, index = x.args[piece], np.asarray(index - start)
        else:
            x, index = x.args[0], np.asarray(x.attr.ravel()[index]) if x.op == "gather" else index
    if index.size == x.size and (x.size == 1 or np.array_equal(index.ravel(), np.arange(x.size))):
        return reshape(x, index.shape)
    return make("gather", (x,), index.shape, index)


def _checked(index: Any, size: int) -> np.ndarray:
    index = np.array(index, dtype=np.int64, order="C")
    if index.size == 1:
        inside = 0 <= index.item() < size
    else:
        inside = not index.size or int(index.view(np.uint64).max()) < size
    if not inside:
        raise IndexError(f"a position lies outside an array of {size} elements")
    return index


def broadcast_to(x: Node, shape: Shape) -> Node:
    return x if x.shape == shape else gather(x, np.broadcast_to(positions(x), shape))


def transpose(x: Node) -> Node:
    return gather(x, positions(x).T)


def concatenate(pieces: Sequence[Node]) -> Node:
    """The pieces, each flattened, end to end."""
    pieces = [piece for piece in pieces if piece.size]
    if len(pieces) == 1:
        return reshape(pieces[0], (pieces[0].size,))
    ends = np.cumsum([piece.size for piece in pieces], dtype=np.int64)
    return make("concatenate", tuple(pieces), (int(ends[-1]) if pieces else 0,), ends)


def scatter(pieces: Sequence[tuple[Node, Any]], size: int) -> Node:
    """A flat array of zeros, to which each piece is added at its fixed positions."""
    placed = [(x, _checked(index, size).reshape(x.shape)) for x, index in pieces if x.size]
    if not placed:
        return constant(np.zeros(size))
    placed.sort(key=lambda piece: piece[1].flat[0])
    joined = np.concatenate([index.ravel() for _, index in placed])
    if joined.size == size and np.array_equal(joined, np.arange(size)):
        return concatenate([x for x, _ in placed])
    values, indices = zip(*placed)
    return make("scatter", values, (int(size),), indices)


def scatter_add(x: Node, index: Any, size: int) -> Node:
    return scatter([(x, index)], size)


def take(x: Node, index: Node) -> Node:
    """`x.ravel()[index]` for computed positions. They are clamped to the array, and NaN counts as 0."""
    if not x.size and index.size:
        raise IndexError("cannot take from an empty array")
    if index.is_constant:
        return gather(x, np.clip(np.nan_to_num(index.attr), 0, x.size - 1))
    return make("take", (reshape(x, (x.size,)), index), index.shape)


def put(x: Node, index: Node, size: int) -> Node:
    """The adjoint of `take`: a flat array of zeros, to which `x` is added at computed positions."""
    if not index.size:
        return constant(np.zeros(size))
    return make("put", (broadcast_to(x, index.shape), index), (int(size),))
