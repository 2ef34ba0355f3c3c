"""A one-dimensional marginal: a histogram shaded by region."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import CustomJSHover, DataRange1d, HoverTool
from bokeh.plotting import figure

from batlab.plot.panels.sources import REGION, Columns, Data, region_names, source
from batlab.plot.style import SERIES, Shade, add_legend, new_figure, region_shades
from batlab.results.formatting import format_level
from batlab.results.regions import LEVELS, histogram_intervals

Intervals = Sequence[tuple[float, float]]
Legend = list[tuple[str, Any]]


def marginal_data(
    edges: np.ndarray,
    counts: np.ndarray,
    *,
    total: float | None = None,
    levels: Sequence[float] = LEVELS,
    kind: str = "smallest",
    effective: float | None = None,
    regions: Sequence[Intervals] | None = None,
    prior: tuple[np.ndarray, np.ndarray] | None = None,
) -> Data:
    """Column data for a histogram, as a density.

    Parameters
    ----------
    edges, counts
        Shapes (n + 1,) and (n,). The counts may be weights, and may all be zero.
    total
        All the weight, if some lies outside the edges.
    levels, kind
        The masses of the regions, rising, and their kind, as for `Samples.interval`.
    effective
        The number of independent draws, by default the sum of the counts. Noise does not split a region.
    regions
        The intervals of each level, where they are known better than the bins can tell.
    prior
        Points and the prior's density there, to draw as a line.
    """
    edges, counts = np.asarray(edges, float), np.asarray(counts, float)
    total = counts.sum() if total is None else total
    mass = counts / total if total > 0 else counts
    density = mass / np.diff(edges)
    if regions is None:
        shares = np.minimum(np.divide(levels, mass.sum() or 1.0), 1.0)
        effective = counts.sum() if effective is None else effective
        regions = [histogram_intervals(mass, edges, share, kind, effective) for share in shares]
    data = {
        "bars": {"left": edges[:-1], "right": edges[1:], "top": density, "mass": mass},
        "outline": _steps(edges, density),
    }
    cuts = np.union1d(edges, np.clip([end for r in regions for pair in r for end in pair], *edges[[0, -1]]))
    middles = (cuts[1:] + cuts[:-1]) / 2
    unpainted = density[np.clip(np.searchsorted(edges, middles) - 1, 0, density.size - 1)]
    for level, intervals in zip(levels, regions):
        inside = np.zeros(middles.size, bool)
        for low, high in intervals:
            inside |= (low <= middles) & (middles <= high)
        data[REGION + format_level(level)] = _steps(cuts, np.where(inside, unpainted, 0.0))
        unpainted = np.where(inside, 0.0, unpainted)
    if prior is not None:
        data["prior"] = {"x": np.asarray(prior[0], float), "y": np.asarray(prior[1], float)}
    return data


def marginal_figure(
    data: Data, label: str, *, palette: str | Sequence[str] = "default", **options: Any
) -> figure:
    """The figure for `marginal_data`."""
    plot = density_figure(label, **options)
    shades = region_shades(palette, len(region_names(data)))
    add_legend(plot, draw_marginal(plot, data, shades, SERIES[0])[1:])
    return plot


def density_figure(label: str, **options: Any) -> figure:
    """Empty axes for a density."""
    ranges = {"x_range": DataRange1d(range_padding=0.04), "y_range": DataRange1d(start=0, range_padding=0.12)}
    plot = new_figure(label, "probability density", **{**ranges, **options})
    plot.xgrid.visible = False
    return plot


def draw_marginal(plot: figure, data: Data, shades: Sequence[Shade], color: str, owner: str = "") -> Legend:
    """Draw a histogram. Returns legend items: all of it under `owner`, then each region and the prior."""
    items: Legend = []
    for name, shade in zip(region_names(data), shades):
        fill = {"fill_color": shade.color, "fill_alpha": shade.alpha, "line_color": None}
        items.append((name.removeprefix(REGION), plot.patch("x", "y", source=source(data, name), **fill)))
    outline = plot.line("x", "y", source=source(data, "outline"), color=color, line_width=1.5)
    whole = (owner, [*(renderer for _, renderer in items), outline])
    bars = plot.quad(
        "left", "right", "top", 0, source=source(data, "bars"),
        fill_alpha=0, line_color=None, hover_fill_color=color, hover_fill_alpha=0.4,
    )  # fmt: skip
    # Users' text goes only in a row's label, which Bokeh never reads as HTML.
    rows = [(owner or "probability", "@mass{0.00%}"), ("between", "@left{custom} and @right{custom}")]
    formatters = dict.fromkeys(("@left", "@right"), _edge_format(bars))
    plot.add_tools(HoverTool(renderers=[bars], tooltips=rows, formatters=formatters, visible=False))
    if "prior" in data:
        contrasting = SERIES[1] if color == SERIES[0] else SERIES[0]
        look = {"color": color, "line_dash": "dashed"} if owner else {"color": contrasting}
        line = plot.line("x", "y", source=source(data, "prior"), line_width=2.5, **look)
        items.append(("prior", line))
    return [whole, *items]


def _edge_format(bars: Any) -> CustomJSHover:
    code = """
    const width = source.data.right[0] - source.data.left[0]
    const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(width)) + 2
    return digits < 1 ? "0" : `${Number(value.toPrecision(Math.min(digits, 17)))}`
    """
    return CustomJSHover(args={"source": bars.data_source}, code=code)


def _steps(edges: np.ndarray, heights: np.ndarray) -> Columns:
    """A staircase that starts and ends on the axis, with no corner between equal steps."""
    heights = np.concatenate([[0.0], heights, [0.0]])
    corners = heights[1:] != heights[:-1]
    y = np.column_stack([heights[:-1], heights[1:]])[corners]
    return {"x": np.repeat(edges[corners], 2), "y": y.ravel()}
