"""The implicit Runge-Kutta method Radau IIA with seven stages, of order 13, for stiff equations.

Hairer and Wanner, Solving Ordinary Differential Equations II. Within a step the solution is the polynomial
that satisfies the equation at the stages. Each pass of the loop is one Newton iteration for it. Only the last
of a step is differentiated, which gives the implicit derivative.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from batlab.compiler import build
from batlab.compiler.primitives.elementwise import Term
from batlab.compiler.solvers import notation
from batlab.compiler.solvers.notation import Formula, all_of, choose, each_row, m, part, product, shaped
from batlab.compiler.solvers.trajectory import DEGREE, Control, Steps, can_go_on, end_of_step, polynomial

MOST_EQUATIONS = 24  # each pass factorises a full matrix with seven times as many rows

_MOST_PASSES, _USUAL_PASSES = 8000, 200
_MOST_ITERATIONS = 5
_CONVERGED = 100.0  # tolerances; what remains after such a correction is of the order of its square
_ERROR_PER_KINK = 0.03  # a bound on the polynomial's error, over the error of its slope at the start


class _Tableau(NamedTuple):
    """The stages' times, and matrices that act on the changes of the solution up to each stage."""

    times: np.ndarray
    slopes: np.ndarray  # at the start, then at each stage
    coefficients: np.ndarray


@cache
def _tableau() -> _Tableau:
    times = np.sort(((Legendre.basis(DEGREE) - Legendre.basis(DEGREE - 1)).roots().real + 1) / 2)
    times[-1] = 1.0
    nodes = np.append(0.0, times)
    # The derivative of the interpolating polynomial, in barycentric form.
    gaps = np.subtract.outer(nodes, nodes) + np.eye(DEGREE + 1)
    slopes = np.divide.outer(gaps.prod(axis=1), gaps.prod(axis=1)) / gaps
    slopes -= np.diag(slopes.sum(axis=1))
    basis = polynomial(list(np.eye(DEGREE + 1)), times[:, None])[:, 1:]
    return _Tableau(times, slopes[:, 1:], np.linalg.inv(basis))


class State(NamedTuple):
    time: Any
    step: Any
    y: Any
    slope: Any  # of the last step's polynomial at its end; the equation itself would magnify rounding
    guess: Any  # the changes of y up to each stage
    iterations: Any


def advance(f: Formula, time: Term, step: Term, y: Term, slope: Term, control: Control) -> tuple[Term, Steps]:
    """Step on from this state. It gives the time that it reached, which is 1 unless it failed."""
    tableau, size = _tableau(), y.node.size

    def attempt(state: State) -> tuple:
        time, y = state.time, state.y
        end = end_of_step(time, state.step)
        h = m.steady(end - time)
        changes = _improved(f, time + h * tableau.times, h, y, m.steady(state.guess))
        new, slopes = y + part(changes, -1), product(tableau.slopes[[0, -1]], changes)
        found = product(tableau.coefficients, changes)
        coefficients = [y, *(part(found, k) for k in range(DEGREE))]

        correction = control.size(changes - state.guess, y, new)
        error = _ERROR_PER_KINK * control.size(part(slopes, 0) - h * state.slope, y, new)
        converged = m.less_equal(correction, _CONVERGED)
        accepted = all_of(converged, m.less_equal(error, 1.0))
        repeats = all_of(m.greater(correction, _CONVERGED), m.less(state.iterations, _MOST_ITERATIONS))
        step = m.where(repeats, h, control.next_step(h, m.where(converged, error, np.nan), 3.0))
        time, y, slope = choose(accepted, [end, new, part(slopes, 1) / h], [time, y, state.slope])

        # The polynomial, continued or cut short, is the guess for the next pass.
        fractions = accepted + (end_of_step(time, step) - time) / h * tableau.times[:, None]
        guess = m.where(notation.any_of(converged, repeats), polynomial(coefficients, fractions) - y, 0.0)
        time, step, slope, guess = map(m.steady, (time, step, slope, guess))
        updated = State(time, step, y, slope, guess, repeats * (state.iterations + 1))
        recorded = build.concatenate([state.y.node, found.node])
        return updated, can_go_on(time, step), state.time, h, recorded

    start = State(time, step, y, m.steady(slope), np.zeros((DEGREE, size)), 0.0)
    final, looped = notation.iterate(attempt, start, can_go_on(time, step), _MOST_PASSES, _USUAL_PASSES)
    return final.time, Steps(looped.count, *looped.tapes)


def _improved(f: Formula, times: Term, h: Term, y: Term, guess: Term) -> Term:
    """One Newton step towards the changes at which the polynomial's slopes are those of the equation."""
    slopes, size = _tableau().slopes[1:], y.node.size
    residual = product(slopes, guess) - h * each_row(f, times, y + guess)
    jacobians = each_row(lambda t, point: notation.jacobian(lambda x: f(t, x), point), times, y + guess)
    on_diagonal = shaped(h * jacobians, (DEGREE, size, 1, size)) * np.eye(DEGREE)[:, None, :, None]
    matrix = m.subtract(np.kron(slopes, np.eye(size)), shaped(on_diagonal, (DEGREE * size,) * 2))
    return guess - shaped(notation.solve(m.steady(matrix), shaped(residual, (-1,))), (DEGREE, size))
