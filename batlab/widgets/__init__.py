"""The live dashboard, the slider explorer, and the Python side of the JupyterLab extension."""

from importlib import import_module
from typing import Any

# Names load on first use: the Jupyter server imports this package, and needs neither numba nor Bokeh.
_HOMES = {
    "Dashboard": "dashboard",
    "display_run": "dashboard",
    "show_run": "dashboard",
    "explore": "explorer",
    "display_figure": "figures",
    "announce_run": "feed",
    "notebook_progress": "progress",
}
__all__ = ["Dashboard", "explore"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'batlab.widgets' has no attribute {name!r}")
    return getattr(import_module(f"batlab.widgets.{_HOMES[name]}"), name)
