"""Sorting the ends of the climbs into modes, with each mode's widths and a first guess at its mass."""

import math

import numpy as np

from batlab.jit import helper, kernel
from batlab.kernels.density import Caller, evaluate
from batlab.kernels.tasks import HALT, POSITION, State
from batlab.kernels.vectors import add_product, assign
from batlab.model.target import Target
from batlab.numerics.periodic import wrap_number
from batlab.search.climb import WAYPOINTS

MOST_MODES = 8
_WIDEST = 1.5  # the prior is about 1 wide
_END = WAYPOINTS - 1


def mass_margin(dimension: int) -> float:
    """How far, in ln, a guessed mass may lie below the best one while its mode may still matter."""
    return 25.0 + 2 * dimension


def sort_into_basins(caller: Caller, end: int, target: Target, state: State, outputs: int) -> None:
    given = state["paths"], state["log_densities"], np.array(target.periods, float)
    scratch = np.empty((2, target.dimension)), np.empty(outputs)
    _sort(caller, end, *given, mass_margin(target.dimension), state["modes"], state["masses"], *scratch)


@kernel(_nrt=False)
def _sort(
    caller: Caller,
    end: int,
    paths: np.ndarray,
    log_densities: np.ndarray,
    periods: np.ndarray,
    margin: float,
    modes: np.ndarray,
    masses: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """One step is one path; they are sorted from the highest end down.

    A path that leads to a new mode gets a log-mass, and in `modes` a point and the widths there. The point
    is the waypoint with the most mass around it, which in a funnel lies far from the top.
    """
    trial, widths = scratch[0], scratch[1]
    for row in range(caller.counters[POSITION], end):
        top, log_p = paths[row, _END], log_densities[row, _END]
        is_new, found = log_p > -math.inf, 0
        for other in range(row):
            if is_new and masses[other] > -math.inf:
                found += 1
                is_new = found < MOST_MODES and log_p > masses[other] - margin
                rise = log_densities[other, _END] - log_p
                is_new = is_new and _valley(
                    caller, top, paths[other, _END], log_p, rise, periods, scratch, out
                )
        best, next_below = -math.inf, math.inf
        for back in range(WAYPOINTS if is_new else 0):
            log_p = log_densities[row, _END - back]
            if log_p < best:
                break
            if log_p < next_below:
                assign(trial, paths[row, _END - back])
                log_volume, walled = _measure_widths(caller, trial, log_p, widths, out)
                # Among walls a climb may end wedged in a corner, with more room just before.
                mass, next_below = log_p + log_volume, log_p if walled else log_p - 2
                if mass > best + 1:
                    best = mass
                    assign(modes[row, 0], trial)
                    assign(modes[row, 1], widths)
                elif mass < best - 1 and not walled:
                    break
        if caller.counters[HALT] != 0:
            return
        masses[row] = best
        caller.counters[POSITION] += 1


@helper(_nrt=False)
def _valley(
    caller: Caller,
    start: np.ndarray,
    goal: np.ndarray,
    log_p: float,
    rise: float,
    periods: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Whether the log-density sags below the chord between two points, as within one mode it does not."""
    trial, chord = scratch[0], scratch[1]
    for i in range(len(chord)):
        chord[i] = wrap_number(goal[i] - start[i], periods[i])
    for share in (0.46, 0.87, 0.11):  # uneven, so as not to land on the other peaks of a comb
        add_product(trial, start, share, chord)
        if evaluate(caller, trial, out) < log_p + share * rise - 1:
            return True
    return False


@helper(_nrt=False)
def _measure_widths(
    caller: Caller, z: np.ndarray, log_p: float, widths: np.ndarray, out: np.ndarray
) -> tuple[float, bool]:
    """The standard deviation along each axis with the others held.

    Returns the sum of their logarithms, and whether some axis had walls on both sides.
    """
    total, reach, walled = 0.0, 0.1, False
    for i in range(len(z)):
        centre, short, long, width = z[i], 0.0, math.inf, reach
        for _ in range(24):
            sag, sides = 0.0, 0
            for sign in (-1.0, 1.0):
                z[i] = centre + sign * reach
                side = evaluate(caller, z, out)
                if side > -math.inf:
                    sag, sides = sag + log_p - side, sides + 1
            walled |= sides == 0
            sag = abs(sag) / sides if sides > 0 else math.inf
            width = reach / math.sqrt(2 * sag)
            if 0.02 < sag < 4 or (sag < 4 and reach >= _WIDEST):
                break
            if sag >= 4:
                long = reach
            else:
                short = reach
            if long < 4 * short:  # a cliff
                width = short
                break
            width = min(max(width, reach / 30), reach * 30, _WIDEST)
            reach = width if 1.5 * short < width < long / 1.5 or long == math.inf else math.sqrt(short * long)
        z[i] = centre
        widths[i] = reach = min(max(width, 1e-15 * abs(centre) + 1e-100), _WIDEST)
        total += math.log(reach)
    return total, walled
