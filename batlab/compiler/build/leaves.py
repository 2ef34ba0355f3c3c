"""The variable, constants, and the folding of nodes that depend on constants alone."""

from functools import lru_cache
from typing import Any

import numpy as np

from batlab.compiler.ir.graph import Node, Shape
from batlab.compiler.ir.interpret import evaluate_node


def variable(size: int) -> Node:
    """The flat input vector."""
    return Node("variable", (), (int(size),))


def constant(value: Any) -> Node:
    """A frozen copy of a number or array."""
    if isinstance(value, int | float) and value:  # the cache would confuse 0.0 with -0.0
        return _number(float(value))
    return _frozen(np.array(value, dtype=float, order="C"))


@lru_cache(maxsize=512)
def _number(value: float) -> Node:
    return _frozen(np.array(value))


def _frozen(array: np.ndarray) -> Node:
    array.flags.writeable = False
    return Node("constant", (), array.shape, array)


def make(op: str, args: tuple[Node, ...], shape: Shape, attr: Any = None) -> Node:
    """A node, or its value if that does not depend on the variable."""
    if 0 in shape:
        return constant(np.zeros(shape))
    node = Node(op, args, shape, attr)
    for arg in args:
        if arg.op != "constant":
            return node
    return _frozen(np.asarray(evaluate_node(node, [arg.attr for arg in args]), order="C"))
