"""Splitting draws into modes, by cutting them at valleys in their density along some direction."""

import math
from typing import NamedTuple

import numpy as np

from batlab.numerics.weights import systematic_resample

_MOST_POINTS = 4000  # in which a valley is looked for
_LEAST_WINDOW = 8  # points
_LEAST_DEPTH = 1.6  # the density on both sides of a valley is at least this many times that in it
_POINTS_PER_DIMENSION = 40  # with fewer, a slanted direction could be fitted to noise
_MOST_SLANTED = 50  # dimensions
_LEVEL = 0.3  # a change of the log-density that is too small for a valley


class Cut(NamedTuple):
    """The n-th cut gives the label n to those points of the part `parent` that lie beyond a plane."""

    parent: int
    direction: np.ndarray
    place: float


def find_cuts(
    points: np.ndarray, weights: np.ndarray, log_density: np.ndarray | None, effective: float
) -> list[Cut]:
    """The cuts between the modes of (n, dimension) points, which are worth `effective` independent ones."""
    cuts: list[Cut] = []
    rng, total, pending = np.random.default_rng(0), weights.sum(), [(0, np.arange(len(points)))]
    while pending:
        label, rows = pending.pop()
        size = int(min(effective * weights[rows].sum() / total, _MOST_POINTS))
        if size < 3 * _LEAST_WINDOW:
            continue
        chosen = rows[systematic_resample(weights[rows], size, rng.random(size))]
        chosen = chosen[np.unique(points[chosen] @ rng.random(points.shape[1]), return_index=True)[1]]
        plane = _find_cut(points[chosen], None if log_density is None else log_density[chosen], rng)
        if plane and 0 < (beyond := points[rows] @ plane[0] > plane[1]).sum() < len(rows):
            cuts.append(Cut(label, *plane))
            pending += [(label, rows[~beyond]), (len(cuts), rows[beyond])]
    return cuts


def apply_cuts(cuts: list[Cut], points: np.ndarray) -> np.ndarray:
    """The label of each point."""
    labels = np.zeros(len(points), int)
    for label, cut in enumerate(cuts, 1):
        rows = np.flatnonzero(labels == cut.parent)
        labels[rows[points[rows] @ cut.direction > cut.place]] = label
    return labels


def _find_cut(
    points: np.ndarray, log_density: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, float] | None:
    """The direction and the place of the clearest valley that noise does not explain."""
    points = _off_lattice(points, rng)
    slanted = _slanted_directions(points)
    projections = np.vstack([points.T, slanted @ points.T])
    ordered, best, cut = np.sort(projections, axis=1), 1.0, None
    window = _LEAST_WINDOW
    while 3 * window <= len(points):
        # The narrower a run of `window` neighbours, the higher the density.
        spread = ordered[:, window - 1 :] - ordered[:, : 1 - window]
        densest_below = np.minimum.accumulate(spread, axis=1)[:, : -2 * window + 2]
        densest_above = np.minimum.accumulate(spread[:, ::-1], axis=1)[:, ::-1][:, 2 * window - 2 :]
        beside, middle = np.maximum(densest_below, densest_above), spread[:, window - 1 : 1 - window]
        depth = np.divide(middle, beside, out=np.zeros_like(middle), where=beside > 0)
        # The expected range of that many normal deviates, and a margin.
        noise = (2 * math.sqrt(2 * math.log(ordered.size / window)) + 1.5) / math.sqrt(window)
        row, start = np.unravel_index(depth.argmax(), depth.shape)
        clarity = math.log(max(depth[row, start], 1)) / max(noise, math.log(_LEAST_DEPTH))
        valley = ordered[row, start + window - 1 :][:window]
        if clarity > best and not _is_level(projections[row], valley, log_density):
            gap, dimension = np.diff(valley).argmax(), points.shape[1]
            direction = np.eye(1, dimension, row)[0] if row < dimension else slanted[row - dimension]
            best, cut = clarity, (direction, float(valley[gap : gap + 2].mean()))
        window *= 2
    return cut


def _is_level(projection: np.ndarray, valley: np.ndarray, log_density: np.ndarray | None) -> bool:
    """Whether the valley is one of the projection alone: a ring has such, though its density is level."""
    if log_density is None or np.diff(valley).max() > 0.6 * np.ptp(valley):
        return False
    below, above = projection < valley[0], projection > valley[-1]
    within, *sides = (np.quantile(log_density[part], 0.75) for part in (~below & ~above, below, above))
    return bool(within > min(sides) - _LEVEL)


def _off_lattice(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whole numbers and the values of a grid, spread over their cells so that these show no gaps."""
    gaps, points = np.diff(np.sort(points, axis=0), axis=0), points.copy()
    for column in np.flatnonzero(gaps.any(axis=0) & ((gaps == 0).sum(axis=0) > _LEAST_WINDOW / 2)):
        cell = np.median(gaps[gaps[:, column] > 0, column])
        points[:, column] += cell * (rng.random(len(points)) - 0.5)
    return points


def _slanted_directions(points: np.ndarray) -> np.ndarray:
    """The directions in which the points look least normal, by FastICA on their third and fourth moments."""
    count, dimension = points.shape
    scale = points.std(axis=0)
    if not (1 < dimension <= min(_MOST_SLANTED, count / _POINTS_PER_DIMENSION) and scale.all()):
        return np.empty((0, dimension))
    scaled = (points - points.mean(axis=0)) / scale
    variances, axes = np.linalg.eigh(scaled.T @ scaled / count)
    kept = variances > 1e-12
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    white = scaled @ whitening
    starts = np.linalg.eigh((white.T * (white**2).sum(axis=1)) @ white)[1][:, [0, -1]]
    found = []
    for power in (2, 3):
        directions = starts
        for _ in range(12):
            directions = white.T @ (white @ directions) ** power / count - 3 * (power == 3) * directions
            directions /= np.maximum(np.linalg.norm(directions, axis=0), 1e-300)
        found.append((whitening @ directions).T / scale)
    return np.vstack(found)
