"""Initial value problems: the choice of method and tolerance, and the solution at any times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from batlab.compiler.control.call import Procedure, call
from batlab.compiler.control.solved import Solver, solved
from batlab.compiler.ir.graph import Node, Shape
from batlab.compiler.ir.subgraph import placeholders
from batlab.compiler.primitives.elementwise import Term
from batlab.compiler.solvers import dormand_prince, radau
from batlab.compiler.solvers.notation import any_of, exceeds, m, not_finite, shaped
from batlab.compiler.solvers.problem import Closure, Function
from batlab.compiler.solvers.trajectory import Control, Steps

Kind = Literal["explicit", "stiff", "either"]

_NAMES = {"explicit": "DOP853", "stiff": "Radau IIA", "either": "DOP853, then Radau IIA where it is stiff"}
# The fewest steps. Long ones could pass over a pulse in a function of the time.
_FEWEST_STEPS, _FEWEST_IF_FORCED, _FEWEST_IF_SWITCHED = 4, 32, 256


@dataclass(frozen=True)
class InitialValueProblem:
    """dy/dt = f(t, y). Its arguments are y at the start, the start, the end and the wanted times."""

    caller: str
    kind: Kind
    rtol: float
    atol: tuple[float, ...]
    longest_step: float
    in_lanes = False

    def solver(self, function: Function, fitted: Sequence[bool]) -> Solver:
        # The formulas' derivative misses the movement of a jump.
        moving_jump = function.jumps() if fitted[1] or fitted[2] else function.jumps(moved_by=[1])
        text = f"{self.caller} runs as {_NAMES[self.kind]}, with rtol={self.rtol:.2g}"
        return Solver(text, differentiable=not moving_jump)

    def run(self, function: Function, y: Term, start: Term, end: Term, times: Term) -> list[Term]:
        failed, parts = self.integrate(function, y, start, end)
        unusable, values = _evaluate(times, start, end, *parts)
        return [any_of(failed, unusable), values]

    def integrate(self, function: Function, y: Term, start: Term, end: Term) -> tuple[Term, list[Term]]:
        """Whether it failed, and what `_evaluate` needs: steps, or the time of a switch between two sets."""
        span = end - start
        fewest = _FEWEST_IF_FORCED if function.reads(0) else _FEWEST_STEPS
        fewest = _FEWEST_IF_SWITCHED if function.jumps() else fewest
        longest_step = m.steady(m.minimum(1 / fewest, self.longest_step / m.absolute(span)))
        control = Control(self.rtol, self.atol, longest_step, function.has_kinks())
        slope = span * function.shared(start, y)
        state = dormand_prince.State(m.steady(0.0), control.first_step(y, slope), y, slope)
        parts: list[Node] = []
        if self.kind != "stiff":
            state, steps = dormand_prince.advance(
                lambda t, y: span * function.shared(start + t * span, y),
                state,
                control,
                self.kind == "either",
            )
            parts += steps
        reached = switch = m.steady(state.time)
        if self.kind != "explicit":
            reached, steps = radau.advance(
                lambda t, y: span * function(start + t * span, y),
                switch,
                m.steady(state.step),
                state.y,
                state.slope,
                control,
            )
            parts += [switch.node, *steps] if parts else steps
        return m.not_equal(reached, 1.0), [Term(x) for x in parts]


def _evaluate(times: Term, start: Term, end: Term, *parts: Term) -> list[Term]:
    """Whether a time lies outside the span or a value is not finite, and the values."""
    fractions = (times - start) / m.where(m.equal(start, end), 1.0, end - start)
    nodes, width = [x.node for x in parts], len(Steps._fields)
    values = Steps(*nodes[:width]).at(fractions)
    if len(parts) > width:
        switch, later = parts[width], Steps(*nodes[width + 1 :]).at(fractions)
        is_later = m.logical_and(m.less(switch, 1.0), m.less_equal(switch, fractions))
        values = m.where(shaped(is_later, (*times.node.shape, 1)), later, values)
    return [any_of(exceeds(fractions - 0.5, 0.5 + 1e-12), not_finite(values)), values]


class DenseSolution:
    """A problem solved once, to be read at any times."""

    def __init__(
        self, method: InitialValueProblem, closure: Closure, y: Node, start: Node, end: Node
    ) -> None:
        function = Function(closure.form, closure.captured, [not x.is_constant for x in closure.captured])
        self._solver = method.solver(function, [not x.is_constant for x in (y, start, end)])
        self._problem = [y, start, end, *closure.captured]
        failed, parts = method.integrate(function, Term(y), Term(start), Term(end))
        self.failed, self._record = self._marked(failed.node), [start, end, *(x.node for x in parts)]

    def _marked(self, result: Node, *more: Node) -> Node:
        return solved(result, [*self._problem, *more], self._solver)

    def at(self, times: Node) -> list[Node]:
        """Whether that failed, and the values."""
        args = [times, *self._record]
        return [self._marked(x, times) for x in call(_reader(tuple(x.shape for x in args)), *args)]


@lru_cache(maxsize=16)
def _reader(shapes: tuple[Shape, ...]) -> Procedure:
    inputs = placeholders(shapes)
    return Procedure(inputs, [x.node for x in _evaluate(*map(Term, inputs))], in_lanes=True)
