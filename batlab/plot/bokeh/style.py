"""The look that all figures share: type, axes, legends and notes."""

import re
from collections.abc import Sequence
from typing import Any

from bokeh.models import CustomJSTickFormatter, Legend, LegendItem, LinearAxis, Title
from bokeh.plotting import figure

from batlab.plot.data.colors import INK

FONT = "Helvetica, Arial, sans-serif"

_TICK_CODE = """
if (ticks.length < 2) return `${tick}`
const step = Math.abs(ticks[1] - ticks[0])
if (Math.abs(tick) < step / 1000) return "0"
const place = (x) => Math.floor(Math.log10(x) + 0.01)
const last = place(step) - (Math.abs(step / 10 ** place(step) - 2.5) < 0.01 ? 1 : 0)
const first = place(Math.max(...ticks.map(Math.abs)))
if (first >= -4 && first < 21 && last < 5) {
  return tick.toFixed(Math.min(Math.max(-last, 0), 20)).replace("-", "\u2212")
}
const power = [...`${first}`].map((c) => (c == "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c])).join("")
return `${(tick / 10 ** first).toFixed(Math.min(first - last, 20)).replace("-", "\u2212")}\u00d710${power}`
"""
_INLINE_TEX = re.compile(r"(?<![$\\])\$(?![$\s])([^$]*[^$\s\\])\$(?![$\d])")


def text_style(part: str, pixels: int, slant: str | None = None) -> dict[str, str]:
    """The properties of the text whose names begin with `part`."""
    style = {"color": INK, "font": FONT, "font_size": f"{pixels}px", "font_style": slant}
    return {f"{part}text_{name}": value for name, value in style.items() if value}


def label_text(label: str) -> str:
    """A label as Bokeh wants it: LaTeX between single dollars gets Bokeh's double ones."""
    return _INLINE_TEX.sub(lambda match: f"$${match[1]}$$", str(label))


def new_figure(x_label: str | None, y_label: str | None, title: str | None, **options: Any) -> figure:
    """An empty figure in the shared style; `options` go to ``bokeh.plotting.figure``."""
    defaults = {
        "tools": "pan,box_zoom,wheel_zoom,reset,save",
        "toolbar_location": "right",
        "background_fill_color": None,
        "border_fill_color": None,
        "outline_line_color": None,
    }
    plot = figure(**defaults | options)
    plot.toolbar.update(logo=None, autohide=True)
    plot.title.update(text=label_text(title or ""), **text_style("", 15))
    for axes, label in ((plot.xaxis, x_label), (plot.yaxis, y_label)):
        for axis in axes:
            axis.update(
                axis_label=None if label is None else label_text(label),
                **text_style("axis_label_", 15, "normal"),
                **text_style("major_label_", 13),
                axis_line_color=INK,
                major_tick_line_color=INK,
                major_tick_in=0,
                minor_tick_line_color=None,
            )
            if type(axis) is LinearAxis:  # not one of dates, which is a subclass
                axis.formatter = CustomJSTickFormatter(code=_TICK_CODE)
                axis.ticker.desired_num_ticks = 5
    plot.grid.grid_line_color, plot.grid.grid_line_alpha = INK, 0.14
    return plot


def add_legend(plot: figure, items: dict[str, list[Any]], place: str = "right", **options: Any) -> None:
    """A legend outside the data, from the renderers of each label. A click hides an item."""
    # A bare string would be read as a column's name if the source had one like it.
    entries = [LegendItem(label={"value": label}, renderers=shown) for label, shown in items.items()]
    defaults = {
        "location": "top_left",
        "click_policy": "hide",
        **text_style("label_", 13),
        **text_style("title_", 13),
        "background_fill_color": None,
        "border_line_color": None,
        "item_background_policy": "none",
        "inactive_fill_color": INK,
        "inactive_fill_alpha": 0.3,
        "margin": 4,
        "padding": 10,
        "spacing": 1,
    }
    plot.add_layout(Legend(items=entries, **defaults | options), place)


def add_notes(plot: figure, notes: Sequence[str]) -> None:
    """Small print about what the figure leaves out."""
    if text := "\n".join(notes):
        plot.add_layout(Title(text=text, name="notes", **text_style("", 12, "italic")), "above")
