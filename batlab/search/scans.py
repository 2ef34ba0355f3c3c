"""Scans along one coordinate, with the others held at a top."""

import itertools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from batlab.search.basins import Basins
from batlab.search.explorer import Explorer
from batlab.search.replay import Rounds

_SCORES = np.linspace(-4.5, 4.5, 901)  # of a normal distribution, which the prior roughly is
_QUANTILES = np.array([NormalDist().cdf(score) for score in _SCORES])
_STEP = 2.5  # between the distances at which a shoulder is looked for


class Scan(NamedTuple):
    peaks: np.ndarray  # the points where the likelihood has a local maximum, highest first
    troughs: np.ndarray  # between them
    resolved: bool  # more points would show no more peaks


def scan_axes(explorer: Explorer, axes: list[int], count: int) -> Rounds[dict[int, np.ndarray]]:
    """The peaks among `count` points through the heaviest basin, for the axes that have several."""
    if not axes or count < 4:
        return {}
    top = explorer.basins.points[0]
    lines = np.array([_line(explorer, top, axis, (np.arange(count) + 0.5) / count) for axis in axes])
    _, values = yield from explorer.evaluate(lines)
    steps = np.diff(np.maximum(values, -1e300), axis=1)
    # Most lines rise once and then fall, which needs no closer look.
    wavy = ((np.minimum.accumulate(steps, axis=1)[:, :-1] < 0) & (steps[:, 1:] > 0)).any(axis=1)
    peaks = {axes[row]: lines[row][_peaks(values[row])] for row in np.flatnonzero(wavy)}
    return {axis: points for axis, points in peaks.items() if len(points) > 1}


def resolve_axis(explorer: Explorer, basin: Basins, axis: int, count: int, most: float) -> Rounds[Scan]:
    """Double the points until no more peaks appear, or there would be more than `most`."""
    places, values, found = np.empty(0), np.empty(0), 0
    new = np.arange(1, count) / count
    while True:
        _, more = yield from explorer.evaluate(_line(explorer, basin.points, axis, new))
        order = np.argsort(np.r_[places, new], kind="stable")
        places, values = np.r_[places, new][order], np.r_[values, more][order]
        peaks, before = _peaks(values), found
        found = len(peaks)
        resolved = (before > 0 and found <= 1.05 * before) or not found or count * basin.widths[axis] > 200
        if resolved or 2 * count > most:
            edges = np.sort(peaks)
            troughs = [first + values[first:last].argmin() for first, last in itertools.pairwise(edges)]
            points = (_line(explorer, basin.points, axis, places[rows]) for rows in (peaks, troughs))
            return Scan(next(points), next(points), resolved or 12 * found < count)
        new, count = (np.arange(count) + 0.5) / count, 2 * count


def find_slab(explorer: Explorer, basin: Basins) -> Rounds[Basins]:
    """The wide mode, if any, that a narrow one stands on. It has no top of its own, so no climb ends there.

    Away from a top the log-density falls ever faster, or with heavy tails at a steady rate in the logarithm
    of the distance. A slab shows as a shoulder: the fall nearly stops, and later begins again.
    """
    dimension, axes = len(basin.tops), np.flatnonzero(basin.widths < 0.1)[:64]
    if not len(axes):
        return Basins.spare(0, dimension)
    count = 2 + int(np.log(1 / basin.widths[axes].min()) / np.log(_STEP))
    distances = np.outer(basin.widths[axes], _STEP ** np.arange(min(count, 24)))
    within = distances < 3 * _STEP
    offsets = (distances[..., None] * np.eye(dimension)[axes, None])[within]
    sides, _ = yield from explorer.evaluate(basin.points + np.array([offsets, -offsets]))
    profiles = np.full(distances.shape, -1e300)
    profiles[within] = np.maximum(sides, -1e300).mean(axis=0)
    widths, levels = basin.widths.copy(), []
    for axis, profile, row in zip(axes, profiles, distances):
        falls = -np.diff(profile)
        flat = np.flatnonzero((np.abs(falls) < 1.2) & (np.maximum.accumulate(falls) > 2 + np.abs(falls)))
        if len(flat) and profile[flat[0]] > -1e299:
            levels.append(profile[flat[0]])
            widths[axis] = min(row[profile > levels[-1] - 1.2].max(), 1.0)
    if not levels:
        return Basins.spare(0, dimension)
    log_p = float(np.median(levels))
    log_mass = log_p + np.log(widths * np.sqrt(2 * np.pi)).sum()
    return Basins(*(np.array([x]) for x in (basin.points, log_p, basin.points, widths, log_mass, 1.0, 0.0)))


def _line(explorer: Explorer, top: np.ndarray, axis: int, quantiles: np.ndarray) -> np.ndarray:
    line, period = np.tile(top, (len(quantiles), 1)), explorer.target.periods[axis]
    line[:, axis] = period * (quantiles - 0.5) if period else 1.15 * np.interp(quantiles, _QUANTILES, _SCORES)
    return line


def _peaks(values: np.ndarray) -> np.ndarray:
    """The local maxima, highest first, that stand out by a hundredth of the values' typical range."""
    finite = values[values > -np.inf]
    if len(finite) < 2:
        return np.flatnonzero(values > -np.inf)
    least = 0.01 * (finite.max() - np.median(finite)) + 1e-9 * (1 + abs(finite.max()))
    floored = np.maximum(np.r_[-np.inf, values, -np.inf], finite.min() - 2 * least)
    changes = np.flatnonzero(np.r_[True, np.diff(floored) != 0])
    rising = np.diff(floored[changes]) > 0
    turns = changes[
        np.r_[0, 1 + np.flatnonzero(rising[1:] != rising[:-1]), -1]
    ]  # minimum, maximum, minimum...
    peaks, dips = turns[1::2], floored[turns[::2]]
    peaks = peaks[floored[peaks] - np.minimum(dips[:-1], dips[1:]) > least] - 1
    return peaks[np.argsort(-values[peaks], kind="stable")]
