"""Running sums and products along the last axis."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from batlab.compiler.codegen.routine import Routine
from batlab.compiler.ir.graph import Node, constant
from batlab.compiler.llvm.writer import Function, Value
from batlab.compiler.primitives.elementary import finite_or_zero, multiply, where
from batlab.compiler.primitives.shaping import gather, positions


def _backwards(x: Node) -> Node:
    return gather(x, positions(x)[..., ::-1])


def _previous(x: Node, first: float) -> Node:
    """Each element's predecessor, or zero where that is not finite."""
    moved = gather(finite_or_zero(x), np.roll(positions(x), 1, axis=-1))
    return where(constant(np.arange(x.shape[-1])), moved, constant(first))


class Running(Routine):
    """Each total follows from the one before it and an element of each argument."""

    start = 0.0
    step: Callable[..., Any]

    def __call__(self, *args: Node) -> Node:
        return args[-1] if args[-1].size <= 1 else self.node(args, args[-1].shape)

    def run(self, code: Function, node: Node, *buffers: Value) -> None:
        def row(first: Value) -> None:
            def element(i: Value, total: Value) -> list[Value]:
                total = type(self).step(total, *[buffer.at(first + i).load() for buffer in buffers])
                buffers[-1].at(first + i).store(total)
                return [total]

            code.loop(node.shape[-1], 1, element, code.constant(self.start))

        code.loop(node.size, node.shape[-1], row)


class CumulativeSum(Running):
    linear = unrolls = True
    step = operator.add

    def value(self, node: Node, *args: Any) -> Any:
        return args[0].cumsum(axis=-1)

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        return _backwards(cumsum(_backwards(g)))


class CumulativeProduct(Running):
    """Its derivatives divide by nothing, so a factor may be zero."""

    unrolls = True
    start, step = 1.0, operator.mul

    def value(self, node: Node, *args: Any) -> Any:
        return args[0].cumprod(axis=-1)

    def forward(self, node: Node, t: Node, position: int) -> Node:
        return _recurrence(finite_or_zero(node.args[0]), multiply(finite_or_zero(t), _previous(node, 1.0)))

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        return multiply(_from_the_end(node.args[0], g), _previous(node, 1.0))


class Recurrence(Running):
    """y[i] = factors[i] * y[i - 1] + terms[i], from zero. The factors must be finite."""

    unrolls = True

    @staticmethod
    def step(total: Any, factor: Any, term: Any) -> Any:
        return total * factor + term

    def value(self, node: Node, *args: Any) -> Any:
        factors, totals = args[0], np.array(args[1])
        for i in range(1, node.shape[-1]):
            totals[..., i : i + 1] += factors[..., i : i + 1] * totals[..., i - 1 : i]
        return totals

    def forward(self, node: Node, t: Node, position: int) -> Node:
        return self(node.args[0], t if position else multiply(t, _previous(node, 0.0)))

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        by_terms = _from_the_end(node.args[0], g)
        return by_terms if position else multiply(by_terms, _previous(node, 0.0))


def _from_the_end(factors: Node, terms: Node) -> Node:
    """y[i] = factors[i + 1] * y[i + 1] + terms[i]."""
    return _backwards(_recurrence(_previous(_backwards(factors), 0.0), _backwards(terms)))


cumsum, cumprod, _recurrence = CumulativeSum("cumsum"), CumulativeProduct("cumprod"), Recurrence("recurrence")
