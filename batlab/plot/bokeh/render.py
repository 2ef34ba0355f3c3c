"""From charts to Bokeh figures."""

import math
import re
from typing import Any

from bokeh import layouts, models
from bokeh.core.properties import value
from bokeh.palettes import Viridis256

from batlab.plot.bokeh.style import add_legend, add_notes, new_figure, text_style
from batlab.plot.data import marks
from batlab.plot.data.chart import Axis, Chart, ChartGrid, GridLegend, charts_of
from batlab.plot.data.colors import INK

_EDGE_CODE = """
const width = source.data.right[0] - source.data.left[0]
const digits = Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(width)) + 2
return digits < 1 ? "0" : `${Number(value.toPrecision(Math.min(digits, 17)))}`
"""


def render(plot: Chart | ChartGrid, *, empty: bool = False) -> Any:
    """The figure or the layout. With `empty`, named columns are left for a live view to fill."""
    renderer = _Renderer(empty)
    return renderer.chart(plot) if isinstance(plot, Chart) else renderer.grid(plot)


class _Renderer:
    """Remembers the ranges and data sources that the charts of one plot share."""

    def __init__(self, empty: bool) -> None:
        self._empty = empty
        self._ranges: dict[str, Any] = {}
        self._sources: dict[marks.Columns, Any] = {}

    def grid(self, grid: ChartGrid) -> Any:
        if all(chart.width is None for chart in charts_of(grid)):  # a gridplot does not stretch evenly
            rows = [[self.chart(each, toolbar_location=None) for each in row if each] for row in grid.rows]
            stretch = {"sizing_mode": "stretch_width"}
            return layouts.column([layouts.row(row, **stretch) for row in rows], **stretch)
        cells = [[chart and self.chart(chart) for chart in row] for row in grid.rows]
        toolbar = {"logo": None, "autohide": True}
        layout = layouts.gridplot(cells, toolbar_location="right", toolbar_options=toolbar)
        if grid.key:
            layout.children.append((self._key(grid.key), *grid.key.cells))
        return layout

    def chart(self, chart: Chart, **options: Any) -> Any:
        options |= {"x_range": self._range(chart.x), "y_range": self._range(chart.y), "height": chart.height}
        options |= {"sizing_mode": "stretch_width"} if chart.width is None else {"width": chart.width}
        plot = new_figure(chart.x.label, chart.y.label, chart.title, **options | chart.options)
        _set_axis(plot, chart.x, plot.xaxis, plot.xgrid, "height")
        _set_axis(plot, chart.y, plot.yaxis, plot.ygrid, "width")
        if chart.margin is not None:
            plot.update(min_border=chart.margin, outline_line_color=INK, outline_line_alpha=0.35)
            plot.axis.major_label_text_font_size, plot.axis.axis_line_color = "12px", None
        drawn = {id(mark): self._mark(plot, mark, name=mark.name) for mark in chart.marks}
        for tooltip in dict.fromkeys(mark.tooltip for mark in chart.marks if mark.tooltip):
            sharing = [mark for mark in chart.marks if mark.tooltip == tooltip]
            plot.add_tools(_hover_tool(sharing[0], [drawn[id(mark)] for mark in sharing]))
        if chart.color_bar:
            plot.add_layout(_color_bar(plot, chart.color_bar), "right")
        if legend := chart.legend:
            items = {label: [drawn[id(mark)] for mark in own] for label, own in legend.entries.items()}
            add_legend(plot, items, title=legend.title, visible=legend.visible)
        add_notes(plot, chart.notes)
        return plot

    def _key(self, key: GridLegend) -> Any:
        """A legend can only show renderers of its own figure, so this one has hidden copies of them."""
        plot = new_figure("", "", "", x_range=(0, 1), y_range=(0, 1), tools="", toolbar_location=None)
        plot.update(width=key.width, height=key.height, min_border=5, frame_align=False, name="key")
        plot.axis.visible = plot.grid.visible = False
        if legend := key.legend:
            items = {
                label: [self._mark(plot, own[0], visible=False)] for label, own in legend.entries.items()
            }
            add_legend(plot, items, "center", title=legend.title, click_policy="none")
        add_notes(plot, key.notes)
        return plot

    def _range(self, axis: Axis) -> Any:
        ends = {name: end for name, end in (("start", axis.low), ("end", axis.high)) if end is not None}
        if len(ends) == 2:
            made = models.Range1d(**ends)
        else:
            made = models.DataRange1d(range_padding=axis.padding, min_interval=axis.least_span, **ends)
        return made if axis.link is None else self._ranges.setdefault(axis.link, made)

    def _mark(self, plot: Any, mark: marks.Mark, **options: Any) -> Any:
        if (columns := mark.columns) not in self._sources:
            arrays = {key: [] for key in columns.arrays} if self._empty and columns.name else columns.arrays
            self._sources[columns] = models.ColumnDataSource(arrays, name=columns.name)
        method, look = _glyph(mark)
        return getattr(plot, method)(*mark.keys, source=self._sources[columns], **look, **options)


