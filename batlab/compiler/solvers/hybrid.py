"""Powell's hybrid method for a system of equations, with the steps of MINPACK's, which `fsolve` runs.

Each step is a dog-leg in a trust region. The Jacobian takes Broyden's updates, and is computed afresh after
two poor steps. As in `roots`, a last Newton step refines the root and gives its implicit derivative.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from batlab.compiler.control.solved import Solver
from batlab.compiler.primitives.elementwise import Term
from batlab.compiler.solvers.notation import (
    all_of,
    any_of,
    choose,
    exceeds,
    iterate,
    jacobian,
    m,
    norm,
    product,
    shaped,
    solve,
    total,
)
from batlab.compiler.solvers.problem import Function
from batlab.compiler.solvers.roots import implicit

MOST_UNKNOWNS = 200

_MOST_STEPS = 100
_LONGEST_REFINEMENT = 1e-6  # relative to the root


class _State(NamedTuple):
    x: Any
    value: Any
    matrix: Any
    scales: Any
    radius: Any
    has_moved: Any = 0.0
    is_fresh: Any = 1.0  # the matrix is the true Jacobian
    good_steps: Any = 0.0  # these four count steps in a row
    poor_steps: Any = 0.0
    slow_steps: Any = 0.0
    slow_jacobians: Any = 0.0


@dataclass(frozen=True)
class Hybrid:
    """Its argument is the start."""

    caller: str
    xtol: float
    factor: float  # the first radius, relative to the start
    in_lanes = True

    def solver(self, function: Function, fitted: Sequence[bool]) -> Solver:
        return implicit(self.caller, "Powell's hybrid method", function)

    def _converged(self, s: _State) -> Term:
        return any_of(m.less_equal(s.radius, self.xtol * norm(s.scales * s.x)), m.equal(norm(s.value), 0.0))

    def _first_radius(self, scales: Term, start: Term) -> Term:
        return self.factor * _or_one(norm(scales * start))

    def _advance(self, function: Function, s: _State) -> tuple:
        step = _dog_leg(s)
        length, value = norm(s.scales * step), m.steady(function(s.x + step))
        predicted, before = s.value + product(s.matrix, step), total(s.value * s.value)
        gain, promised = (1 - total(v * v) / before for v in (value, predicted))
        ratio = m.where(all_of(m.greater(gain, 0.0), m.greater(promised, 0.0)), gain / promised, 0.0)

        is_good, accepted = m.greater_equal(ratio, 0.1), m.greater_equal(ratio, 1e-4)
        good_steps, poor_steps = is_good * (s.good_steps + 1), (1 - is_good) * (s.poor_steps + 1)
        radius = m.where(s.has_moved, s.radius, m.minimum(s.radius, length))
        grows = any_of(m.greater_equal(ratio, 0.5), m.greater(good_steps, 1.0))
        radius = m.where(is_good, m.where(grows, m.maximum(radius, 2 * length), radius), 0.5 * radius)
        radius = m.where(m.less_equal(m.absolute(ratio - 1), 0.1), 2 * length, radius)

        broyden = s.matrix + shaped(value - predicted, (-1, 1)) * (
            s.scales * s.scales * step / (length * length)
        )
        x, value = choose(accepted, [s.x + step, value], [s.x, s.value])
        true, is_fresh = m.steady(jacobian(function, x)), m.equal(poor_steps, 2.0)
        matrix, scales = choose(is_fresh, [true, m.maximum(s.scales, norm(true, 0))], [broyden, s.scales])
        has_moved = any_of(s.has_moved, accepted)
        radius = m.where(m.greater(is_fresh, has_moved), self._first_radius(scales, x), radius)
        slow_steps = m.where(m.greater_equal(gain, 1e-3), 0.0, s.slow_steps + 1)
        slow_jacobians = m.where(m.greater_equal(gain, 0.1), 0.0, s.slow_jacobians + s.is_fresh)
        counts = good_steps, poor_steps, slow_steps, slow_jacobians
        s = _State(x, value, matrix, scales, radius, has_moved, is_fresh, *counts)
        return s, all_of(
            m.logical_not(self._converged(s)), m.less(slow_steps, 10.0), m.less(slow_jacobians, 5.0)
        )

    def run(self, function: Function, start: Term) -> list[Term]:
        start = m.steady(start)
        matrix = m.steady(jacobian(function, start))
        scales = _or_one(norm(matrix, 0))
        first = _State(start, m.steady(function(start)), matrix, scales, self._first_radius(scales, start))
        running = m.logical_not(self._converged(first))
        final, _ = iterate(lambda state: self._advance(function, state), first, running, _MOST_STEPS, 10)
        near = m.steady(final.x)
        step = solve(m.steady(jacobian(function, near)), function(near))
        strays = exceeds(final.scales * step, _LONGEST_REFINEMENT * norm(final.scales * near))
        return [any_of(m.logical_not(self._converged(final)), strays), near - step]


def _or_one(x: Term) -> Term:
    return m.where(m.equal(x, 0.0), 1.0, x)


def _dog_leg(s: _State) -> Term:
    """Newton's step, or as far as the region allows on a way there that starts by steepest descent."""
    newton = -solve(s.matrix, s.value) * s.scales
    gradient = product(s.value, s.matrix) / s.scales
    downhill = -gradient / norm(gradient)
    distance = norm(gradient) / total(m.square(product(s.matrix, downhill / s.scales)))
    corner = m.minimum(distance, s.radius) * downhill
    leg = newton - corner
    a, b, c = total(leg * leg), total(corner * leg), m.square(s.radius) - m.square(distance)
    bent = m.where(m.greater(c, 0.0), corner + c / (b + m.sqrt(b * b + a * c)) * leg, corner)
    return m.where(m.less_equal(norm(newton), s.radius), newton, bent) / s.scales
