"""Evaluation of a graph with NumPy: the reference for the machine code, and how constants fold."""

from collections.abc import Sequence

import numpy as np

from batlab.compiler.ir.graph import Node, walk
from batlab.compiler.primitives import OPERATIONS
from batlab.compiler.structure import MEANINGS


def evaluate_node(node: Node, arguments: Sequence[np.ndarray]) -> np.ndarray:
    """The node's value, given those of its arguments."""
    with np.errstate(all="ignore"):
        if node.op in OPERATIONS:
            return np.asarray(OPERATIONS[node.op].evaluate(*arguments), dtype=float)
        return np.asarray(MEANINGS[node.op](node, *arguments), dtype=float)


def evaluate(outputs: Sequence[Node], x: np.ndarray) -> list[np.ndarray]:
    """The outputs' values where the variable is `x`."""
    values: dict[bytes, np.ndarray] = {}
    for node in walk(outputs):
        if node.op == "variable":
            values[node.key] = np.asarray(x, dtype=float).reshape(node.shape)
        elif node.is_constant:
            values[node.key] = node.attr
        else:
            values[node.key] = evaluate_node(node, [values[arg.key] for arg in node.args])
    return [values[node.key] for node in outputs]
