"""Roots of functions of one number.

A function may have several roots, so each search takes the steps of SciPy's, and ends at the same one. One
Newton step then refines it. Only that step is differentiated, which gives the implicit derivative.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from batlab.compiler.control.solved import Solver
from batlab.compiler.ir.graph import depending_on, walk
from batlab.compiler.ir.subgraph import Subgraph
from batlab.compiler.primitives.elementwise import Elementwise, Term
from batlab.compiler.solvers.notation import (
    Formula,
    all_of,
    any_of,
    choose,
    exceeds,
    iterate,
    largest,
    m,
    slope_along,
)
from batlab.compiler.solvers.problem import Function

_CLOSE = 1e-10  # relative distance from the root at which a search ends
_LONGEST_REFINEMENT = 1e3  # in units of that distance; after a longer step the search had found no root


def implicit(caller: str, name: str, function: Function) -> Solver:
    return Solver(f"{caller} runs as {name}, refined by a Newton step", smooth=not function.jumps())


def is_elementwise(form: Subgraph) -> bool:
    """Whether each element of the first output depends on the same element alone of the first input."""
    order, shape = walk(form.outputs[:1]), form.inputs[0].shape
    varying = depending_on(form.inputs[:1], order)
    inside = [node for node in order if node.key in varying and node.args]
    return all(isinstance(node.primitive, Elementwise) and node.shape == shape for node in inside)


def _refined(f: Formula, failed: Term, near: Term, tolerance: Term) -> list[Term]:
    near = m.steady(near)
    step = f(near) / m.steady(slope_along(f, near, np.ones(near.node.shape)))
    return [any_of(failed, exceeds(step, _LONGEST_REFINEMENT * tolerance)), near - step]


def _opposite(a: Term, b: Term) -> Term:
    return m.less(m.sign(a) * m.sign(b), 0.0)


class _Brent(NamedTuple):
    """The best point, the one before, one across the root, their values, and the last two steps."""

    best: Any
    f_best: Any
    last: Any
    f_last: Any
    across: Any
    f_across: Any
    step: Any
    earlier_step: Any


class _Bisection(NamedTuple):
    low: Any
    width: Any
    middle: Any


@dataclass(frozen=True)
class Bracketing:
    """Brent's method, or bisection. The arguments are the ends of an interval where the sign changes."""

    caller: str
    bisects: bool
    xtol: float
    most_steps: int
    in_lanes = True

    def solver(self, function: Function, fitted: Sequence[bool]) -> Solver:
        return implicit(self.caller, "bisection" if self.bisects else "Brent's method", function)

    def run(self, function: Function, a: Term, b: Term) -> list[Term]:
        def f(x: Term) -> Term:
            return m.steady(function(x))

        def tolerance(x: Term) -> Term:
            return m.minimum(self.xtol, 1e-16 * m.absolute(b - a)) + _CLOSE * m.absolute(x)

        a, b = m.steady(a), m.steady(b)
        f_a, f_b = f(a), f(b)
        bracketed = _opposite(f_a, f_b)
        near, unfinished = (self._bisect if self.bisects else self._brent)(f, a, f_a, b, f_b, tolerance)
        near = m.where(m.equal(f_a, 0.0), a, m.where(m.equal(f_b, 0.0), b, near))
        failed = m.where(bracketed, unfinished, m.not_equal(m.sign(f_a) * m.sign(f_b), 0.0))
        return _refined(function, failed, near, tolerance(near))

    def _bisect(self, f: Formula, a: Term, f_a: Term, b: Term, f_b: Term, tolerance: Formula) -> tuple:
        def halve(state: _Bisection) -> tuple:
            width = 0.5 * state.width
            middle = state.low + width
            value = f(middle)
            again = all_of(m.greater(m.absolute(value), 0.0), m.greater(m.absolute(width), tolerance(middle)))
            return _Bisection(m.where(_opposite(value, f_a), state.low, middle), width, middle), again

        final, looped = iterate(halve, _Bisection(a, b - a, a), _opposite(f_a, f_b), self.most_steps, 35)
        return final.middle, looped.unfinished

    def _brent(self, f: Formula, a: Term, f_a: Term, b: Term, f_b: Term, tolerance: Formula) -> tuple:
        def ordered(s: _Brent) -> _Brent:
            gap = s.best - s.last
            crossed = _opposite(s.f_last, s.f_best)
            s = _Brent._make([*s[:4], *choose(crossed, [s.last, s.f_last, gap, gap], s[4:])])
            swap = m.less(m.absolute(s.f_across), m.absolute(s.f_best))
            return _Brent._make([*choose(swap, [*s[4:6], *s[:2], *s[:2]], s[:6]), *s[6:]])

        def advance(s: _Brent) -> tuple:
            least, half = 0.5 * tolerance(s.best), 0.5 * (s.across - s.best)
            near, far = (
                (s.f_last - s.f_best) / (s.last - s.best),
                (s.f_across - s.f_best) / (s.across - s.best),
            )
            quadratic = (s.f_across * far - s.f_last * near) / (far * near * (s.f_across - s.f_last))
            proposed = -s.f_best * m.where(m.equal(s.last, s.across), 1 / near, quadratic)
            longest = m.minimum(m.absolute(s.earlier_step), 3 * m.absolute(half) - least)
            interpolates = all_of(
                m.greater(m.absolute(s.earlier_step), least),
                m.less(m.absolute(s.f_best), m.absolute(s.f_last)),
                m.less(2 * m.absolute(proposed), longest),
            )
            step, earlier = choose(interpolates, [proposed, s.step], [half, half])
            new = s.best + m.where(m.greater(m.absolute(step), least), step, m.copysign(least, half))
            s = ordered(_Brent(new, f(new), s.best, s.f_best, s.across, s.f_across, step, earlier))
            is_wide = m.greater(m.absolute(s.across - s.best), tolerance(s.best))
            return s, all_of(m.greater(m.absolute(s.f_best), 0.0), is_wide)

        start = ordered(_Brent(b, f_b, a, f_a, a, f_a, b - a, b - a))
        final, looped = iterate(advance, start, _opposite(f_a, f_b), self.most_steps - 1, 8)
        return final.best, looped.unfinished


