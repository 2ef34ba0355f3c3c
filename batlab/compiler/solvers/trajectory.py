"""What the methods for differential equations share: the control of steps, and the record of them.

Time runs from 0 to 1 here. The steps then do not count as functions of the parameters, and the derivative
of the solution is that of the method's formulas on fixed steps.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from batlab.compiler import build
from batlab.compiler.control.tape import rows
from batlab.compiler.ir.graph import Node
from batlab.compiler.primitives.elementwise import Term
from batlab.compiler.solvers.notation import TINY, all_of, iterate, m, norm, part, shaped

DEGREE = 7  # of the polynomial that gives the solution within a step

_SHORTEST_STEP = 1e-40
_RESOLUTION = 4e-16  # of the time, relative to itself


class Control(NamedTuple):
    rtol: float
    atol: Any
    longest_step: Term
    has_kinks: bool

    def size(self, error: Term, before: Term, after: Term) -> Term:
        """The root mean square of an error, in units of the tolerance."""
        scale = self.rtol * m.maximum(m.absolute(before), m.absolute(after)) + (np.asarray(self.atol) + TINY)
        return norm(error / scale) * (1 / math.sqrt(error.node.size))

    def first_step(self, y: Term, slope: Term) -> Term:
        guess = 0.05 * self.size(y, y, y) / self.size(slope, y, y)
        return m.steady(m.minimum(m.where(m.greater(guess, 1e-6), guess, 1e-6), self.longest_step))

    def next_step(self, step: Term, error: Term, most_growth: float) -> Term:
        """For an error of the eighth order in the step. One that is NaN cuts the step."""
        factor = 0.85 / m.sqrt(m.sqrt(m.sqrt(error)))
        factor = m.where(m.greater(factor, 0.2), m.minimum(factor, most_growth), 0.2)
        return m.steady(m.minimum(step * factor, self.longest_step))


def end_of_step(time: Term, step: Term) -> Term:
    return m.steady(m.minimum(time + step, 1.0))


def can_go_on(time: Term, step: Term) -> Term:
    return all_of(m.less(time, 1.0), m.greater(step, _RESOLUTION * time + _SHORTEST_STEP))


def polynomial(coefficients: list[Any], x: Any) -> Any:
    """c0 + x (c1 + (1 - x) (c2 + x (c3 + ...))), which is well conditioned between 0 and 1."""
    value = coefficients[-1]
    for k in reversed(range(len(coefficients) - 1)):
        value = coefficients[k] + value * (1 - x if k % 2 else x)
    return value


class _Search(NamedTuple):
    low: Any
    remaining: Any


class Steps(NamedTuple):
    """A method's attempts, on tapes. A rejected one is hidden by the next, which starts at the same time."""

    count: Node  # type: ignore[assignment]
    starts: Node
    lengths: Node
    coefficients: Node

    def at(self, times: Term) -> Term:
        """The solution, with a last axis for its components."""
        index, shape = self._find(m.steady(times)), times.node.shape
        start, length = (m.steady(build.take(tape, index)) for tape in (self.starts, self.lengths))
        size = self.coefficients.size // self.starts.size // (DEGREE + 1)
        found = Term(rows(self.coefficients, index, self.count, (DEGREE + 1, size)))
        fraction = shaped((times - start) / length, (*shape, 1))
        return polynomial([part(found, np.s_[..., k, :]) for k in range(DEGREE + 1)], fraction)

    def _find(self, times: Term) -> Node:
        """By bisection, the last attempt that starts at or before each time."""

        def halve(state: _Search) -> tuple:
            half = m.floor(0.5 * state.remaining)
            passed = m.less_equal(build.take(self.starts, (state.low + half).node), times)
            remaining = state.remaining - half
            return _Search(state.low + passed * half, remaining), m.greater(remaining, 1.0)

        start = _Search(np.zeros(times.node.shape), m.steady(self.count))
        return m.steady(iterate(halve, start, 1.0, 64, 6)[0].low).node
