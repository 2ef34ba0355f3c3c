"""Lets a figure show by itself as the last line of a notebook cell."""

import weakref
from importlib import import_module
from typing import Any, TypeVar

Shown = TypeVar("Shown")


def displayable(shown: Shown) -> Shown:
    """The same Bokeh object, with the method that IPython looks for. Bokeh's classes stay as they are."""
    reference = weakref.ref(shown)

    def bundle(**_: Any) -> Any:
        # The widgets build on the plots, so they are looked up only now.
        return import_module("batlab.widgets").display_figure(reference())

    shown._repr_mimebundle_ = bundle  # type: ignore[attr-defined]
    return shown