def _glyph(mark: marks.Mark) -> tuple[str, dict[str, Any]]:
    """The method of a figure that draws this mark, and its options."""
    line = {"line_color": mark.color, "line_alpha": mark.alpha, "line_width": mark.width}
    fill = {"fill_color": mark.color, "fill_alpha": mark.alpha}
    match mark:
        case marks.Line():
            return "line", {**line, "line_dash": list(mark.dash)}
        case marks.Segments():
            return "segment", {**line, "line_dash": value(list(mark.dash))}
        case marks.Rules():
            return "vspan" if mark.keys == ("x",) else "hspan", {**line, "line_dash": value(list(mark.dash))}
        case marks.Area():
            return "patch", {**fill, "line_color": None}
        case marks.Polygons():
            return "multi_polygons", {**fill, **line, "line_alpha": 0.7}
        case marks.Bars() if mark.alpha == 0:
            hover = {"hover_fill_color": mark.color, "hover_fill_alpha": 0.4}
            return "quad", {**fill, **hover, "line_color": None, "bottom": mark.bottom}
        case marks.Bars():
            return "quad", {**fill, **line, "line_alpha": 1.0, "bottom": mark.bottom}
        case marks.Points():
            edge = {**line, "line_color": mark.edge_color or mark.color}
            return "scatter", {**fill, **edge, "marker": mark.marker, "size": mark.size}
        case marks.HeatMap():
            colors = models.LinearColorMapper(palette=Viridis256[::4], low=0, high=1, nan_color=(0, 0, 0, 0))
            return "image", {"color_mapper": colors}
    raise TypeError(f"Bokeh has no glyph for a {type(mark).__name__}.")


def _set_axis(plot: Any, axis: Axis, scales: Any, grids: Any, across: str) -> None:
    grids.visible = axis.grid
    for scale in scales:
        scale.visible = axis.visible
        if axis.slanted:
            scale.major_label_orientation = math.pi / 4
        if not axis.visible:
            scale.axis_label = None  # BokehJS would wait for ever for hidden LaTeX to be typeset
        if not isinstance(axis.ticks, int):
            scale.ticker = list(axis.ticks)
        elif axis.ticks != Axis.ticks:
            scale.ticker.desired_num_ticks = axis.ticks
    if axis.threshold is not None:
        look = {"line_color": INK, "line_dash": "dashed"}
        plot.add_layout(models.Span(location=axis.threshold, dimension=across, **look))


def _hover_tool(mark: marks.Mark, renderers: list[Any]) -> Any:
    formatters = {}

    def translate(placeholder: re.Match[str]) -> str:
        key, _, form = placeholder[1].partition(":")
        column = f"@{key}" if key.isidentifier() else f"@{{{key}}}"
        if form == "edge":
            source = {"source": renderers[0].data_source}
            formatters[column] = models.CustomJSHover(args=source, code=_EDGE_CODE)
        elif form.endswith("g"):
            formatters[column], form = "printf", f"%{form}"
        elif form:  # ",.0f" is "0,0" to Bokeh, and ".2%" is "0.00%"
            whole, decimals = "0,0" if "," in form else "0", "0" * int(form[-2])
            form = f"{whole}.{decimals}".rstrip(".") + form[-1].strip("f")
        return f"{column}{{{form}}}" if form else column

    # Bokeh reads a row's template as HTML, but never its label.
    rows = [(label, re.sub(r"\{(.*?)\}", translate, template)) for label, template in mark.tooltip]
    tool = models.HoverTool(renderers=renderers, tooltips=rows, formatters=formatters, visible=False)
    if isinstance(mark, marks.Line) and mark.tooltip_by_x:
        tool.mode = "vline"
    if isinstance(mark, marks.Polygons):
        tool.point_policy = "follow_mouse"
    return tool


def _color_bar(plot: Any, title: str) -> Any:
    return models.ColorBar(
        color_mapper=plot.select_one({"type": models.LinearColorMapper}),
        title=title,
        formatter=models.NumeralTickFormatter(format="0%"),
        background_fill_color=None,
        width=14,
        **text_style("title_", 13, "normal"),
        **text_style("major_label_", 13),
    )
