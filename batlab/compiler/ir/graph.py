"""The graph of float64 arrays that a traced function becomes."""

import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from batlab.compiler.primitives import OPERATIONS

Shape = tuple[int, ...]


class TooLarge(Exception):
    """Compiling this graph would cost more than it could save."""


class Node:
    """One array value. Booleans are 0.0 and 1.0, integers are whole floats.

    `key` digests the whole computation below the node, data included. Equal keys mean equal values, in any
    process, so dictionaries by key merge repeated work.
    """

    __slots__ = ("args", "attr", "key", "op", "shape", "size")

    def __init__(self, op: str, args: tuple["Node", ...], shape: Shape, attr: Any = None) -> None:
        self.op, self.args, self.shape, self.attr = op, args, shape, attr
        self.size = math.prod(shape)
        digest = hashlib.sha256(b"".join([f"{op}{shape}".encode(), *[arg.key for arg in args]]))
        if attr is not None:
            for part in attr if isinstance(attr, tuple) else (attr,):
                digest.update(part.data if isinstance(part, np.ndarray) else f"{part},".encode())
        self.key: bytes = digest.digest()

    @property
    def is_constant(self) -> bool:
        return self.op == "constant"

    def equals(self, number: float) -> bool:
        """Whether this is a constant with one element, of that value."""
        return self.op == "constant" and self.size == 1 and self.attr.item() == number

    def __repr__(self) -> str:
        return f"<{self.op} {self.shape}>"


def walk(roots: Iterable[Node]) -> list[Node]:
    """Each distinct node once, arguments first. Unrolled loops are too deep for recursion."""
    order: list[Node] = []
    seen: set[bytes] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node.key not in seen:
            seen.add(node.key)
            stack.append((node, True))
            stack.extend([(arg, False) for arg in reversed(node.args) if arg.key not in seen])
    return order


def has_jumps(root: Node) -> bool:
    """Whether the value may jump as the variable moves, other than to an infinity or NaN."""
    jumping: set[bytes] = set()
    for node in walk([root]):
        args = node.args
        if node.op == "where" and any(_is_wall(side) for side in args[1:]):
            args = args[1:]
        elif node.op == "seamless":
            args = ()
        operation = OPERATIONS.get(node.op)
        if (operation and operation.jumps) or any(arg.key in jumping for arg in args):
            jumping.add(node.key)
    return root.key in jumping


def _is_wall(node: Node) -> bool:
    return node.is_constant and not np.isfinite(node.attr).any()
