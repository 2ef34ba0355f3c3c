"""The parameters that place a narrow kernel among the data, such as the position of a spectral line.

A position is followed through the graph. It is subtracted from data; the distance may be squared; a function
that falls off makes that a kernel; and the kernel is added to something before any logarithm undoes it.
"""

import operator
from collections import Counter
from functools import reduce
from typing import NamedTuple

import numpy as np

from batlab.compiler.ir.graph import Node

_FEWEST_DATA = 4
_COMPARISONS = {"less", "less_equal", "greater", "greater_equal"}
_EVEN = {"square", "absolute", "hypot", "cosh"}
_FALLING = {"exp", "logaddexp", "softplus", "power"}  # of an even function; two of these hide an exp
_PROFILES = {"voigt_profile", "ndtr", "erf", "erfc", "take", *_COMPARISONS}  # of the distance itself
_ADDING = {"add", "subtract", "sum", "matmul", "logaddexp", "softplus", "log1p"}


class _Stages(NamedTuple):
    """The positions that have come so far in a node, as a bit for each."""

    distance: int = 0
    even: int = 0
    kernel: int = 0
    added: int = 0


_NONE = _Stages()


def kernel_positions(nodes: list[Node]) -> list[Node]:
    """The nodes that are such positions. `nodes` are those that depend on the parameters, arguments first."""
    stages: dict[bytes, _Stages] = {}
    positions: dict[bytes, tuple[int, Node]] = {}
    data_met: Counter[bytes] = Counter()  # a Python loop meets the data one by one
    for node in nodes:
        here = _advance(node, [stages.get(arg.key, _NONE) for arg in node.args]) if stages else _NONE
        if position := _position(node):
            bit = positions.setdefault(position.key, (1 << len(positions), position))[0]
            data_met[position.key] += node.size
            stage = "kernel" if node.op in _COMPARISONS else "distance"
            here = here._replace(**{stage: getattr(here, stage) | bit})
        if here != _NONE:
            stages[node.key] = here
    added = stages.get(nodes[-1].key, _NONE).added if nodes else 0
    return [node for key, (bit, node) in positions.items() if added & bit and data_met[key] >= _FEWEST_DATA]


def _position(node: Node) -> Node | None:
    """The argument that shifts data, if this node is such a shift or compares data with a threshold."""
    if node.op not in _COMPARISONS and node.op not in ("add", "subtract"):
        return None
    small, large = sorted(node.args, key=lambda arg: (_distinct(arg), arg.is_constant))
    if node.op in _COMPARISONS and not large.is_constant:
        return None
    if not small.is_constant:
        return (
            small if _distinct(small) < _distinct(large) or (large.is_constant and node.size == 1) else None
        )
    # Data that a parameter stretches, as a redshift does, beside a fixed position.
    is_stretched = (
        large.op in ("multiply", "divide") and large.args[0].is_constant != large.args[1].is_constant
    )
    if is_stretched and node.op == "subtract" and _distinct(small) < large.size:
        factor = large.args[large.args[0].is_constant]
        return factor if factor.size < large.size else None
    return None


def _distinct(node: Node) -> int:
    """At most how many different values a node holds: ``mu[group]`` has no more than `mu`."""
    return min(node.size, node.args[0].size) if node.op == "gather" else node.size


def _advance(node: Node, args: list[_Stages]) -> _Stages:
    if node.op == "where" and not _is_window(node, args):
        args = args[1:]
    distance, even, kernel, added = (reduce(operator.or_, bits) for bits in zip(_NONE, *args))
    if node.op in _EVEN or node.op == "power":
        even |= distance
    elif node.op == "multiply":
        even |= args[0].distance & args[1].distance
    if node.op in _FALLING:
        kernel |= even
    elif node.op in _PROFILES:
        kernel |= distance
    elif node.op == "divide":
        kernel |= args[1].even
    elif node.op == "log":
        kernel = 0
    elif node.op == "seamless":  # it chooses among formulas that join up, as in a table
        kernel = added = 0
    return _Stages(distance, even, kernel, added | kernel if node.op in _ADDING else added)


def _is_window(where: Node, args: list[_Stages]) -> bool:
    """Whether a condition cuts out some of the data, and neither bounds a support nor joins formulas."""
    if any(side.is_constant and not np.isfinite(side.attr).all() for side in where.args[1:]):
        return False
    return not args[0].kernel & args[1].distance & args[2].distance
