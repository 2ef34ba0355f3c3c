"""The explicit Runge-Kutta method DOP853, of order 8.

Hairer, Nørsett and Wanner, Solving Ordinary Differential Equations I. The coefficients are SciPy's.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from batlab.compiler.primitives.elementwise import Term
from batlab.compiler.solvers.notation import TINY, Formula, all_of, choose, iterate, m, stack, total
from batlab.compiler.solvers.trajectory import Control, Steps, can_go_on, end_of_step

_MOST_STEPS, _USUAL_STEPS = 5000, 40
# The problem is stiff once this many steps were near the limit of stability, with this many still to go.
_STIFF_STEPS, _STEPS_TO_GO = 15, 1500
_NEAR_INSTABILITY = 3.0  # step times eigenvalue; the limit is about 6
_LAST_TERM = 0.008  # the largest size of the polynomial's last term, over its coefficient


class State(NamedTuple):
    time: Any
    step: Any
    y: Any
    slope: Any
    stiff_steps: Any = 0.0


def advance(f: Formula, start: State, control: Control, stops_if_stiff: bool) -> tuple[State, Steps]:
    """Step towards the time 1. The state says how far it came."""
    from scipy.integrate import DOP853 as tableau

    def attempt(state: State) -> tuple:
        time, y, slopes = state.time, state.y, [state.slope]
        end = end_of_step(time, state.step)
        h = m.steady(end - time)

        def stage(weights: Sequence[float], fraction: float) -> Term:
            point = m.multiply_add(h, _combination(weights, slopes), y)
            slopes.append(f(time + fraction * h, point))
            return point

        *_, last_point = [stage(*row) for row in zip(tableau.A[1:], tableau.C[1:])]
        new = stage(tableau.B, 1.0)
        last_slope, new_slope = slopes[-2:]
        fifth, third = (control.size(_combination(e, slopes), y, new) for e in (tableau.E5, tableau.E3))
        error = h * fifth * fifth / (m.sqrt(fifth * fifth + 0.01 * third * third) + TINY)
        for row in zip(tableau.A_EXTRA, tableau.C_EXTRA):
            stage(*row)
        change = new - y
        coefficients = [y, change, h * state.slope - change, 2 * change - h * (new_slope + state.slope)]
        coefficients += [h * _combination(weights, slopes) for weights in tableau.D]
        if control.has_kinks:  # across one the estimate above falls to zero too easily
            error = m.maximum(h * fifth, _LAST_TERM * control.size(coefficients[-1], y, new))

        time, y, slope = choose(m.less_equal(error, 1.0), [end, new, new_slope], [time, y, state.slope])
        step, stiff_steps = control.next_step(h, error, 6.0), state.stiff_steps
        again = can_go_on(time, step)
        if stops_if_stiff:
            rate, distance = total(m.square(new_slope - last_slope)), total(m.square(new - last_point))
            stiff_steps = stiff_steps + m.greater(h * h * rate, _NEAR_INSTABILITY**2 * distance)
            is_stiff = all_of(m.greater(stiff_steps, _STIFF_STEPS), m.greater(1 - time, _STEPS_TO_GO * step))
            again = all_of(again, m.logical_not(is_stiff))
        return State(m.steady(time), step, y, slope, stiff_steps), again, state.time, h, stack(coefficients)

    final, looped = iterate(attempt, start, 1.0, _MOST_STEPS, _USUAL_STEPS)
    return final, Steps(looped.count, *looped.tapes)


def _combination(weights: Sequence[float], slopes: Sequence[Term]) -> Term:
    """The newest slope comes last, so that the processor adds up the others while it waits for that."""
    (weight, slope), *others = [(float(w), k) for w, k in zip(weights, slopes) if w]
    result = weight * slope
    for weight, slope in others:
        result = m.multiply_add(weight, slope, result)
    return result
