"""The look that all figures share: colours, type, axes and labels."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from bokeh.models import CustomJSTickFormatter, Legend, LegendItem, Title
from bokeh.plotting import figure

# A grey that reads on white and on JupyterLab's dark background. Pages and saved files, which know their
# background, swap it for a stronger one.
INK = "#777779"
# Okabe and Ito's colours, which stay apart under the common colour-vision deficiencies.
SERIES = ("#2483c5", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#b8ad1f", "#8f8f8f")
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


class Shade(NamedTuple):
    """How one region is filled."""

    color: str
    alpha: float


def region_shades(palette: str | Sequence[str], count: int) -> list[Shade]:
    """A fill for each of `count` nested regions, the innermost first."""
    if palette == "default":
        return fading(SERIES[0], count)
    colors = ["#2ca02c", "#f5d800", "#e3322b"] if palette == "bat" else palette
    if isinstance(colors, str):
        raise ValueError(f'palette must be "default", "bat" or a list of colours, not {palette!r}.')
    if len(colors) < count:
        raise ValueError(f"The palette has {len(colors)} colours, and this plot needs {count}.")
    return [Shade(color, 0.9) for color in colors[:count]]


def fading(color: str, count: int, strongest: float = 0.85) -> list[Shade]:
    """One hue that fades outwards, so that the order holds on any background and in greyscale."""
    return [Shade(color, strongest * 0.27 ** (i / max(count - 1, 2))) for i in range(count)]


def series_color(index: int) -> str:
    """The colour of a chain or of one posterior among several."""
    return SERIES[index % len(SERIES)]


def label_text(label: str) -> str:
    """A label as Bokeh wants it: LaTeX between single dollars gets Bokeh's double ones."""
    return _INLINE_TEX.sub(lambda match: f"$${match[1]}$$", str(label))


def new_figure(x_label: str = "", y_label: str = "", **options: Any) -> figure:
    """An empty figure in the house style; `options` go to ``bokeh.plotting.figure``."""
    title = options.pop("title", None)
    defaults = {
        "width": 680,
        "height": 380,
        "tools": "pan,box_zoom,wheel_zoom,reset,save",
        "toolbar_location": "right",
        "background_fill_color": None,
        "border_fill_color": None,
        "outline_line_color": None,
    }
    plot = figure(**{**defaults, **options})
    plot.toolbar.update(logo=None, autohide=True)
    plot.title.update(text=label_text(title or ""), text_color=INK, text_font=FONT, text_font_size="15px")
    for axes, label, direction in ((plot.xaxis, x_label, "x"), (plot.yaxis, y_label, "y")):
        for axis in axes:
            axis.update(
                axis_label=label_text(label),
                axis_label_text_color=INK,
                axis_label_text_font=FONT,
                axis_label_text_font_size="15px",
                axis_label_text_font_style="normal",
                major_label_text_color=INK,
                major_label_text_font=FONT,
                major_label_text_font_size="13px",
                axis_line_color=INK,
                major_tick_line_color=INK,
                major_tick_in=0,
                minor_tick_line_color=None,
            )
            if options.get(f"{direction}_axis_type", "linear") == "linear":
                axis.formatter = CustomJSTickFormatter(code=_TICK_CODE)
                axis.ticker.desired_num_ticks = 5
    plot.grid.grid_line_color, plot.grid.grid_line_alpha = INK, 0.14
    return plot


def add_legend(plot: figure, items: Sequence[tuple[str, Any]], place: str = "right", **options: Any) -> None:
    """A legend outside the data, from (label, renderer or renderers) pairs. A click hides an item."""
    entries = [
        # A bare string would be read as a column's name if the source had one like it.
        LegendItem(label={"value": str(label)}, renderers=list(shown) if isinstance(shown, list) else [shown])
        for label, shown in items
    ]
    defaults = {
        "location": "top_left",
        "click_policy": "hide",
        "label_text_color": INK,
        "label_text_font": FONT,
        "label_text_font_size": "13px",
        "background_fill_color": None,
        "border_line_color": None,
        "item_background_policy": "none",
        "inactive_fill_color": INK,
        "inactive_fill_alpha": 0.3,
        "margin": 4,
        "padding": 10,
        "spacing": 1,
        "title_text_color": INK,
        "title_text_font": FONT,
        "title_text_font_size": "13px",
    }
    plot.add_layout(Legend(items=entries, **{**defaults, **options}), place)


def add_notes(plot: figure, notes: Sequence[str], place: str = "above") -> None:
    """Small print about what the figure leaves out."""
    if text := "\n".join(notes):
        style = {"text_font_size": "12px", "text_font_style": "italic", "text_font": FONT}
        plot.add_layout(Title(text=text, name="notes", text_color=INK, **style), place)
