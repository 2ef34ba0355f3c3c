"""Kernels that turn draws into normal scores of their ranks.

A Metropolis chain repeats most of its draws, so the kernels work on runs: `points[i]` stands for the
draws from `bounds[i]` up to `bounds[i + 1]` of the chains laid end to end.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from batlab.jit import kernel

_KNOTS = 2048


@cache
def score_table() -> np.ndarray:
    """Normal quantiles up to the median, at even steps in the square root of the probability."""
    inverse = NormalDist().inv_cdf
    return np.array([inverse((max(knot, 0.1) / _KNOTS) ** 2 / 2) for knot in range(_KNOTS + 2)])


@kernel
def collapse_runs(draws: np.ndarray, length: int, bounds: np.ndarray) -> int:
    """Move one draw of each run to the front of `draws`, and return the number of runs.

    No run crosses from one chain of `length` draws into the next.
    """
    runs = 0
    for start in range(0, draws.size, length):
        previous = math.nan
        for index in range(start, start + length):
            value = draws[np.uint64(index)]
            draws[np.uint64(runs)] = value
            bounds[np.uint64(runs)] = index
            runs += value != previous
            previous = value
    bounds[runs] = draws.size
    return runs


@kernel
def normal_scores(
    points: np.ndarray, bounds: np.ndarray, order: np.ndarray, table: np.ndarray, scores: np.ndarray
) -> tuple[int, float, float, float]:
    """Fill `scores` with Blom's normal scores of the average ranks, given the `order` that sorts `points`.

    Returns the place in `order` of the median, the median, and the 5% and 95% points.
    """
    total = bounds[points.size]
    scale = 2.0 / (total + 0.25)
    low_rank, high_rank = int(0.05 * (total - 1)), int(0.95 * (total - 1))
    middle, below_median, above_median, low, high = 0, 0.0, 0.0, 0.0, 0.0
    first, before = 0, 0
    while first < points.size:
        value = points[np.uint64(order[np.uint64(first)])]
        last, after = first, before
        while last < points.size:
            run = np.uint64(order[np.uint64(last)])
            if points[run] != value:
                break
            after += bounds[run + np.uint64(1)] - bounds[run]
            last += 1
        twice_probability = (0.5 * (before + after) + 0.125) * scale
        lower_half = twice_probability < 1.0
        place = math.sqrt(twice_probability if lower_half else 2.0 - twice_probability) * _KNOTS
        knot = np.uint32(place)
        score = table[knot] + (place - knot) * (table[knot + np.uint32(1)] - table[knot])
        while first < last:
            scores[np.uint64(order[np.uint64(first)])] = score if lower_half else -score
            first += 1
        if before <= low_rank:
            low = value
        if 2 * before < total:
            middle, below_median = last, value
        if 2 * before <= total:
            above_median = value
        if before <= high_rank:
            high = value
        before = after
    return middle, 0.5 * below_median + 0.5 * above_median, low, high


@kernel
def fold_order(distances: np.ndarray, order: np.ndarray, middle: int, folded: np.ndarray) -> None:
    """Fill `folded` with the order that sorts `distances` from the median, by merging outwards."""
    down, up = middle - 1, middle
    for place in range(order.size):
        if down < 0:
            downwards = False
        elif up == order.size:
            downwards = True
        else:
            downwards = (
                distances[np.uint64(order[np.uint64(down)])] < distances[np.uint64(order[np.uint64(up)])]
            )
        folded[place] = order[np.uint64(down if downwards else up)]
        down -= downwards
        up += 1 - downwards


@kernel
def split_r_hat(scores: np.ndarray, bounds: np.ndarray, length: int) -> float:
    """The potential scale reduction among chains of `length` draws, from the scores of their runs."""
    chains = bounds[scores.size] // length
    within, sum_of_means, sum_of_squared_means = 0.0, 0.0, 0.0
    run = np.uint64(0)
    for chain in range(chains):
        total, squares = 0.0, 0.0
        while bounds[run] < (chain + 1) * length:
            score = np.float64(scores[run])
            weighted = score * (bounds[run + np.uint64(1)] - bounds[run])
            total += weighted
            squares += weighted * score
            run += np.uint64(1)
        within += (squares - total * total / length) / (length - 1) / chains
        sum_of_means += total / length
        sum_of_squared_means += (total / length) * (total / length)
    between = (sum_of_squared_means - sum_of_means * sum_of_means / chains) / (chains - 1)
    if within < 1e-10:
        return math.inf if between > 1e-10 else math.nan
    return math.sqrt(between / within + (length - 1) / length)


@kernel
def expand_runs(scores: np.ndarray, bounds: np.ndarray, series: np.ndarray) -> None:
    """Fill `series` with each run's score, repeated; it needs eight spare elements at its end."""
    for run in range(scores.size):
        score, start, end = scores[run], np.uint64(bounds[run]), np.uint64(bounds[run + 1])
        while start < end:  # eight at a time: the next run overwrites the excess, and few branches mispredict
            for offset in range(8):
                series[start + np.uint64(offset)] = score
            start += np.uint64(8)
