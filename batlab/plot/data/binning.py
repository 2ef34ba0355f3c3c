"""Bin edges that suit the draws: heavy tails, bounds, lattices and constants."""

import numpy as np

_MOST_DRAWS_SORTED = 200_000
_MOST_DISTINCT = 2_000
_TAIL = 0.0005
_TAIL_GROWTH = 1.4
_MOST_TAIL_BINS = 30


def choose_edges(values: np.ndarray, weights: np.ndarray | None, bins: int) -> np.ndarray:
    """The edges of about `bins` bins that show the bulk of the draws.

    Draws in a heavy tail may lie outside them, and so does anything not finite.
    """
    values, weights = _usable(values, weights)
    if values.size == 0:
        return np.array([0.0, 1.0])
    points, repeats = np.unique(values, return_counts=True)
    if points.size == 1:
        return points[0] + np.linspace(-1, 1, 32) * (abs(points[0]) / 100 or 0.5)
    low, high = _bulk(values, weights)
    lattice = _lattice_edges(points, repeats, (low, high))
    if lattice is None:
        return np.unique(np.linspace(low, high, bins + 1))
    merged = max(1, round((lattice.size - 1) / bins))
    return np.unique(np.append(lattice[::merged], lattice[-1]))


def with_tails(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`edges`, continued by ever wider bins until they hold every finite value."""
    finite = values[np.isfinite(values)]
    below = _tail(edges[1] - edges[0], edges[0] - finite.min(initial=edges[0]))
    above = _tail(edges[-1] - edges[-2], finite.max(initial=edges[-1]) - edges[-1])
    return np.unique(np.concatenate([edges[0] - below, edges, edges[-1] + above]))


def filled_bins(counts: np.ndarray) -> float:
    """How many equally filled bins would be as spread out as these. For a Gaussian they span 4.1 sigma."""
    shares = counts[counts > 0] / (counts.sum() or 1.0)
    return float(np.exp(-shares @ np.log(shares)))


def bin_count(effective: float, dimensions: int) -> int:
    """Bins per axis: as many as that many draws can fill without noise hiding the shape."""
    if dimensions == 1:
        return int(np.clip(2 * effective ** (1 / 3), 12, 80))
    return int(np.clip(4 * effective ** (1 / 4), 16, 64))


def _tail(width: float, reach: float) -> np.ndarray:
    """The distances of further edges from the last one, which ends a bin of this width."""
    distances = np.cumsum(width * _TAIL_GROWTH ** np.arange(1, _MOST_TAIL_BINS))
    return np.append(distances[distances < reach / 2], reach + width) if reach > 0 else np.empty(0)


def _usable(values: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    weights = np.ones(values.size) if weights is None else weights
    keep = np.flatnonzero(np.isfinite(values) & (weights > 0))
    if keep.size > _MOST_DRAWS_SORTED and np.ptp(weights[keep]) == 0:
        # At random, because every n-th draw of a grid could have the same value.
        keep = keep[np.random.default_rng(0).integers(keep.size, size=_MOST_DRAWS_SORTED)]
    return values[keep], weights[keep]


def _bulk(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    levels = [_TAIL, 0.1, 0.9, 1 - _TAIL]
    lowest, low, high, highest = np.quantile(values, levels, weights=weights, method="inverted_cdf")
    if low < high:
        reach = 1.5 * (high - low)
        lowest = -_end_of_tail(-values, weights, -lowest, reach - low, reach)
        highest = _end_of_tail(values, weights, highest, high + reach, reach)
    if lowest == highest:
        return values.min(), values.max()
    # Stopping at the last draw keeps the bins from reaching past a bound where draws pile up.
    margin = 0.08 * (highest - lowest)
    return max(values.min(), lowest - margin), min(values.max(), highest + margin)


def _end_of_tail(values: np.ndarray, weights: np.ndarray, end: float, fence: float, reach: float) -> float:
    """`end`, unless a long thin tail would squeeze the bulk into a few bins."""
    if end <= fence + reach:
        return end
    beyond = values > fence
    middle = np.quantile(values[beyond], 0.5, weights=weights[beyond], method="inverted_cdf")
    is_another_mode = end - middle < middle - fence
    return end if is_another_mode else fence


def _lattice_edges(points: np.ndarray, repeats: np.ndarray, bulk: tuple[float, float]) -> np.ndarray | None:
    """Edges midway between the values of a count or a grid; others would fill the bins unevenly."""
    if points.size > _MOST_DISTINCT:
        return None
    gaps = np.diff(points)
    steps = gaps / gaps.min()
    whole = np.all(points == np.round(points)) and np.abs(points).max() < 2**52
    step = 1.0 if whole else gaps.min()
    regular = whole or (points.size > 2 and np.allclose(steps, np.round(steps), rtol=0, atol=1e-6))
    if regular and (points[-1] - points[0]) / step <= _MOST_DISTINCT:
        points = points[0] + step * np.arange(round((points[-1] - points[0]) / step) + 1)
    elif points.size < 10 or repeats.min() < 4 or repeats.max() > 3 * repeats.min():
        return None
    middles = (points[1:] + points[:-1]) / 2
    edges = np.concatenate([[2 * points[0] - middles[0]], middles, [2 * points[-1] - middles[-1]]])
    first, last = np.searchsorted(edges, bulk)
    return edges[first - 1 : last + 1]