class _Newton(NamedTuple):
    x: Any
    moving: Any
    last: Any
    f_last: Any


@dataclass(frozen=True)
class Newton:
    """The secant method, Newton's or Halley's, for each element of an array on its own.

    The function gives its value and then any derivatives. The arguments are two starts; only the secant
    method reads the second.
    """

    caller: str
    name: str
    tolerance: float
    most_steps: int
    in_lanes = True

    def solver(self, function: Function, fitted: Sequence[bool]) -> Solver:
        return implicit(self.caller, self.name, function)

    def run(self, function: Function, first: Term, second: Term) -> list[Term]:
        first, second, shape = m.steady(first), m.steady(second), first.node.shape
        is_secant = self.name == "the secant method"

        def tolerance(x: Term) -> Term:
            return m.minimum(self.tolerance, 1e-14 * m.absolute(first)) + _CLOSE * m.absolute(x)

        def advance(state: _Newton) -> tuple:
            x = state.x
            value, *derivatives = map(m.steady, function.outputs(x))
            if is_secant:
                derivatives = [(value - state.f_last) / (x - state.last)]
            slope, *curvature = derivatives or [m.steady(slope_along(function, x, np.ones(shape)))]
            step = value / slope
            if curvature:
                bend = 0.5 * step * curvature[0] / slope
                step = step / (
                    1 - (bend if first.node.size > 1 else m.where(m.less(m.absolute(bend), 1.0), bend, 0.0))
                )
            step = m.where(all_of(state.moving, m.not_equal(value, 0.0)), step, 0.0)
            moving = m.greater(m.absolute(step), tolerance(x - step))
            return _Newton(x - step, moving, x, value), largest(moving)

        start = _Newton(first, np.ones(shape), first, first)
        if is_secant:
            f_first, f_second = m.steady(function(first)), m.steady(function(second))
            # As in SciPy, the next step keeps the first start of an array, and the worse one of a number.
            swap = (
                m.less(m.absolute(f_second), m.absolute(f_first)) if first.node.size == 1 else m.steady(1.0)
            )
            x, last, f_last = choose(swap, [first, second, f_second], [second, first, f_first])
            start = _Newton(x, start.moving, last, f_last)
        final, looped = iterate(advance, start, 1.0, self.most_steps, 6)
        return _refined(function, Term(looped.unfinished), final.x, tolerance(final.x))
