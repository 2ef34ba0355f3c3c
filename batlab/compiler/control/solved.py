"""The mark on a solver's result, which says how it was found and stands in for the loops behind it."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from batlab.compiler.ir.graph import Node, Primitive, walk
from batlab.compiler.ir.subgraph import Compound


class Solver(NamedTuple):
    description: str
    smooth: bool = True  # the exact solution has no jumps, whatever the solver's own conditions do
    differentiable: bool = True


class Solved(Primitive):
    """Its value is its first argument. The others are what the problem depends on."""

    def __call__(self, result: Node, problem: Sequence[Node], solver: Solver) -> Node:
        return self.node((result, *problem), result.shape, solver)

    def value(self, node: Node, *args: Any) -> Any:
        return args[0]

    def cost(self, node: Node) -> int:
        return 0

    def may_jump(self, node: Node, jumping: set[bytes]) -> bool:
        return not node.attr.smooth or any(arg.key in jumping for arg in node.args[1:])

    def forward(self, node: Node, t: Any, position: int) -> Any:
        if not node.attr.differentiable:
            raise NotImplementedError(f"{node.attr.description} has no derivative")
        return None if position else t

    def pull_back(self, node: Node, cotangent: Any, position: int) -> Any:
        return self.forward(node, cotangent, position)

    def lower(self, node: Node, exact: bool) -> Node:
        return node.args[0]


solved = Solved("solved")


def solvers_in(outputs: Iterable[Node]) -> list[Solver]:
    """The distinct solvers in a graph and its sub-graphs."""
    found: list[Solver] = []
    order = walk(outputs)
    held = {
        str(sub): sub for x in order if isinstance(x.primitive, Compound) for sub in x.primitive.subgraphs(x)
    }
    for sub in held.values():
        found += solvers_in(sub.outputs)
    return list(dict.fromkeys(found + [node.attr for node in order if node.primitive is solved]))
