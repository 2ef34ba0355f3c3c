"""Chains against the draw's number."""

from typing import Any

import numpy as np
from bokeh.models import DataRange1d, HoverTool
from bokeh.plotting import figure

from batlab.plot.panels.sources import Data, source
from batlab.plot.style import add_legend, new_figure, series_color

MOST_CHAINS = 8
_POINTS = 500


def trace_stride(draws: int) -> int:
    """The distance between the draws that a trace shows."""
    return max(1, -(-draws // _POINTS))


def trace_data(values: np.ndarray, weight: np.ndarray | None = None) -> Data:
    """Column data for evenly spaced draws of the first `MOST_CHAINS` chains.

    `values` and `weight` are (chain, draw). A draw of weight zero is left out.
    """
    stride = trace_stride(values.shape[1])
    shown = np.array(values[:MOST_CHAINS, ::stride], dtype=float)
    shown[~np.isfinite(shown)] = np.nan
    if weight is not None:
        shown[weight[:MOST_CHAINS, ::stride] == 0] = np.nan
    chains = {f"chain {number}": chain for number, chain in enumerate(shown)}
    return {"trace": {"draw": np.arange(0.0, values.shape[1], stride), **chains}}


def trace_figure(data: Data, label: str, **options: Any) -> figure:
    """The figure for `trace_data`."""
    plot = new_figure("draw", label, **{"height": 240, "x_range": DataRange1d(range_padding=0), **options})
    draw_chains(plot, data, "trace", "draw", line_width=1, line_alpha=0.8)
    return plot


def draw_chains(plot: figure, data: Data, name: str, x: str, **look: Any) -> None:
    """A line for each column of the source `name` but `x`, with a legend."""
    columns = source(data, name)
    chains = [column for column in data[name] if column != x]
    lines = [
        plot.line(x, chain, source=columns, name=chain, line_color=series_color(number), **look)
        for number, chain in enumerate(chains)
    ]
    rows = [("", "$name"), (x, f"@{x}{{0,0}}"), ("value", "@$name{%.9g}")]
    plot.add_tools(HoverTool(renderers=lines, tooltips=rows, formatters={"@$name": "printf"}, visible=False))
    plot.xgrid.visible = False
    add_legend(plot, list(zip(chains, lines)))
