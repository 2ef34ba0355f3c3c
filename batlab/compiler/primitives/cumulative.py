"""Running sums and products along the last axis."""

from typing import Any

import numpy as np

from batlab.compiler.codegen.routine import Routine
from batlab.compiler.ir.graph import Node, constant
from batlab.compiler.llvm.writer import Function, Value, fma
from batlab.compiler.primitives.elementary import finite_or_zero, multiply
from batlab.compiler.primitives.scattering import scatter
from batlab.compiler.primitives.shaping import gather, positions, reshape


def _previous(x: Node, first: float) -> Node:
    """Each element's predecessor, or zero where that is not finite."""
    at = positions(x)
    pieces = (
        (constant(np.full(at[..., :1].shape, first)), at[..., :1]),
        (gather(x, at[..., :-1]), at[..., 1:]),
    )
    return finite_or_zero(reshape(scatter(pieces, x.size), x.shape))


class Running(Routine):
    """A pass along each row that carries a total. The node's `attr` says whether it goes backwards."""

    start, unrolls = 0.0, True

    def __call__(self, *args: Node, backwards: bool = False) -> Node:
        return args[-1] if args[-1].size <= 1 else self.node(args, args[-1].shape, backwards)

    def step(self, backwards: bool, total: Any, *elements: Any) -> tuple[Any, Any]:
        """An element of the result and the next total, from an element of each argument."""
        raise NotImplementedError(f"{self.name} has no step")

    def run(self, code: Function, node: Node, *buffers: Value) -> None:
        length = node.shape[-1]

        def row(first: Value) -> None:
            def element(count: Value, total: Value) -> list[Value]:
                i = first + (length - 1 - count if node.attr else count)
                result, total = self.step(node.attr, total, *[buffer.at(i).load() for buffer in buffers])
                buffers[-1].at(i).store(result)
                return [total]

            code.loop(length, 1, element, code.constant(self.start))

        code.loop(node.size, length, row)


class CumulativeSum(Running):
    linear = True

    def step(self, backwards: bool, total: Any, *elements: Any) -> tuple[Any, Any]:
        return (total + elements[0],) * 2

    def value(self, node: Node, *args: Any) -> Any:
        order = np.s_[..., :: -1 if node.attr else 1]
        return args[0][order].cumsum(axis=-1)[order]

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        return self(g, backwards=not node.attr)


class CumulativeProduct(Running):
    """Its derivatives divide by nothing, so a factor may be zero."""

    start = 1.0

    def step(self, backwards: bool, total: Any, *elements: Any) -> tuple[Any, Any]:
        return (total * elements[0],) * 2

    def value(self, node: Node, *args: Any) -> Any:
        return args[0].cumprod(axis=-1)

    def forward(self, node: Node, t: Node, position: int) -> Node:
        return _recurrence(finite_or_zero(node.args[0]), multiply(finite_or_zero(t), _previous(node, 1.0)))

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        return multiply(_recurrence(finite_or_zero(node.args[0]), g, backwards=True), _previous(node, 1.0))


class Recurrence(Running):
    """y[i] = factors[i] y[i - 1] + terms[i], for finite factors.

    Backwards it is the transpose: y[i] = factors[i + 1] y[i + 1] + terms[i].
    """

    def step(self, backwards: bool, total: Any, *elements: Any) -> tuple[Any, Any]:
        factor, term = elements
        fused = fma if isinstance(total, Value) else lambda a, b, c: a * b + c
        if backwards:
            return total + term, fused(total, factor, term * factor)
        return (fused(total, factor, term),) * 2

    def value(self, node: Node, *args: Any) -> Any:
        result, total = np.array(args[1]), self.start
        for i in range(node.shape[-1])[:: -1 if node.attr else 1]:
            at = np.s_[..., i : i + 1]
            result[at], total = self.step(node.attr, total, args[0][at], args[1][at])
        return result

    def forward(self, node: Node, t: Node, position: int) -> Node:
        if not position and node.attr:
            at = positions(node)
            t = reshape(
                scatter([(gather(multiply(t, node), at[..., 1:]), at[..., :-1])], node.size), node.shape
            )
        elif not position:
            t = multiply(t, _previous(node, 0.0))
        return self(node.args[0], t, backwards=node.attr)

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        by_terms = self(node.args[0], g, backwards=not node.attr)
        earlier, later = (by_terms, node) if node.attr else (node, by_terms)
        return by_terms if position else multiply(later, _previous(earlier, 0.0))


cumsum, cumprod, _recurrence = CumulativeSum("cumsum"), CumulativeProduct("cumprod"), Recurrence("recurrence")
