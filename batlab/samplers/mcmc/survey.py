"""Sorting the ends of the climbs into modes, with each mode's widths and a first guess at its mass."""

import math

import numpy as np

from batlab.jit import helper, kernel
from batlab.samplers.chain import POSITION
from batlab.samplers.mcmc.climb import WAYPOINTS
from batlab.samplers.mcmc.state import HALT, Probe, evaluate
from batlab.samplers.mcmc.vectors import add_product, assign

MOST_MODES = 8
_WIDEST = 1.5  # the prior is about 1 wide
_END = WAYPOINTS - 1


@kernel(_nrt=False)
def survey(
    probe: Probe,
    end: int,
    paths: np.ndarray,
    heights: np.ndarray,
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
    for row in range(probe.counters[POSITION], end):
        top, height = paths[row, _END], heights[row, _END]
        is_new, found = height > -math.inf, 0
        for other in range(row):
            if is_new and masses[other] > -math.inf:
                found += 1
                is_new = found < MOST_MODES and height > masses[other] - margin
                rise = heights[other, _END] - height
                is_new = is_new and _valley(
                    probe, top, paths[other, _END], height, rise, periods, scratch, out
                )
        best, next_below = -math.inf, math.inf
        for back in range(WAYPOINTS if is_new else 0):
            height = heights[row, _END - back]
            if height < best:
                break
            if height < next_below:
                assign(trial, paths[row, _END - back])
                log_volume, walled = _measure_widths(probe, trial, height, widths, out)
                # Among walls a climb may end wedged in a corner, with more room just before.
                mass, next_below = height + log_volume, height if walled else height - 2
                if mass > best + 1:
                    best = mass
                    assign(modes[row, 0], trial)
                    assign(modes[row, 1], widths)
                elif mass < best - 1 and not walled:
                    break
        if probe.counters[HALT] != 0:
            return
        masses[row] = best
        probe.counters[POSITION] += 1


@helper(_nrt=False)
def _valley(
    probe: Probe,
    start: np.ndarray,
    goal: np.ndarray,
    height: float,
    rise: float,
    periods: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Whether the log-density sags below the chord between two points, as within one mode it does not."""
    trial, chord = scratch[0], scratch[1]
    for i in range(len(chord)):
        chord[i] = goal[i] - start[i]
        if periods[i] > 0:
            chord[i] -= periods[i] * np.rint(chord[i] / periods[i])
    for share in (0.46, 0.87, 0.11):  # uneven, so as not to land on the other peaks of a comb
        add_product(trial, start, share, chord)
        if evaluate(probe, trial, out) < height + share * rise - 1:
            return True
    return False


@helper(_nrt=False)
def _measure_widths(
    probe: Probe, z: np.ndarray, height: float, widths: np.ndarray, out: np.ndarray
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
                side = evaluate(probe, z, out)
                if side > -math.inf:
                    sag, sides = sag + height - side, sides + 1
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
