"""Sorting and searching, written without branches in terms of other nodes."""

import numpy as np

from batlab.compiler.ir.graph import Node, TooLarge, constant
from batlab.compiler.primitives.elementwise import apply
from batlab.compiler.primitives.reductions import reduce_sum
from batlab.compiler.primitives.scattering import put, take
from batlab.compiler.primitives.shaping import reshape

_LONGEST_SORT = 1000


def argsort(x: Node) -> Node:
    """A stable argsort along the last axis, by counting each element's predecessors. NaN sorts as +inf."""
    if x.is_constant:
        return constant(np.argsort(x.attr, axis=-1, kind="stable"))
    length = x.shape[-1]
    if length > _LONGEST_SORT:
        raise TooLarge(
            f"it sorts {length:,} values that depend on parameters; the limit is {_LONGEST_SORT:,}"
        )
    rows = x.size // length
    x = apply("where", apply("isnan", x), constant(np.inf), x)
    other, own = reshape(x, (rows, length, 1)), reshape(x, (rows, 1, length))
    earlier = constant(np.less.outer(np.arange(length), np.arange(length)))
    precedes = apply("where", earlier, apply("less_equal", other, own), apply("less", other, own))
    rank = apply("add", reduce_sum(precedes, 1), constant(length * np.arange(rows)[:, None]))
    return reshape(put(constant(np.arange(length)), rank, x.size), x.shape)


def searchsorted(table: Node, x: Node, right: bool = False) -> Node:
    """As NumPy's, by an unrolled bisection of the sorted 1-D `table`."""
    if not table.size:
        return constant(np.zeros(x.shape))

    def passes(position: Node) -> Node:
        return apply("logical_not", apply("less" if right else "less_equal", x, take(table, position)))

    low, remaining = constant(0.0), table.size
    while remaining > 1:
        half = remaining // 2
        middle = apply("add", low, constant(half))
        low, remaining = apply("where", passes(middle), middle, low), remaining - half
    return apply("add", low, passes(low))
