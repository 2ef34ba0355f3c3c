"""Sorting, searching, quantiles and histograms."""

from typing import Any

import numpy as np

from batlab.compiler import build as B

from ...values import INT, RULES, Array, Symbolic, continuous, guard_any, lift, refuse, rule
from .indexing import rows_at

_LONGEST_SORT = 1000


def _along(a: Any, axis: int | None) -> tuple[Array, int]:
    """The array with the axis to work along moved last, and where to move it back to."""
    x = lift(a)
    return (x.ravel(), 0) if axis is None else (np.moveaxis(x, axis, -1), axis)


@rule(np.argsort)
def argsort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Array:
    """Stable and without branches: an element's rank is the number of its predecessors."""
    x, axis = _along(a, axis)
    if x.node.is_constant:
        return lift(np.moveaxis(np.argsort(np.asarray(x), kind="stable"), -1, axis))
    places = np.arange(x.shape[-1])
    if len(places) > _LONGEST_SORT:
        raise refuse(
            f"it sorts {len(places):,} values that depend on parameters; the limit is {_LONGEST_SORT:,}"
        )
    rows: Array = np.where(np.isnan(x), np.inf, np.minimum(x, np.finfo(float).max)).reshape(-1, len(places))
    other, own = rows[:, :, None], rows[:, None, :]
    rank = (
        np.where(places[:, None] < places, other <= own, other < own).sum(1) + B.positions(rows.node)[:, :1]
    )
    return np.moveaxis(Symbolic(B.put(B.constant(places), rank.node, x.size), INT).reshape(x.shape), -1, axis)


@rule(np.sort)
def sort(a: Any, axis: int | None = -1, kind: Any = None, *, stable: Any = None) -> Array:
    x, axis = _along(a, axis)
    order = argsort(x) + B.positions(x.node)[..., :1]
    return np.moveaxis(Symbolic(B.apply("seamless", B.take(x.node, order.node)), x.dtype), -1, axis)


def _first_extreme(extreme: Any, a: Any, axis: int | None) -> Array:
    x, _ = _along(a, axis)
    found = (x == extreme(x, -1, keepdims=True)) | np.isnan(x)
    return np.min(np.where(found, np.arange(x.shape[-1]), x.shape[-1]), -1)


@rule(np.quantile)
def quantile(a: Any, q: Any, axis: int | None = None) -> Array:
    guard_any(np.isinf(lift(a)))  # NumPy's interpolation gives NaN even beside one
    return _quantile(a, q, axis)


def _quantile(a: Any, q: Any, axis: int | None) -> Array:
    x, _ = _along(a, axis)
    ordered = np.moveaxis(sort(x), -1, 0)
    place = np.asarray(q) * (len(ordered) - 1)
    below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
    share = np.reshape(place - below, np.shape(place) + (1,) * (x.ndim - 1))
    between = np.where(share == 0, ordered[below], ordered[below] * (1 - share) + ordered[above] * share)
    return np.where(np.isnan(x).any(-1), np.nan, between)


@rule(np.median)
def median(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Array:
    middle, axes = _quantile(a, 0.5, axis), tuple(range(lift(a).ndim)) if axis is None else axis
    return np.expand_dims(middle, axes) if keepdims else middle


@rule(np.nanmedian)
def nanmedian(a: Any) -> Array:
    x = lift(a).ravel()
    count, ordered = continuous(np.sum(x == x)), sort(x)  # NaN sorts last
    return (ordered[np.maximum(count - 1, 0) // 2] + ordered[count // 2]) / 2


@rule(np.searchsorted)
def searchsorted(a: Any, v: Any, side: str = "left") -> Array:
    """By an unrolled bisection."""
    table, x = lift(a), lift(v)
    guard_any(~(table[1:] >= table[:-1]))  # on an unsorted table, NumPy's answer depends on how it bisects

    def passes(position: Any) -> Array:
        return ~(x < rows_at(table, position) if side == "right" else x <= rows_at(table, position))

    low, remaining = lift(0), table.size
    while remaining > 1:
        middle = low + remaining // 2
        low, remaining = np.where(passes(middle), middle, low), remaining - remaining // 2
    return low + passes(low) if table.size else lift(np.zeros(x.shape, INT))


@rule(np.histogram)
def histogram(a: Any, bins: Any = 10, range: Any = None, density: bool = False, weights: Any = None) -> tuple:
    x = lift(a).ravel()
    if np.ndim(bins) == 0:
        if range is None and not x.node.is_constant:
            raise refuse("np.histogram chooses its bins from values that depend on the parameters")
        bins = np.histogram_bin_edges(np.asarray(x) if range is None else [], bins, range)
    edges = lift(bins)
    count = len(edges) - 1
    if weights is not None:
        guard_any(~np.isfinite(lift(weights)))  # NumPy may spread it over later bins
    inside = (x >= edges[0]) & (x <= edges[-1])
    index = np.clip(searchsorted(edges, x, "right") - 1, 0, count - 1)
    heights = np.bincount(index, np.where(inside, 1 if weights is None else lift(weights).ravel(), 0), count)
    if density:
        return heights / np.diff(edges) / heights.sum(), edges
    return lift(heights).astype(INT) if weights is None else heights, edges


def segment(knots: Array, x: Array) -> Array:
    """The interval of rising knots that holds each x; the first or last for those outside."""
    if knots.node.is_constant and not x.node.is_constant:
        grid = np.asarray(knots, float)
        step = (grid[-1] - grid[0]) / (len(grid) - 1)
        # On an even grid rounding may pick the neighbour at a knot, where the two pieces agree.
        if step > 0 and np.abs(grid - np.linspace(grid[0], grid[-1], len(grid))).max() < 1e-12 * step:
            return Symbolic(np.clip(np.floor((x - grid[0]) / step), 0, len(grid) - 2).node, INT)
    return np.clip(searchsorted(knots, x, "right") - 1, 0, len(knots) - 2)


RULES |= {
    np.argmax: lambda a, axis=None: _first_extreme(np.max, a, axis),
    np.argmin: lambda a, axis=None: _first_extreme(np.min, a, axis),
    np.percentile: lambda a, q, axis=None: quantile(a, np.asarray(q) / 100, axis),
    np.digitize: lambda x, bins, right=False: searchsorted(bins, x, "left" if right else "right"),
}
