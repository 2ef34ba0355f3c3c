"""A two-dimensional marginal: nested regions of given mass, or a heat map."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from bokeh.models import DataRange1d, HoverTool, LinearColorMapper
from bokeh.palettes import Viridis256
from bokeh.plotting import figure
from contourpy import FillType, contour_generator

from batlab.plot.binning import busy_bins
from batlab.plot.panels.histogram import Legend
from batlab.plot.panels.sources import REGION, Columns, Data, region_names, source
from batlab.plot.style import Shade, add_legend, new_figure, region_shades
from batlab.results.formatting import format_level
from batlab.results.regions import LEVELS

_BUSY_BINS_TO_BLUR = 10  # a distribution this wide is blurred by one bin
_BLUR_SHARE = 0.05  # and a much wider one by this share of its width
_OUTSKIRTS_BLUR = 2.2  # times as wide, where draws are sparse
_SPARSE_DRAWS = 1.0  # per bin
_THINNEST = 1e-15  # of the peak density: an empty bin never belongs to a region


def joint_data(
    x_edges: np.ndarray,
    y_edges: np.ndarray,
    counts: np.ndarray,
    *,
    total: float | None = None,
    levels: Sequence[float] = LEVELS,
    effective: float | None = None,
    place: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> Data:
    """Column data for the smallest regions of a histogram.

    A light blur, which moves no bin by more than its noise, decides the shape of each region. Its size is
    then set by the unblurred counts inside it.

    Parameters
    ----------
    x_edges, y_edges, counts
        Shapes (n + 1,), (m + 1,) and (n, m). The counts may be weights, and may all be zero.
    total
        All the weight, if some lies outside the edges. A region that needs some of that is left empty:
        `binning.with_tails` gives edges that hold everything.
    levels
        The masses of the regions, rising.
    effective
        The number of independent draws, by default the sum of the counts.
    place
        Maps (point, 2) arrays from the coordinates of the bins to those of the plot, if they differ.
    """
    counts = np.asarray(counts, float)
    data: Data = {REGION + format_level(level): {"xs": [], "ys": [], "mass": []} for level in levels}
    if not counts.sum() > 0:
        return data
    mass = counts / (counts.sum() if total is None else total)
    one_draw = 1 / (counts.sum() if effective is None else effective)
    noise = 3 * np.sqrt(mass * one_draw) + 5 * one_draw
    raw, leeway = (_relative_density(x_edges, y_edges, share) for share in (mass, noise))
    # Single draws would fray the outermost region, so the outskirts take a wider blur.
    blur = partial(_blur, [_blur_width(raw, axis) for axis in (0, 1)])
    sparse = 1 / (1 + (blur(mass, _OUTSKIRTS_BLUR) / (_SPARSE_DRAWS * one_draw)) ** 2)
    smooth = blur((1 - sparse) * raw) + blur(sparse * raw, _OUTSKIRTS_BLUR)
    density = np.clip(smooth, raw - leeway, raw + leeway)
    density /= density.max()
    # The outermost bins' values reach to the edges, so that a region piled on a bound touches it.
    contours: Any = contour_generator(
        _nodes(x_edges), _nodes(y_edges), np.pad(density, 1, mode="edge").T, fill_type=FillType.OuterOffset
    )
    # Digits that no screen shows would triple the size of a notebook.
    places = [2 - int(np.floor(np.log10(np.median(np.diff(edges))))) for edges in (x_edges, y_edges)]
    ceiling = 2.0
    for level, floor in zip(levels, _thresholds(density, mass, levels)):
        if floor < ceiling and level <= mass.sum() + 1e-9:
            outlines, offsets = contours.filled(floor, ceiling)
            for points in outlines:  # before `place`, since on a thin ridge y must follow the rounded x
                points[:, 0] = points[:, 0].round(places[0])
            label = format_level(level)
            data[REGION + label] = _polygons(list(map(place, outlines)), offsets, places, label)
            ceiling = floor
    return data


def joint_figure(
    data: Data, x_label: str, y_label: str, *, palette: str | Sequence[str] = "default", **options: Any
) -> figure:
    """The figure for `joint_data`."""
    plot = plane_figure(x_label, y_label, **options)
    add_legend(plot, draw_joint(plot, data, region_shades(palette, len(region_names(data))))[1:])
    return plot


def plane_figure(x_label: str, y_label: str, **options: Any) -> figure:
    """Empty axes for two parameters."""
    defaults = {"x_range": DataRange1d(range_padding=0.04), "y_range": DataRange1d(range_padding=0.04)}
    return new_figure(x_label, y_label, **{**defaults, "width": 600, "height": 460, **options})


def draw_joint(plot: figure, data: Data, shades: Sequence[Shade], owner: str = "") -> Legend:
    """Draw the regions. Returns legend items: all of them under `owner`, then each."""
    items: Legend = []
    for name, shade in zip(region_names(data), shades):
        look = {"fill_color": shade.color, "fill_alpha": shade.alpha, "line_color": shade.color}
        region = plot.multi_polygons("xs", "ys", source=source(data, name), line_alpha=0.7, **look)
        items.append((name.removeprefix(REGION), region))
    regions = [renderer for _, renderer in items]
    rows = [(owner or "inside", "the smallest region holding @mass")]
    plot.add_tools(HoverTool(renderers=regions, tooltips=rows, point_policy="follow_mouse", visible=False))
    return [(owner, regions), *items]


def draw_heatmap(plot: figure, x_edges: np.ndarray, y_edges: np.ndarray, mass: np.ndarray) -> Any:
    """Draw each bin's density, relative to the densest. Empty bins stay clear."""
    density = _relative_density(x_edges, y_edges, mass)
    density = np.where(density > 0, density / (density.max() or 1.0), np.nan)
    pixels = density[np.ix_(_bin_of_pixel(x_edges), _bin_of_pixel(y_edges))].T.astype(np.float32)
    colors = LinearColorMapper(palette=Viridis256[::4], low=0, high=1, nan_color=(0, 0, 0, 0))
    extent = {"x": x_edges[0], "y": y_edges[0], "dw": np.ptp(x_edges), "dh": np.ptp(y_edges)}
    image = plot.image(image=[pixels], color_mapper=colors, name="heat map", **extent)
    plot.add_tools(
        HoverTool(renderers=[image], tooltips=[("density", "@image{0%} of the peak")], visible=False)
    )
    return image


