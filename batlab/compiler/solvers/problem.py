"""A user's function as the input of a method. Problems of one form share one procedure."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from batlab.compiler.control.call import Procedure, call
from batlab.compiler.control.solved import Solver, solved
from batlab.compiler.ir.graph import Node, Shape, depending_on, walk
from batlab.compiler.ir.subgraph import placeholders, substitute
from batlab.compiler.primitives.elementwise import Term, node_of

_MOST_NODES_COPIED = 30  # a longer function is called, where a method evaluates it in many places
_KINKS = {"absolute", "maximum", "minimum", "max", "take"}


class Closure(NamedTuple):
    """A function: its `form`, which holds no data, takes the arguments and then the `captured` nodes."""

    form: Procedure
    captured: list[Node]

    @staticmethod
    def of(inputs: Sequence[Node], outputs: Sequence[Node]) -> "Closure":
        order = walk(outputs)
        inside = depending_on(inputs, order)
        used = [*(arg for node in order if node.key in inside for arg in node.args), *outputs]
        outer = list({x.key: x for x in used if x.key not in inside and not _marks_impossible(x)}.values())
        further = placeholders([x.shape for x in outer])
        return Closure(Procedure([*inputs, *further], substitute(outputs, outer, further), True), outer)


def _marks_impossible(node: Node) -> bool:
    """Such a constant stays in the form, since a step to it is no jump."""
    return node.is_constant and not np.isfinite(node.attr).any()


class Function:
    """A closure as a method sees it. `fitted` says which of the captured nodes are no constants."""

    def __init__(self, form: Procedure, captured: Sequence[Node], fitted: Sequence[bool]) -> None:
        self.form, self._captured, self._order = form, captured, walk(form.outputs)
        self._fitted = [
            x for x, moves in zip(form.inputs[len(form.inputs) - len(captured) :], fitted) if moves
        ]

    def __call__(self, *args: Any) -> Term:
        return self.outputs(*args)[0]

    def outputs(self, *args: Any) -> list[Term]:
        return [Term(x) for x in self.form(*map(node_of, args), *self._captured)]

    def shared(self, *args: Any) -> Term:
        """The value, without another copy of a long function's code."""
        if sum(bool(node.args) for node in self._order) <= _MOST_NODES_COPIED:
            return self(*args)
        return Term(call(self.form, *map(node_of, args), *self._captured)[0])

    def reads(self, position: int) -> bool:
        """Whether it uses this argument."""
        return any(node.key == self.form.inputs[position].key for node in self._order)

    def has_kinks(self) -> bool:
        """Whether it may be pieced together from several formulas."""
        return any(x.op in _KINKS or x.primitive.may_jump(x, set()) for x in self._order)

    def jumps(self, moved_by: Sequence[int] | None = None) -> bool:
        """Whether it may jump: anywhere, or at a place that the parameters or these arguments move."""
        sources = (
            self.form.inputs
            if moved_by is None
            else [*self._fitted, *[self.form.inputs[i] for i in moved_by]]
        )
        moving, jumping = depending_on(sources, self._order), set[bytes]()
        for node in self._order:
            passed_on = any(arg.key in jumping for arg in node.args)
            if (passed_on or node.key in moving) and node.primitive.may_jump(node, jumping):
                jumping.add(node.key)
        return self.form.outputs[0].key in jumping


class Method(Hashable, Protocol):
    """A frozen dataclass of settings."""

    @property
    def in_lanes(self) -> bool:
        """Whether many problems are best solved side by side."""

    def solver(self, function: Function, fitted: Sequence[bool]) -> Solver:
        """What to record on the results, given which arguments are no constants."""

    @property
    def run(self) -> Callable[..., Sequence[Term]]:
        """From the function and the arguments, to whether the method failed and then its results."""


def solve_with(method: Method, closure: Closure, *args: Node) -> list[Node]:
    """Whether the method failed, and then its results."""
    given = [*args, *closure.captured]
    facts = tuple(x.shape for x in given), tuple(not x.is_constant for x in given)
    return call(_procedure(method, closure.form, len(args), *facts), *given)


@lru_cache(maxsize=64)
def _procedure(
    method: Method, form: Procedure, count: int, shapes: tuple[Shape, ...], fitted: tuple[bool, ...]
) -> Procedure:
    inputs = placeholders(shapes)
    function = Function(form, inputs[count:], fitted[count:])
    solver, results = (
        method.solver(function, fitted[:count]),
        method.run(function, *map(Term, inputs[:count])),
    )
    return Procedure(inputs, [solved(x.node, inputs, solver) for x in results], method.in_lanes)
