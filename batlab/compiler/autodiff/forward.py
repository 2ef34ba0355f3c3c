"""Forward-mode differentiation: from the tangents of inputs to those of outputs."""

from collections.abc import Sequence
from functools import reduce

from batlab.compiler.ir.graph import Node, walk, zeros
from batlab.compiler.ir.subgraph import Compound, output
from batlab.compiler.primitives.elementary import add
from batlab.compiler.primitives.shaping import broadcast_to


def tangents(outputs: Sequence[Node], inputs: Sequence[Node], seeds: Sequence[Node | None]) -> list[Node]:
    """The rate at which each output changes as each input moves along its seed. None is zero."""
    known: dict[bytes, Node | None] = {}

    def record(nodes: Sequence[Node], found: Sequence[Node | None]) -> None:
        for node, t in zip(nodes, found, strict=True):
            known.setdefault(node.key, broadcast_to(t, node.shape) if t and node.size else None)

    record(inputs, seeds)
    for node in walk(outputs):
        given = [known.get(arg.key) for arg in node.args]
        if node.primitive is output or not any(given):
            continue
        if isinstance(node.primitive, Compound):
            record(node.primitive.outputs(node), node.primitive.forward_all(node, given))
        else:
            record([node], [_tangent(node, given)])
    return [known.get(node.key) or zeros(node) for node in outputs]


def _tangent(node: Node, given: list[Node | None]) -> Node | None:
    if node.primitive.linear:
        return node.with_args([t or zeros(arg) for t, arg in zip(given, node.args)])
    found = [node.primitive.forward(node, t, position) for position, t in enumerate(given) if t]
    terms = [term for term in found if term]
    return reduce(add, terms) if terms else None
