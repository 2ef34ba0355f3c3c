"""Splitting draws into modes, so that each gets a transport map of its own."""

import numpy as np

from batlab.evidence.transforms.transport import TrainingSet, TransportMap, fit_transport

_MAX_CUTS = 5  # in a row
_WORTH_CUTTING = 0.25  # misfit, beyond the noise that grows with the dimension
_CLEAR_GAP = 1.5  # a gap counts if it is this much wider than the draws beside it spread
_CLEAR_VALLEY = 1.6  # a valley counts if the density on both sides rises by this factor

_FittedMode = tuple[TrainingSet, TransportMap]


def fit_modes(training: TrainingSet, *, smooth: bool = False) -> list[_FittedMode]:
    """The draws of each mode, with their transport map."""
    least = int(max(20, 5 * len(training.points), len(training) / 100) * training.redundancy)
    return _fit_modes(training, least, _MAX_CUTS, smooth)


def _fit_modes(training: TrainingSet, least: int, cuts: int, smooth: bool) -> list[_FittedMode]:
    """Always split at a gap, which the misfit cannot see. Split at a valley only if that fits better."""
    cut = _find_cut(training.points, least) if cuts else None
    if cut is None:
        return [(training, fit_transport(training, smooth=smooth))]
    below, empty = cut
    whole = None if empty else fit_transport(training, smooth=smooth)
    if whole and whole.misfit < _WORTH_CUTTING + len(training.points) / 50:
        return [(training, whole)]
    sides = training.take(below), training.take(~below)
    modes = [mode for side in sides for mode in _fit_modes(side, least, cuts - 1, smooth)]
    misfit = sum(len(mode) * transport.misfit for mode, transport in modes) / len(training)
    return [(training, whole)] if whole and misfit > 0.8 * whole.misfit else modes


def _find_cut(points: np.ndarray, least: int) -> tuple[np.ndarray, bool] | None:
    """Cut (dimension, n) points along a coordinate or the main axis, leaving at least `least` on each side.

    Returns which points lie below the cut, and whether it runs through empty space rather than a valley.
    """
    count = points.shape[1]
    if count < 2 * least:
        return None
    centred = points - np.median(points, axis=1, keepdims=True)
    scaled = centred / np.maximum(np.abs(centred).mean(axis=1, keepdims=True), 1e-300)
    axis = np.linalg.eigh(np.atleast_2d(np.cov(scaled)))[1][:, -1]
    projections = np.vstack([scaled, axis @ scaled])
    ordered = np.sort(projections, axis=1)
    gap = _gap(ordered, least)
    found = gap or _valley(ordered, max(least, count // 20))
    if found is None:
        return None
    direction, rank = found
    below = projections[direction] <= ordered[direction, rank]
    # On a grid, a cut could slice off a single layer, which has no volume.
    usable = all(side.sum() >= least and np.ptp(points[:, side], axis=1).all() for side in (below, ~below))
    return (below, gap is not None) if usable else None


def _spreads(ordered: np.ndarray, window: int) -> np.ndarray:
    """[:, i] is the range of the `window` points from rank i on."""
    return ordered[:, window - 1 :] - ordered[:, : ordered.shape[1] - window + 1]


def _clearest(width: np.ndarray, beside: np.ndarray, needed: float) -> tuple[int, int] | None:
    clarity = np.divide(width, beside, out=np.zeros_like(width), where=beside > 0)
    if clarity.max(initial=0) < needed:
        return None
    direction, place = np.unravel_index(clarity.argmax(), clarity.shape)
    return int(direction), int(place)


def _gap(ordered: np.ndarray, window: int) -> tuple[int, int] | None:
    spread = _spreads(ordered, window)
    steps = np.diff(ordered[:, window - 1 : ordered.shape[1] - window + 1])
    found = _clearest(steps, np.maximum(spread[:, :-window], spread[:, window:]), _CLEAR_GAP)
    return found and (found[0], found[1] + window - 1)


def _valley(ordered: np.ndarray, window: int) -> tuple[int, int] | None:
    spread = _spreads(ordered, window)
    densest_below = np.minimum.accumulate(spread, axis=1)[:, : -2 * window]
    densest_above = np.minimum.accumulate(spread[:, ::-1], axis=1)[:, ::-1][:, 2 * window :]
    found = _clearest(spread[:, window:-window], np.maximum(densest_below, densest_above), _CLEAR_VALLEY)
    if found is None:
        return None
    direction, start = found[0], found[1] + window
    return direction, start + int(np.diff(ordered[direction, start : start + window]).argmax())
