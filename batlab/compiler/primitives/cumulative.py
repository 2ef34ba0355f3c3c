"""Running sums and products along the last axis."""

import operator
from typing import Any

from batlab.compiler.codegen.routine import Routine
from batlab.compiler.ir.graph import Node
from batlab.compiler.llvm.writer import Function, Value
from batlab.compiler.primitives.elementary import divide, multiply
from batlab.compiler.primitives.shaping import gather, positions


class CumulativeSum(Routine):
    linear = unrolls = True
    combine, neutral = operator.add, 0.0

    def __call__(self, x: Node) -> Node:
        return x if x.size <= 1 else self.node((x,), x.shape)

    def value(self, node: Node, *args: Any) -> Any:
        return args[0].cumsum(axis=-1)

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        backwards = positions(g)[..., ::-1]
        return gather(cumsum(gather(g, backwards)), backwards)

    def run(self, code: Function, node: Node, *buffers: Value) -> None:
        def row(start: Value) -> None:
            def step(i: Value, total: Value) -> list[Value]:
                total = type(self).combine(total, buffers[0].at(start + i).load())
                buffers[0].at(start + i).store(total)
                return [total]

            code.loop(node.shape[-1], 1, step, code.constant(self.neutral))

        code.loop(node.size, node.shape[-1], row)


class CumulativeProduct(CumulativeSum):
    """Its derivatives are those of a running sum of logarithms."""

    linear = False
    combine, neutral = operator.mul, 1.0

    def value(self, node: Node, *args: Any) -> Any:
        return args[0].cumprod(axis=-1)

    def forward(self, node: Node, t: Node, position: int) -> Node:
        return multiply(node, cumsum(divide(t, node.args[0])))

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        return divide(super().reverse(node, multiply(g, node), position), node.args[0])


cumsum, cumprod = CumulativeSum("cumsum"), CumulativeProduct("cumprod")
