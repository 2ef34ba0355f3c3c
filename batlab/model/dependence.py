"""Which elements of a graph's input a value is computed from."""

from collections.abc import Sequence

import numpy as np

from batlab.compiler.ir.graph import Node, walk
from batlab.compiler.primitives import OPERATIONS


def inputs_read(roots: Sequence[Node], variable: Node) -> np.ndarray:
    """For each element of `variable`, whether the roots may depend on it.

    Single elements are followed through indexing and element-wise work, since the prior maps several
    entries as one vector. Any other operation counts as reading the whole of its arguments.
    """
    wanted: dict[bytes, np.ndarray | None] = dict.fromkeys(root.key for root in roots)  # None is all
    for node in reversed(walk(roots)):
        if node.key in wanted:
            for position, arg in enumerate(node.args):
                if not arg.is_constant:
                    part = _wanted_of(node, position, wanted[node.key])
                    if part is None or part.any():
                        earlier = wanted.get(arg.key, part)
                        wanted[arg.key] = None if part is None or earlier is None else part | earlier
    found = wanted.get(variable.key, np.zeros(variable.size, bool))
    return np.ones(variable.size, bool) if found is None else found


def _wanted_of(node: Node, position: int, wanted: np.ndarray | None) -> np.ndarray | None:
    """The flat mask of the argument's elements that these elements of the node read."""
    arg = node.args[position]
    if node.op == "gather":
        mask = np.zeros(arg.size, bool)
        mask[node.attr.ravel() if wanted is None else node.attr.ravel()[wanted]] = True
        return mask
    if wanted is None:
        return None
    if node.op == "concatenate":
        return wanted[node.attr[position] - arg.size : node.attr[position]]
    return wanted if node.op == "reshape" or (node.op in OPERATIONS and arg.size == node.size) else None
