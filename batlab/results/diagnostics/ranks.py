"""Kernels that turn draws into normal scores of their ranks.

Sorting plain numbers is several times faster than sorting indices, and a Metropolis chain repeats most of
its draws. So each run of equal draws becomes one key: its value, with the run's start and length in place
of the last bits. Values that differ only in those bits count as tied.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from batlab.jit import kernel

_KNOTS = 2048
_RUN_BITS = 4
_LONGEST_RUN = (1 << _RUN_BITS) - 1


@cache
def score_table() -> np.ndarray:
    """Normal quantiles up to the median, at even steps in the square root of the probability."""
    inverse = NormalDist().inv_cdf
    return np.array([inverse((max(knot, 0.1) / _KNOTS) ** 2 / 2) for knot in range(_KNOTS + 2)])


def run_mask(draws: int) -> int:
    """The bits of a key that say where among so many draws its run is."""
    return (1 << (draws.bit_length() + _RUN_BITS)) - 1


@kernel
def make_keys(draws: np.ndarray, length: int, origin: float, mask: int) -> tuple[int, int, bool]:
    """Overwrite the front of `draws`, half chains of `length` laid end to end, with the keys of their runs.

    Returns the number of keys, the number of chains that never move, and whether all draws are finite.
    """
    count, frozen, finite, moved, previous = 0, 0, True, False, draws[0]
    for start in range(0, draws.size, length):
        if start % (2 * length) == 0:
            moved, previous = False, draws[start]
        run = _LONGEST_RUN
        for index in range(start, start + length):
            value = draws[np.uint64(index)]
            moved |= value != previous
            fresh = (value != previous) | (run == _LONGEST_RUN)
            count += fresh
            run = 1 if fresh else run + 1
            previous = value
            finite &= math.fabs(value - origin) < math.inf
            key = np.float64(value - origin).view(np.int64) & ~mask | (index + 1 - run) << _RUN_BITS | run
            draws[np.uint64(count - 1)] = np.int64(key).view(np.float64)
        frozen += start % (2 * length) != 0 and not moved
    return count, frozen, finite


@kernel
def fold_keys(keys: np.ndarray, centre: float, mask: int) -> None:
    """Replace each key's value by its distance from `centre`."""
    for index in range(keys.size):
        distance = math.fabs(np.int64(keys[index] & ~mask).view(np.float64) - centre)
        keys[index] = np.float64(distance).view(np.int64) & ~mask | keys[index] & mask


@kernel
def normal_scores(
    keys: np.ndarray, mask: int, table: np.ndarray, sums: np.ndarray, draws: int, series: np.ndarray
) -> tuple[float, float, float]:
    """Give each draw the normal score of its average rank (Blom's), from the sorted keys.

    The scores go into `series` unless that is empty, and their sums and sums of squares into the
    (half chain, 2) array `sums`. Returns the median value, and the scores of the 5% and 95% points.
    """
    scale, halves_per_draw = 2.0 / (draws + 0.25), sums.shape[0] / draws
    low_rank, high_rank = int(0.05 * (draws - 1)), int(0.95 * (draws - 1))
    below_median, above_median, low, high = 0.0, 0.0, 0.0, 0.0
    tied_until, before, score = 0, 0, 0.0
    for index in range(keys.size):
        if index == tied_until:
            value = np.int64(keys[index] & ~mask).view(np.float64)
            after, tied_until = before + (keys[index] & _LONGEST_RUN), index + 1
            while tied_until < keys.size:
                other = keys[np.uint64(tied_until)]
                if np.int64(other & ~mask).view(np.float64) != value:
                    break
                after += other & _LONGEST_RUN
                tied_until += 1
            twice_probability = (0.5 * (before + after) + 0.125) * scale
            lower_half = twice_probability < 1.0
            place = math.sqrt(twice_probability if lower_half else 2.0 - twice_probability) * _KNOTS
            knot = np.int64(place)
            left, right = table[np.uint64(knot)], table[np.uint64(knot + 1)]
            score = (left + (place - knot) * (right - left)) * (1.0 if lower_half else -1.0)
            low = score if before <= low_rank else low
            high = score if before <= high_rank else high
            below_median = value if 2 * before < draws else below_median
            above_median = value if 2 * before <= draws else above_median
            before = after
        start, run = (keys[index] & mask) >> _RUN_BITS, keys[index] & _LONGEST_RUN
        half = np.uint64(np.int64((start + 0.5) * halves_per_draw))
        sums[half, 0] += run * score
        sums[half, 1] += run * score * score
        if series.size:
            series[np.uint64(start)] = score
    return 0.5 * below_median + 0.5 * above_median, low, high


@kernel
def fill_runs(bits: np.ndarray) -> None:
    """Repeat each float32 score over the NaNs after it. On their bits, the choice needs no branch."""
    previous = bits[0]
    for index in range(bits.size):
        previous = previous if bits[index] & 0x7FFFFFFF > 0x7F800000 else bits[index]
        bits[index] = previous


@kernel
def scale_reduction(sums: np.ndarray, length: int) -> float:
    """R-hat from the sums and sums of squares over half chains of `length` scores, which this resets."""
    halves = sums.shape[0]
    within, total, squares = 0.0, 0.0, 0.0
    for half in range(halves):
        mean = sums[half, 0] / length
        within += (sums[half, 1] - length * mean * mean) / (length - 1) / halves
        total += mean
        squares += mean * mean
        sums[half, 0] = sums[half, 1] = 0.0
    between = (squares - total * total / halves) / (halves - 1)
    if within < 1e-10:
        return math.inf if between > 1e-10 else math.nan
    return math.sqrt(between / within + (length - 1) / length)
