"""The channel between the kernel and the JupyterLab extension.

It is a widget with no view, so a front end without the extension ignores its messages.
"""

import uuid
from collections.abc import Callable
from typing import Any

import ipywidgets
import traitlets

from batlab.plot.kernel import has_browser

# Each is called with every request of the extension, and with an empty one after `connect`.
listeners: list[Callable[[dict[str, Any]], None]] = []
_feed: "_Feed | None" = None


class _Feed(ipywidgets.Widget):
    _model_module = traitlets.Unicode("@jupyter-widgets/base").tag(sync=True)
    _model_module_version = traitlets.Unicode("2.0.0").tag(sync=True)


def _notify(request: dict[str, Any]) -> None:
    for listener in listeners:
        listener(request)


def connect() -> None:
    """Open the channel if a browser is watching, and have the listeners send their news."""
    global _feed
    if _feed is None and has_browser():
        _feed = _Feed(model_id=f"batlab-feed-{uuid.uuid4().hex}")
        _feed.on_msg(lambda widget, request, buffers: _notify(request))
    if _feed is not None:
        _notify({})


def send(**news: Any) -> None:
    """Pass news to the extension, if there can be one."""
    if _feed is not None:
        _feed.send(news)
