"""Nodes with arithmetic operators, so that derivative rules read as formulas."""

from collections.abc import Callable
from typing import Any

from batlab.compiler import build
from batlab.compiler.ir.graph import Node


def node_of(value: Any) -> Node:
    if isinstance(value, Term):
        return value.node
    return value if isinstance(value, Node) else build.constant(value)


def _operation(name: str) -> Callable[..., "Term"]:
    return lambda *values: Term(build.apply(name, *map(node_of, values)))


def _reflected(name: str) -> Callable[..., "Term"]:
    return lambda right, left: _operation(name)(left, right)


class Term:
    __slots__ = ("node",)

    def __init__(self, node: Node) -> None:
        self.node = node

    __add__ = __radd__ = _operation("add")
    __mul__ = __rmul__ = _operation("multiply")
    __sub__, __rsub__ = _operation("subtract"), _reflected("subtract")
    __truediv__, __rtruediv__ = _operation("divide"), _reflected("divide")
    __pow__ = _operation("power")
    __neg__ = _operation("negative")


class _Algebra:
    """`ALGEBRA.name(...)` applies the operation of that name to terms, nodes or numbers."""

    def __getattr__(self, name: str) -> Callable[..., Term]:
        return _operation(name)


ALGEBRA = _Algebra()
