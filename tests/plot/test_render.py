"""The vocabulary of charts, and its renderer."""

import subprocess
import sys

import pytest
from bokeh.models import HoverTool, Range1d

from batlab import plot
from batlab.plot.data import marks
from batlab.plot.data.chart import Axis, Chart, legend_of
from batlab.plot.drawing import drawn
from tests.plot.reading import legend, normal, samples_of


@drawn
def one_mark(mark):
    """A plot of one mark."""
    return Chart(Axis("x"), Axis("y"), [mark], legend_of([mark]))


def test_plot_data_needs_no_bokeh():
    code = "import sys, batlab.plot.data.overlay; sys.exit('bokeh' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("kind", marks.Mark.__subclasses__())
def test_every_kind_of_mark_is_drawn_from_its_columns(kind):
    columns = marks.Columns({key: [] for key in kind.keys}, "numbers")
    figure = one_mark(kind(columns, label="it"))
    (renderer,) = figure.renderers
    assert renderer.data_source.name == "numbers" and set(renderer.data_source.data) == set(kind.keys)
    assert legend(figure) == ["it"]


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("{x} to {y:.3f}", "@x to @y{0.000}"),
        ("{x:,.0f}", "@x{0,0}"),
        ("{x:.0%}, {y:.2%}", "@x{0%}, @y{0.00%}"),
        ("{chain 0:.9g}", "@{chain 0}{%.9g}"),
    ],
)
def test_tooltips_are_put_in_bokehs_words(template, expected):
    line = marks.Line(marks.Columns({"x": [], "y": []}), tooltip=(("{label}", template),))
    assert one_mark(line).select_one({"type": HoverTool}).tooltips == [("{label}", expected)]


def test_options_that_only_bokeh_knows_reach_it():
    samples, shared = samples_of(a=5 + normal(100)), Range1d(1, 9)
    figure = plot.marginal(samples, x_range=shared, y_range=(0, 2), x_axis_type="log", tools="")
    assert figure.x_range is shared and (figure.y_range.start, figure.y_range.end) == (0, 2)
    assert type(figure.x_scale).__name__ == "LogScale"
    assert plot.figure(x_range=["left", "right"]).x_range.factors == ["left", "right"]
    assert plot.trace(samples, x_axis_type=None, frame_width=200).frame_width == 200
