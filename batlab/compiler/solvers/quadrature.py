"""Adaptive Gauss-Kronrod integration.

It has the nodes and halvings of QUADPACK, which `scipy.integrate.quad` runs, and a tighter tolerance. So it
finds a narrow peak where that does. The derivative is that of the sum, on fixed fractions of the range.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from batlab.compiler.control.solved import Solver
from batlab.compiler.primitives.elementwise import Term
from batlab.compiler.solvers.notation import (
    TINY,
    Formula,
    all_of,
    any_of,
    choose,
    each_row,
    exceeds,
    iterate,
    largest,
    m,
    not_finite,
    shaped,
    total,
)
from batlab.compiler.solvers.problem import Function

Range = Literal["finite", "above", "below", "whole line"]

_MOST_INTERVALS, _USUAL_INTERVALS = 2000, 2
_CROWDED_BELOW = 1 / 20  # a shorter interval at an end crowds its nodes there, which removes a 1/sqrt(x)


@cache
def gauss_kronrod(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The 2 * order + 1 nodes between 0 and 1, their weights, and those of the Gauss rule among them."""
    # The added nodes are the roots of the polynomial that is orthogonal to P_order times each lower one.
    x, w = legendre.leggauss(2 * order + 2)
    basis = legendre.legvander(x, order + 1)
    products = (basis[:, :-1].T * (w * basis[:, order])) @ basis
    stieltjes = legendre.Legendre(np.append(np.linalg.solve(products[:, :-1], -products[:, -1]), 1.0))
    added = stieltjes.roots().real
    added -= stieltjes(added) / stieltjes.deriv()(added)
    nodes, gauss = np.empty(2 * order + 1), np.zeros(2 * order + 1)
    nodes[::2], (nodes[1::2], gauss[1::2]) = np.sort(added), legendre.leggauss(order)
    weights = np.linalg.solve(legendre.legvander(nodes, 2 * order).T, np.eye(len(nodes))[0])
    return (nodes + 1) / 2, weights, gauss / 2


class _Estimate(NamedTuple):
    value: Any
    error: Any
    magnitude: Any  # the integral of the absolute value


class _State(NamedTuple):
    """Each half of the range is summed from its end, where numbers are dense enough for a singularity."""

    halves_done: Any
    position: Any
    width: Any  # of the next interval to try
    value: Any
    error: Any
    magnitude: Any


@dataclass(frozen=True)
class Quadrature:
    """The integral of a number or an array. Its arguments are the limits; an infinite one is not read."""

    caller: str
    range: Range
    tolerance: float  # of each interval's error, relative to the integral of the absolute value
    always_halves: bool = False
    in_lanes = True

    @property
    def _order(self) -> int:
        return 10 if self.range == "finite" else 7

    def solver(self, function: Function, fitted: Sequence[bool]) -> Solver:
        moving_jump = function.jumps() if any(fitted) else function.jumps(moved_by=[])
        text = (
            f"{self.caller} runs as adaptive Gauss-Kronrod, with a relative tolerance of {self.tolerance:.2g}"
        )
        return Solver(text, differentiable=not moving_jump)

    def _on_unit_range(self, f: Formula, a: Term, b: Term, from_end: Any = 0.0) -> Formula:
        """The integrand by the distance from one end of the range, which is mapped to a length of 1."""
        if self.range == "finite":
            origin, span = choose(from_end, [b, a - b], [a, b - a])
            return lambda distance: f(origin + span * distance)

        def folded(distance: Term) -> Term:
            u, rest = choose(from_end, [1 - distance, distance], [distance, 1 - distance])
            x = rest / u
            value = f(a + x) if self.range == "above" else f(b - x) if self.range == "below" else f(x) + f(-x)
            return value / u / u

        return folded

    def _estimate(self, values: Term, width: Any = 1.0) -> _Estimate:
        _, kronrod, gauss = gauss_kronrod(self._order)
        error, magnitude = m.absolute(_sum(kronrod - gauss, values)), _sum(kronrod, m.absolute(values))
        return _Estimate(width * _sum(kronrod, values), m.steady(width * error), m.steady(width * magnitude))

    def _attempt(self, function: Function, a: Term, b: Term, magnitude: Term, state: _State) -> tuple:
        """Add the next interval to the sums, or halve it."""
        nodes, (halves_done, position, width) = gauss_kronrod(self._order)[0], map(m.steady, state[:3])
        is_crowded = all_of(m.equal(position, 0.0), m.less(width, _CROWDED_BELOW))
        fractions, stretch = choose(is_crowded, [nodes**2, 2 * nodes], [nodes, 1.0])
        values = each_row(self._on_unit_range(function, a, b, halves_done), position + width * fractions)
        found = self._estimate(_column(stretch, values) * values, width)
        scale = m.maximum(magnitude, state.magnitude + found.magnitude)
        is_rough = exceeds(found.error, self.tolerance * scale + TINY)

        # After an interval that ends a pair, one of twice its width is tried.
        end, pairs = position + width, (position + width) / (2 * width)
        onwards = [halves_done, end, m.where(m.equal(m.floor(pairs), pairs), 2 * width, width)]
        passed = choose(m.less(end, 0.5), onwards, [halves_done + 1, 0.0, 0.5])
        passed += [old + new for old, new in zip(state[3:], found)]
        state = _State(*choose(is_rough, [halves_done, position, 0.5 * width, *state[3:]], passed))
        can_halve = m.greater(state.width, 1e-15 * state.position + 1e-140)
        return state, all_of(m.less(state.halves_done, 2.0), can_halve, m.isfinite(largest(found.magnitude)))

    def run(self, function: Function, a: Term, b: Term) -> list[Term]:
        """Whether it failed, the integral, and an estimate of its error."""
        nodes, weights, _ = gauss_kronrod(self._order)
        values = each_row(self._on_unit_range(function, a, b), nodes)
        whole = self._estimate(values)
        # An error as large as the function's own variation, however small, may be the tail of a peak.
        variation = m.absolute(_sum(weights * (2 * nodes - 1), values))
        allowed = m.minimum(self.tolerance * whole.magnitude, variation / 200 + 2e-15 * whole.magnitude)
        is_rough = any_of(float(self.always_halves), exceeds(whole.error, allowed + TINY))

        zero = np.zeros(whole.value.node.shape)
        attempt, start = (
            partial(self._attempt, function, a, b, whole.magnitude),
            _State(0.0, 0.0, 0.5, zero, zero, zero),
        )
        final, _ = iterate(attempt, start, is_rough, _MOST_INTERVALS, _USUAL_INTERVALS)
        value, error = choose(is_rough, [final.value, final.error], whole[:2])
        length = b - a if self.range == "finite" else 1.0
        failed = any_of(all_of(is_rough, m.less(final.halves_done, 2.0)), not_finite(length * value))
        return [failed, length * value, m.steady(m.absolute(length) * largest(error))]


def _column(factors: Any, values: Term) -> Term:
    """Factors for the nodes, shaped to multiply the values there."""
    return shaped(factors, (-1, *[1] * (len(values.node.shape) - 1)))


def _sum(weights: np.ndarray, values: Term) -> Term:
    return total(_column(weights, values) * values, 0)