def _relative_density(x_edges: np.ndarray, y_edges: np.ndarray, mass: np.ndarray) -> np.ndarray:
    # Widths as shares of the range: a product of real ones can leave the range of a float.
    return mass / np.outer(np.diff(x_edges) / np.ptp(x_edges), np.diff(y_edges) / np.ptp(y_edges))


def _bin_of_pixel(edges: np.ndarray) -> np.ndarray:
    widths = np.diff(edges)
    count = widths.size if np.ptp(widths) < 1e-3 * widths.min() else 2 * widths.size
    return np.searchsorted(edges, edges[0] + np.ptp(edges) * (np.arange(count) + 0.5) / count) - 1


def _blur_width(density: np.ndarray, axis: int) -> float:
    # The width of a slice along this axis: a thin ridge must not be smeared, however long it is.
    busy = busy_bins(density.ravel()) / busy_bins(density.sum(axis=axis))
    return max(min(busy / _BUSY_BINS_TO_BLUR, 1.0), _BLUR_SHARE * busy)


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
    outlines: Sequence[np.ndarray], offsets: Sequence[np.ndarray], places: list[int], mass: str
) -> Columns:
    polygons = [np.split(points, starts[1:-1]) for points, starts in zip(outlines, offsets)]
    xs, ys = (
        [[[round(value, digits) for value in ring[:, axis].tolist()] for ring in rings] for rings in polygons]
        for axis, digits in enumerate(places)
    )
    return {"xs": [xs], "ys": [ys], "mass": [mass]} if polygons else {"xs": [], "ys": [], "mass": []}
