"""Sums, maxima and running totals."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from batlab.compiler.build.leaves import constant, make
from batlab.compiler.build.shaping import reshape
from batlab.compiler.ir.graph import Node

Axes = Sequence[int] | int | None


def _reduce(op: str, x: Node, axes: Axes) -> Node:
    every = range(len(x.shape))
    chosen = tuple(every if axes is None else sorted(normalize_axis_tuple(axes, len(x.shape))))
    shape = tuple(x.shape[axis] for axis in every if axis not in chosen)
    if op == "max" and any(x.shape[axis] == 0 for axis in chosen):
        raise ValueError("zero-size array to reduction operation maximum which has no identity")
    if not x.size:
        return constant(np.zeros(shape))
    if all(x.shape[axis] == 1 for axis in chosen):
        return reshape(x, shape)
    return make(op, (x,), shape, chosen)


def reduce_sum(x: Node, axes: Axes = None) -> Node:
    """The sum over `axes`, which are dropped; over all of them by default."""
    return _reduce("sum", x, axes)


def reduce_max(x: Node, axes: Axes = None) -> Node:
    return _reduce("max", x, axes)


def cumsum(x: Node) -> Node:
    """Along the last axis."""
    return x if x.size <= 1 else make("cumsum", (x,), x.shape)


def cumprod(x: Node) -> Node:
    """Along the last axis."""
    return x if x.size <= 1 else make("cumprod", (x,), x.shape)
