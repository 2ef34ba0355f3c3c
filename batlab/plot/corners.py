"""Every pair of parameters at a glance."""

import inspect
import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from batlab.plot.data.chart import Axis, Chart, ChartGrid, GridLegend, charts_of, legend_of
from batlab.plot.data.colors import Palette
from batlab.plot.data.overlay import Overlay
from batlab.plot.data.subjects import Labels, Names, as_groups, choose_names
from batlab.plot.drawing import drawn
from batlab.plot.marginals import marginal

_DEFAULT_PARAMETERS = 5
_MOST_PARAMETERS = 15
_MOST_NOTES = 4
_PIXELS_PER_TICK_CHARACTER = 26  # of a panel's side; with fewer, neighbouring tick labels would touch
_GAP = 5  # pixels around each panel


@drawn
def corner(
    samples: Any,
    names: Names = None,
    *,
    heatmap: bool = False,
    levels: float | Sequence[float] | None = None,
    marks: str | Sequence[str] = (),
    truth: Any = None,
    prior: Any = False,
    bins: int | None = None,
    labels: Labels = None,
    palette: Palette = "default",
    size: int | None = None,
) -> Chart | ChartGrid:
    """Each parameter's marginal on the diagonal, and each pair's regions below it, with linked axes.

    The arguments not listed are those of `marginal`.

    Parameters
    ----------
    samples
        Samples, a Prior or a distribution; or a dict of them by label, to compare.
    names
        The parameters to show; an array's name stands for its elements. By default up to five that
        are not fixed, with a note if there are more.
    heatmap
        Whether to add heat maps above the diagonal.
    size
        The side of a panel, in pixels.

    Returns
    -------
    bokeh.models.GridPlot
        For a single parameter, the figure that `marginal` gives.
    """
    groups = as_groups(samples)
    names, notes = choose_names(list(groups.values()), names, _DEFAULT_PARAMETERS)
    if len(names) == 1:
        shared = {"levels": levels, "marks": marks, "truth": truth, "palette": palette, "prior": prior}
        return inspect.unwrap(marginal)(groups, names[0], bins=bins, labels=labels, **shared)
    if len(names) > _MOST_PARAMETERS:
        raise ValueError(
            f"A corner plot of {len(names)} parameters has too many panels to read. "
            f"Choose at most {_MOST_PARAMETERS} at a time."
        )
    overlay, count = Overlay(groups, levels, marks, truth, palette, labels, prior=prior), len(names)
    size = size or min(250, max(100, 640 // count))
    diagonal = [overlay.marginal(name, bins) for name in names]
    widths = [_tick_characters(chart.x) for chart in diagonal]
    slanted = max(widths) * _PIXELS_PER_TICK_CHARACTER > size
    ticks = 4 if size > 180 else 3
    axes = [replace(chart.x, link=name, ticks=ticks) for name, chart in zip(names, diagonal)]

    def panel(row: int, column: int) -> Chart:
        chart, y = diagonal[row], replace(diagonal[row].y, ticks=ticks, grid=False)
        if row != column:
            chart, y = overlay.joint(names[column], names[row], (bins, bins), heatmap=column > row), axes[row]
        # Only the first column and the last row carry numbers and labels, and make room for them.
        left, bottom = column == 0, row == count - 1
        return replace(
            chart,
            x=replace(axes[column], visible=bottom, slanted=slanted),
            y=replace(y, visible=left and row > 0),
            width=size + 2 * _GAP + (40 + 7 * max(widths[1:]) if left else 0),
            height=size + 2 * _GAP + (45 + (5 * max(widths) if slanted else 0) if bottom else 0),
            margin=_GAP,
        )

    cells = range(count)
    grid = ChartGrid([[panel(r, c) if heatmap or c <= r else None for c in cells] for r in cells])
    legend = legend_of((mark for chart in charts_of(grid) for mark in chart.marks), overlay.legend_title)
    # The legend takes the empty upper right quarter, or a column of its own beside heat maps.
    half = count // 2
    place, width = ((0, count, half, 1), 220) if heatmap else ((0, count - half, half, half), half * size)
    grid.key = GridLegend(legend, _wrapped([*notes, *overlay.notes], width), place, width, half * size)
    return grid


def _tick_characters(axis: Axis) -> int:
    """About how long the tick labels of this axis are."""
    low, high = axis.low or 0.0, axis.high or 0.0
    first = math.floor(math.log10(max(abs(low), abs(high))))
    last = math.floor(math.log10((high - low) / 4))
    plain = first >= -4 and last < 5
    return (low < 0) + (max(first, 0) + 1 + (1 - last if last < 0 else 0) if plain else first - last + 7)


def _wrapped(notes: list[str], width: int) -> list[str]:
    """The first few notes, in lines that fit this many pixels."""
    if len(notes) > _MOST_NOTES:
        notes = [*notes[: _MOST_NOTES - 1], "plot.marginal has more notes."]
    return [part for note in notes for line in note.splitlines() for part in textwrap.wrap(line, width // 6)]
