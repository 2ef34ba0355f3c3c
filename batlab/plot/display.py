"""Figures that show by themselves as the last line of a notebook cell."""

import weakref
from importlib import import_module
from typing import Any, TypeVar

from bokeh import plotting

from batlab.plot.style import new_figure

Shown = TypeVar("Shown")


def figure(x_label: str = "", y_label: str = "", **options: Any) -> plotting.figure:
    """Empty axes for your own Bokeh glyphs, which look and show like the other plots.

    LaTeX in a label goes between dollar signs. `options` go to ``bokeh.plotting.figure``.
    """
    return displayable(new_figure(x_label, y_label, **options))


def displayable(shown: Shown) -> Shown:
    """The same Bokeh object, with the method that IPython looks for. Bokeh's classes stay as they are."""
    reference = weakref.ref(shown)

    def bundle(**_: Any) -> Any:
        # The widgets build on the plots, so they are looked up only now.
        return import_module("batlab.widgets").display_figure(reference())

    shown._repr_mimebundle_ = bundle  # type: ignore[attr-defined]
    return shown
