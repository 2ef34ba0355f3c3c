"""The one place where a plot meets its renderer."""

import functools
import inspect
import weakref
from collections.abc import Callable
from typing import Any, ParamSpec

from batlab.plot.bokeh.render import render
from batlab.plot.data.chart import Axis, Chart, ChartGrid

Arguments = ParamSpec("Arguments")


def drawn(describe: Callable[Arguments, Chart | ChartGrid]) -> Callable[Arguments, Any]:
    """Turn a function that returns a chart into a plot, which returns that chart's figure."""

    @functools.wraps(describe)
    def plot(*arguments: Arguments.args, **options: Arguments.kwargs) -> Any:
        return displayable(render(describe(*arguments, **options)))

    signature = inspect.signature(describe).replace(return_annotation=inspect.Signature.empty)
    plot.__signature__ = signature  # type: ignore[attr-defined]
    return plot


def displayable(figure: Any) -> Any:
    """The same Bokeh object, which then shows by itself as the last line of a notebook cell."""
    reference = weakref.ref(figure)

    def bundle(**_: Any) -> Any:
        from batlab.plot.bokeh.notebook import display_figure  # a script has no need of ipywidgets

        return display_figure(reference())

    figure._repr_mimebundle_ = bundle
    return figure


@drawn
def figure(x_label: str = "", y_label: str = "", **options: Any) -> Chart:
    """Empty axes for your own Bokeh glyphs, which look and show like the other plots.

    LaTeX in a label goes between dollar signs. `options` go to ``bokeh.plotting.figure``.
    """
    return Chart(Axis(x_label), Axis(y_label), []).with_options(options)
