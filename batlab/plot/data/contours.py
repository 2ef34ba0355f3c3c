"""A two-dimensional marginal: nested regions of given mass, or a heat map."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from contourpy import FillType, contour_generator

from batlab.plot.data.binning import filled_bins
from batlab.plot.data.chart import Axis, Chart
from batlab.plot.data.marks import Columns, HeatMap, Mark
from batlab.results.text.formatting import format_level

_FILLED_BINS_TO_BLUR = 10  # a distribution this wide is blurred by one bin
_BLUR_SHARE = 0.05  # and a much wider one by this share of its width
_TAIL_BLUR = 2.2  # times as wide, where draws are sparse
_SPARSE_DRAWS = 1.0  # per bin
_THINNEST = 1e-15  # of the peak density: an empty bin never belongs to a region


def region_outlines(
    x_edges: np.ndarray,
    y_edges: np.ndarray,
    counts: np.ndarray,
    *,
    total: float,
    levels: Sequence[float],
    effective: float,
    place: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> list[Columns]:
    """The smallest regions of a histogram, each as the columns of a `Polygons` mark.

    A light blur, which moves no bin by more than its noise, decides the shape of each region. Its size is
    then set by the unblurred counts inside it.

    Parameters
    ----------
    x_edges, y_edges, counts
        Shapes (n + 1,), (m + 1,) and (n, m). The counts may be weights, and may all be zero.
    total
        All the weight. A region that needs some from outside the edges is left empty:
        `binning.with_tails` gives edges that hold everything.
    levels
        The masses of the regions, rising.
    effective
        The number of independent draws.
    place
        Maps (point, 2) arrays from the coordinates of the bins to those of the plot, if they differ.
    """
    regions = [Columns({"x": [], "y": []}, f"region {format_level(level)}") for level in levels]
    if not counts.sum() > 0:
        return regions
    mass, one_draw = counts / total, 1 / effective
    noise = 3 * np.sqrt(mass * one_draw) + 5 * one_draw
    raw, leeway = (_relative_density(x_edges, y_edges, share) for share in (mass, noise))
    # Single draws would make the outermost outline ragged, so the tails take a wider blur.
    blur = partial(_blur, [_blur_width(raw, axis) for axis in (0, 1)])
    sparse = 1 / (1 + (blur(mass, _TAIL_BLUR) / (_SPARSE_DRAWS * one_draw)) ** 2)
    smooth = blur((1 - sparse) * raw) + blur(sparse * raw, _TAIL_BLUR)
    density = np.clip(smooth, raw - leeway, raw + leeway)
    density /= density.max()
    # The outermost bins' values reach to the edges, so that a region piled on a bound touches it.
    contours: Any = contour_generator(
        _nodes(x_edges), _nodes(y_edges), np.pad(density, 1, mode="edge").T, fill_type=FillType.OuterOffset
    )
    # Digits that no screen shows would triple the size of a notebook.
    places = [2 - int(np.floor(np.log10(np.median(np.diff(edges))))) for edges in (x_edges, y_edges)]
    ceiling = 2.0
    for region, level, floor in zip(regions, levels, _thresholds(density, mass, levels)):
        if floor < ceiling and level <= mass.sum() + 1e-9:
            outlines, offsets = contours.filled(floor, ceiling)
            for points in outlines:  # before `place`, since on a thin ridge y must follow the rounded x
                points[:, 0] = points[:, 0].round(places[0])
            region.arrays = _polygons(list(map(place, outlines)), offsets, places)
            ceiling = floor
    return regions


def plane_chart(x_label: str, y_label: str, marks: Sequence[Mark]) -> Chart:
    """Axes for two parameters."""
    return Chart(Axis(x_label, padding=0.04), Axis(y_label, padding=0.04), marks, width=600, height=460)


def heat_map(x_edges: np.ndarray, y_edges: np.ndarray, mass: np.ndarray) -> HeatMap:
    """Each bin's density, relative to the densest. Empty bins stay clear."""
    density = _relative_density(x_edges, y_edges, mass)
    density = np.where(density > 0, density / (density.max() or 1.0), np.nan)
    pixels = density[np.ix_(_bin_of_pixel(x_edges), _bin_of_pixel(y_edges))].T.astype(np.float32)
    extent = {"x": x_edges[:1], "y": y_edges[:1], "dw": [np.ptp(x_edges)], "dh": [np.ptp(y_edges)]}
    tooltip = (("density", "{image:.0%} of the peak"),)
    return HeatMap(Columns({"image": [pixels], **extent}), name="heat map", tooltip=tooltip)


def _relative_density(x_edges: np.ndarray, y_edges: np.ndarray, mass: np.ndarray) -> np.ndarray:
    # Widths as shares of the range: a product of real ones can leave the range of a float.
    return mass / np.outer(np.diff(x_edges) / np.ptp(x_edges), np.diff(y_edges) / np.ptp(y_edges))


def _bin_of_pixel(edges: np.ndarray) -> np.ndarray:
    widths = np.diff(edges)
    count = widths.size if np.ptp(widths) < 1e-3 * widths.min() else 2 * widths.size
    return np.searchsorted(edges, edges[0] + np.ptp(edges) * (np.arange(count) + 0.5) / count) - 1


def _blur_width(density: np.ndarray, axis: int) -> float:
    # The width of a slice along this axis: a thin ridge must not be smeared, however long it is.
    filled = filled_bins(density.ravel()) / filled_bins(density.sum(axis=axis))
    return max(min(filled / _FILLED_BINS_TO_BLUR, 1.0), _BLUR_SHARE * filled)


def _blur(widths: Sequence[float], density: np.ndarray, stretch: float = 1.0) -> np.ndarray:
    def matrix(axis: int) -> np.ndarray:
        bins = np.arange(density.shape[axis])
        distance = np.subtract.outer(bins, bins) / (stretch * widths[axis])
        kernel = np.exp(-(distance**2) / 2) * (np.abs(distance) <= 3)
        # Normalised by row, so that a bound does not dim the bins beside it.
        return kernel / kernel.sum(axis=1, keepdims=True)

    return matrix(0) @ density @ matrix(1).T


def _thresholds(density: np.ndarray, mass: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """For each level, a density such that the bins above it hold that much of the mass."""
    order = np.argsort(density, axis=None)[::-1]
    falling = np.append(density.ravel()[order], 0.0)
    held = np.cumsum(mass.ravel()[order])
    last = np.searchsorted(held, np.minimum(levels, held[-1]) * (1 - 1e-12))
    next_lower = np.searchsorted(-falling, -falling[last], side="right")
    return np.maximum((falling[last] + falling[next_lower]) / 2, _THINNEST)


def _nodes(edges: np.ndarray) -> np.ndarray:
    return np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])


def _polygons(
    outlines: Sequence[np.ndarray], offsets: Sequence[np.ndarray], places: list[int]
) -> dict[str, Any]:
    polygons = [np.split(points, starts[1:-1]) for points, starts in zip(outlines, offsets)]
    xs, ys = (
        [[[round(value, digits) for value in ring[:, axis].tolist()] for ring in rings] for rings in polygons]
        for axis, digits in enumerate(places)
    )
    return {"x": [xs], "y": [ys]} if polygons else {"x": [], "y": []}
