"""Every pair of parameters at a glance."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from bokeh.layouts import gridplot
from bokeh.models import GlyphRenderer, Range1d
from bokeh.plotting import figure

from batlab.plot.display import displayable
from batlab.plot.layers import Layers, merged
from batlab.plot.marginals import legend_title, marginal
from batlab.plot.panels.contours import plane_figure
from batlab.plot.panels.histogram import Legend, density_figure
from batlab.plot.style import add_legend, add_notes, new_figure
from batlab.plot.subjects import Labels, Names, as_groups, choose_names, label_of

_DEFAULT_PARAMETERS = 5
_MOST_PARAMETERS = 15
_MOST_NOTES = 4
_PIXELS_PER_TICK_CHARACTER = 26  # of a panel's side; with fewer, neighbouring tick labels would touch
_GAP = 5  # pixels around each panel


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
    palette: str | Sequence[str] = "default",
    size: int | None = None,
) -> Any:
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
    shared = {"levels": levels, "marks": marks, "truth": truth, "palette": palette, "prior": prior}
    if len(names) == 1:
        return marginal(groups, names[0], bins=bins, labels=labels, **shared)
    if len(names) > _MOST_PARAMETERS:
        raise ValueError(
            f"A corner plot of {len(names)} parameters has too many panels to read. "
            f"Choose at most {_MOST_PARAMETERS} at a time."
        )
    if heatmap and len(groups) > 1:
        raise ValueError("A heat map shows one posterior. Leave out heatmap=True to compare several.")
    layers = Layers(groups, **shared)
    count = len(names)
    size = size or min(250, max(100, 640 // count))
    spans = [Range1d(*layers.extent(name, bins, 1)) for name in names]
    widths = [_tick_characters(span.start, span.end) for span in spans]
    slanted = max(widths) * _PIXELS_PER_TICK_CHARACTER > size
    grid: list[list[Any]] = [[None] * count for _ in names]
    items: Legend = []
    for row, y in enumerate(names):
        for column, x in enumerate(names if heatmap else names[: row + 1]):
            # The first column and the last row make room for the axes.
            width = size + 2 * _GAP + (40 + 7 * max(widths[1:]) if column == 0 else 0)
            height = size + 2 * _GAP + (45 + (5 * max(widths) if slanted else 0) if row == count - 1 else 0)
            frame = {"width": width, "height": height, "min_border": _GAP}
            if row == column:
                panel = density_figure(label_of(x, labels), x_range=spans[column], **frame)
                items += layers.marginal(panel, x, bins)
            else:
                ranges = {"x_range": spans[column], "y_range": spans[row]}
                panel = plane_figure(label_of(x, labels), label_of(y, labels), **ranges, **frame)
                drawn = layers.joint(panel, x, y, (bins, bins), heatmap=column > row)
                items += [item for item in drawn if item[0] not in dict(items)]
            _trim_axes(panel, size, bottom=row == count - 1, left=column == 0 and row > 0)
            panel.xaxis.major_label_orientation = math.pi / 4 if slanted else "horizontal"
            grid[row][column] = panel
    layout = gridplot(grid, toolbar_location="right", toolbar_options={"logo": None, "autohide": True})
    key_columns = 1 if heatmap else max(count // 2, 1)
    key_width = 220 if heatmap else key_columns * size
    key = _key(items, legend_title(layers), [*notes, *layers.notes], key_width, max(count // 2, 1) * size)
    layout.children.append(
        (key, 0, count if heatmap else count - key_columns, max(count // 2, 1), key_columns)
    )
    return displayable(layout)


def _trim_axes(panel: figure, size: int, *, bottom: bool, left: bool) -> None:
    """Only the outer panels carry numbers and labels."""
    panel.grid.visible = False
    panel.update(outline_line_color=panel.xaxis[0].axis_line_color, outline_line_alpha=0.35)
    for axis, shown in ((panel.xaxis[0], bottom), (panel.yaxis[0], left)):
        axis.ticker.desired_num_ticks = 4 if size > 180 else 3
        axis.update(visible=shown, major_label_text_font_size="12px", axis_line_color=None)
        if not shown:
            axis.axis_label = None  # BokehJS would wait for ever for hidden LaTeX to be typeset


def _tick_characters(low: float, high: float) -> int:
    """About how long the tick labels of this range are."""
    first = math.floor(math.log10(max(abs(low), abs(high))))
    last = math.floor(math.log10((high - low) / 4))
    plain = first >= -4 and last < 5
    return (low < 0) + (max(first, 0) + 1 + (1 - last if last < 0 else 0) if plain else first - last + 7)


def _key(items: Legend, title: str, notes: list[str], width: int, height: int) -> figure:
    """The legend and the notes, in an empty panel. A legend can only show renderers of its own figure."""
    empty: dict[str, Any] = {
        "x_range": Range1d(0, 1),
        "y_range": Range1d(0, 1),
        "tools": "",
        "toolbar_location": None,
    }
    key = new_figure(width=width, height=height, min_border=_GAP, frame_align=False, name="key", **empty)
    key.axis.visible = key.grid.visible = False
    swatches = []
    for label, renderers in merged(items):
        twin = GlyphRenderer(glyph=renderers[0].glyph, data_source=renderers[0].data_source, visible=False)
        key.renderers.append(twin)
        swatches.append((label, twin))
    add_legend(key, swatches, "center", title=title, click_policy="none", location="top_left")
    if len(notes) > _MOST_NOTES:
        notes = [*notes[: _MOST_NOTES - 1], "plot.marginal has more notes."]
    lines = [part for note in notes for line in note.splitlines() for part in textwrap.wrap(line, width // 6)]
    add_notes(key, lines)
    return key
