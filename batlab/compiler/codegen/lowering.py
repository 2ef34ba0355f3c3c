"""Rewriting a graph so that it is cheaper to run. This comes after differentiation."""

from collections.abc import Sequence
from functools import partial

from batlab.compiler.ir.graph import Node, walk
from batlab.compiler.ir.subgraph import Compound


def lower(outputs: Sequence[Node], exact: bool = False) -> list[Node]:
    """Each node by its primitive's rule. With `exact`, any result may go on to be compared or rounded."""
    order = walk(outputs)
    used, sensitive = {node.key for node in order}, _sensitive(order)
    lowered: dict[bytes, Node] = {}
    for node in order:
        if node.key in lowered:  # an output of a compound node
            continue
        current = node.with_args([lowered[arg.key] for arg in node.args])
        if isinstance(node.primitive, Compound):
            keys = [result.key for result in node.primitive.outputs(node)]
            results = node.primitive.lower_all(current, [k in used for k in keys], partial(lower, exact=True))
            lowered.update(zip(keys, results, strict=True))
        else:
            lowered[node.key] = current.primitive.lower(current, exact or node.key in sensitive)
    return [lowered[node.key] for node in outputs]


def _sensitive(order: list[Node]) -> set[bytes]:
    """The arrays whose last bit could flip a comparison or a rounding, or make a root's argument negative."""
    keys: set[bytes] = set()
    under_roots: set[bytes] = set()
    for node in reversed(order):
        primitive, arrays = node.primitive, [arg.key for arg in node.args if arg.size > 1]
        is_under_root = primitive.steep or node.key in under_roots
        if is_under_root and node.op != "square":  # a square has no sign to flip
            under_roots.update(arrays)
        is_decisive = primitive.jumps or (is_under_root and primitive.cancels)
        if is_decisive or node.key in keys or isinstance(primitive, Compound):
            keys.update(arrays)
    return keys
