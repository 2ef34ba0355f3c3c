"""Sorting the ends of climbs into basins, with each one's widths and a first guess at its mass."""

import math
from typing import NamedTuple

import numpy as np

from batlab.jit import helper, kernel
from batlab.kernels.density import Caller, end_row, evaluate
from batlab.kernels.tasks import HALT, POSITION, State
from batlab.kernels.vectors import add_product, assign
from batlab.model.target import Target
from batlab.numerics.periodic import wrap_number
from batlab.numerics.weights import shares_from_logs
from batlab.search.climb import WAYPOINTS

MOST_BASINS = 1500
_RANKED = 16  # so many of the highest are listed even if they hold no mass, to tell whether new ones turn up
_WIDEST = 1.5  # the prior is about 1 wide
_END = WAYPOINTS - 1
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


class Basins(NamedTuple):
    """A row for each basin. A kernel gets spare rows too, which have no hits."""

    tops: np.ndarray
    log_densities: np.ndarray  # at the tops
    points: np.ndarray  # with the most mass around them; in a funnel that is far from the top
    widths: np.ndarray  # along each axis, with the others held
    log_masses: np.ndarray  # -inf if the top is too low to matter
    hits: np.ndarray  # the climbs that ended here
    found_at: np.ndarray  # the calls that the search had made

    @classmethod
    def spare(cls, count: int, dimension: int) -> "Basins":
        vectors, low = np.zeros((3, count, dimension)), np.full((2, count), -np.inf)
        return cls(vectors[0], low[0], vectors[1], vectors[2], low[1], *np.zeros((2, count)))

    def take(self, rows: np.ndarray | slice | int) -> "Basins":
        return Basins(*(array[rows] for array in self))

    def joined(self, other: "Basins") -> "Basins":
        return Basins(*map(np.concatenate, zip(self, other)))

    def heaviest_first(self) -> "Basins":
        return self.take(np.lexsort((-self.log_densities, -self.log_masses)))

    @property
    def are_tops(self) -> np.ndarray:
        """False where a climb ran into a funnel's neck. Only chains can tell whether that is a mode."""
        return (self.points == self.tops).all(axis=-1)

    @property
    def shares(self) -> np.ndarray:
        return shares_from_logs(self.log_masses)


def mass_margin(dimension: int) -> float:
    """How far, in ln, a guessed mass may lie below the best one while its mode may still matter."""
    return 25.0 + 2 * dimension


def worth_sorting(basins: Basins, ends: np.ndarray) -> np.ndarray:
    """The indices of the climbs, highest first, whose ends may matter or may rank among the highest tops."""
    order = np.argsort(-ends, kind="stable")
    ranked = np.sort(basins.log_densities)[-_RANKED] - 1 if len(basins.hits) >= _RANKED else -np.inf
    least = basins.log_masses.max(initial=-np.inf) - mass_margin(basins.tops.shape[1])
    return order[ends[order] > min(ranked, least)]


def sort_rows(caller: Caller, end: int, target: Target, state: State, outputs: int) -> None:
    basins = Basins(*(state[f"basin {name}"] for name in Basins._fields))
    climbs = state["paths"], state["log_densities"], state["hits"], state["found_at"]
    scratch = np.empty((4, target.dimension)), np.empty(len(basins.hits)), np.empty(outputs)
    _sort(
        caller, end, *climbs, np.array(target.periods, float), mass_margin(target.dimension), basins, *scratch
    )


@kernel(_nrt=False)
def _sort(
    caller: Caller,
    end: int,
    paths: np.ndarray,
    log_densities: np.ndarray,
    hits: np.ndarray,
    found_at: np.ndarray,
    periods: np.ndarray,
    margin: float,
    basins: Basins,
    scratch: np.ndarray,
    distances: np.ndarray,
    out: np.ndarray,
) -> None:
    """One step is one climb; the highest end comes first."""
    for row in range(caller.counters[POSITION], end):
        top, log_p = paths[row, _END], log_densities[row, _END]
        known, higher, best = 0, 0, -math.inf
        while known < len(basins.hits) and basins.hits[known] > 0:
            distances[known] = 0.0
            for i in range(len(top)):
                gap = wrap_number(top[i] - basins.tops[known, i], periods[i]) / basins.widths[known, i]
                distances[known] += gap * gap
            best = max(best, basins.log_masses[known])
            known, higher = known + 1, higher + (basins.log_densities[known] > log_p + 1)
        home, matters = known, log_p > best - margin
        for _ in range(min(known, 3) if matters or higher < _RANKED else 0):
            near = 0
            for other in range(known):
                near = other if distances[other] < distances[near] else near
            rise = basins.log_densities[near] - log_p
            close = distances[near] < 1 + len(top) / 4 and abs(rise) < 1 + len(top) / 8
            if close or not _valley(caller, top, basins.tops[near], log_p, rise, periods, scratch, out):
                home = near
                break
            distances[near] = math.inf
        is_new = home == known and known < len(basins.hits) and (matters or higher < _RANKED)
        is_higher = home < known and log_p > basins.log_densities[home] + 0.3
        mass = -math.inf
        if is_new or is_higher:
            assign(scratch[2], top)
            assign(scratch[3], basins.widths[0])
            if matters:
                mass = _best_waypoint(caller, paths[row], log_densities[row], scratch, out)
        if caller.counters[HALT] == 0:
            if is_new or is_higher:
                assign(basins.tops[home], top)
                assign(basins.points[home], scratch[2])
                assign(basins.widths[home], scratch[3])
                basins.log_densities[home], basins.log_masses[home] = log_p, mass
            if is_new or home < known:
                basins.found_at[home] = found_at[row] if is_new else min(found_at[row], basins.found_at[home])
                basins.hits[home] += hits[row]
        if not end_row(caller):
            return


@helper(_nrt=False)
def _best_waypoint(
    caller: Caller, path: np.ndarray, log_densities: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> float:
    """The log-mass around the waypoint that has most; that point and its widths go to scratch[2] and [3]."""
    trial, widths, best, next_below = scratch[0], scratch[1], -math.inf, math.inf
    for back in range(WAYPOINTS):
        log_p = log_densities[_END - back]
        if log_p < best:
            break
        if log_p < next_below:
            assign(trial, path[_END - back])
            log_volume, walled = _measure_widths(caller, trial, log_p, widths, out)
            # Among walls a climb may end wedged in a corner, with more room just before.
            mass, next_below = log_p + log_volume, log_p if walled else log_p - 2
            if mass > best + 1:
                best = mass
                assign(scratch[2], trial)
                assign(scratch[3], widths)
            elif mass < best - 1 and not walled:
                break
    return best + len(trial) * _LOG_ROOT_2PI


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
