"""Scans along lines from the highest mode. The density should fall, so a rise shows another basin.

A narrow mode's basin can be far too small for prior draws to hit. But symmetry often puts it opposite a
known mode, or it shares all coordinates but one with it; and a rise shows however low the point lies.
"""

import numpy as np

_REACH = 3.0  # the prior is about 1 wide, and centred on 0
_MOST_AXES = 128
_MOST_NUMBERS = 1 << 15  # axes times dimensions, which bounds the memory
_AROUND_A_DRAW = np.array([0.85, 0.95, 1.05, 1.15])
_LEAST_RISE = 0.5


def axis_scans(origin: np.ndarray, points: int, rng: np.random.Generator) -> np.ndarray:
    """Lines of `points` points, both ways along each axis and to the mirror image, as (line, point, axis)."""
    axes = rng.permutation(len(origin))[: min(_MOST_AXES, _MOST_NUMBERS // len(origin))]
    ends, rows = np.tile(origin, (2 * len(axes) + 1, 1)), np.arange(len(axes))
    reach = np.maximum(_REACH, np.abs(origin[axes]))
    ends[rows, axes], ends[rows + len(axes), axes], ends[-1] = reach, -reach, -origin
    return _along(origin, ends, np.arange(1, points + 1) / points)


def random_scans(origin: np.ndarray, points: int, rng: np.random.Generator) -> np.ndarray:
    """Short stretches of lines through about the prior's bulk, with `points` points in all."""
    return _along(origin, rng.standard_normal((points // len(_AROUND_A_DRAW), len(origin))), _AROUND_A_DRAW)


def steepest_rises(lines: np.ndarray, log_densities: np.ndarray, count: int) -> np.ndarray:
    """For up to `count` lines, the point that lies furthest above the lowest one before it."""
    floors = np.maximum(log_densities, -1e300)  # coming out of zero density is a rise too
    rising = np.flatnonzero(np.diff(floors.ravel()) > 0)
    suspects = np.unique(rising[(rising + 1) % log_densities.shape[1] > 0] // log_densities.shape[1])
    rises = floors[suspects] - np.minimum.accumulate(floors[suspects], axis=1)
    greatest = rises.max(axis=1)
    chosen = np.argsort(-greatest, kind="stable")[: min(count, int((greatest > _LEAST_RISE).sum()))]
    return lines[suspects[chosen], rises[chosen].argmax(axis=1)]


def _along(origin: np.ndarray, ends: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return origin + shares[:, None] * (ends - origin)[:, None]
