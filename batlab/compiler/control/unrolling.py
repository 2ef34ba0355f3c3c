"""Small arrays as separate scalars, so that inside a loop they stay in registers."""

from collections.abc import Sequence

import numpy as np

from batlab.compiler.ir.graph import Node, walk
from batlab.compiler.primitives.elementwise import Term, node_of
from batlab.compiler.primitives.shaping import concatenate, gather, reshape

_MOST_ELEMENTS = 12


def split(nodes: Sequence[Node]) -> list[Node]:
    """Each small array's elements, and each large array whole."""
    parts: list[Node] = []
    for node in nodes:
        parts += [node] if node.size > _MOST_ELEMENTS else [gather(node, i) for i in range(node.size)]
    return parts


def joined(parts: Sequence[Node], like: Sequence[Node]) -> list[Node]:
    """The inverse of `split(like)`."""
    remaining = iter(parts)
    return [
        next(remaining)
        if node.size > _MOST_ELEMENTS
        else reshape(concatenate([next(remaining) for _ in range(node.size)]), node.shape)
        for node in like
    ]


def unrolled(outputs: Sequence[Node]) -> list[Node]:
    """The same values, with the work on small arrays done element by element."""
    copies: dict[bytes, Node] = {}
    for node in walk(outputs):
        args = [copies[arg.key] for arg in node.args]
        if node.primitive.unrolls and 1 < max(x.size for x in (node, *args)) <= _MOST_ELEMENTS:
            terms = [np.reshape(np.array([Term(x) for x in split([arg])]), arg.shape) for arg in args]
            elements = np.ravel(node.primitive.unrolled(node, *terms))
            copies[node.key] = joined([node_of(element) for element in elements], [node])[0]
        else:
            copies[node.key] = node.with_args(args)
    return [copies[node.key] for node in outputs]
