"""A widget that a saved notebook shows as it last looked."""

import threading
import time
import weakref
from typing import Any

import ipywidgets
from IPython import get_ipython
from IPython.display import publish_display_data

from batlab.execution.run import Run
from batlab.plot.kernel import has_browser, widget_view
from batlab.progress import in_notebook
from batlab.widgets.parts import feed, texts
from batlab.widgets.tracking.timer import Timer

PANEL_TYPE = "application/vnd.batlab.panel+json"
_SNAPSHOT_SECONDS = 5.0

_panels: weakref.WeakSet["Panel"] = weakref.WeakSet()


def styled(widget: Any, *names: str) -> Any:
    """The widget, with the style sheet's classes ``batlab-NAME``."""
    widget._dom_classes += tuple(f"batlab-{name}" for name in names)
    return widget


def set_visible(widget: Any, visible: bool) -> None:
    widget.layout.display = None if visible else "none"


class Panel(ipywidgets.VBox):
    """Its output holds plain HTML beside the widget, and keeps that HTML up to date."""

    _timer: Timer  # which updates it
    _run: Run | None = None  # which it shows

    def __init__(self, children: list[Any]) -> None:
        super().__init__(children, _dom_classes=["batlab-panel"])
        self._has_browser = has_browser()
        self._lock = threading.RLock()  # so that an older picture is never sent after a newer one
        self._displayed = False
        self._published = ""
        self._snapshot_time = time.monotonic()
        _panels.add(self)
        feed.connect()

    def _saved_body(self) -> str:
        """How the panel looks now, as HTML that needs no script."""
        raise NotImplementedError

    def _wait_until_settled(self) -> None:
        """Wait for the work that is left once sampling is over; not for sampling."""
        self._timer.join()

    def _saved_html(self) -> str:
        return texts.standalone(self._saved_body())

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        bundle = {
            "text/plain": repr(self),
            "text/html": self._saved_html(),
            PANEL_TYPE: {"model_id": self.model_id},
        }
        # With no browser the output is bound for a page, where a widget would need the internet.
        return bundle if in_notebook() and not self._has_browser else bundle | widget_view(self)

    def _ipython_display_(self) -> None:
        if not in_notebook():
            return print(repr(self))
        if not self._has_browser and not self._displayed:
            get_ipython().events.register("post_run_cell", self._settle_after_cell)
        with self._lock:
            self._displayed = True
            self._publish(settled=False, now=True)
            self._send_output(update=False)

    def _send_output(self, *, update: bool) -> None:
        bundle = self._repr_mimebundle_()
        if not update or bundle["text/html"] != self._published:
            self._published = bundle["text/html"]
            publish_display_data(bundle, transient={"display_id": self.model_id}, update=update)

    def _publish(self, *, settled: bool, now: bool = False) -> None:
        """Bring saved copies up to date: the extension's now and then, and everyone's once settled."""
        due = settled or now or time.monotonic() > self._snapshot_time + _SNAPSHOT_SECONDS
        with self._lock:
            if due and self._has_browser and self.comm is not None:
                self._snapshot_time = time.monotonic()
                feed.send(snapshot={"model_id": self.model_id, "html": self._saved_html()})
                if settled and self._displayed:
                    self._send_output(update=True)

    def _settle_after_cell(self, result: Any) -> None:
        """nbconvert receives an update only while a cell runs, so each cell ends with one."""
        if self.comm is not None:
            self._wait_until_settled()
            self._send_output(update=True)

    def close(self) -> None:
        """Take the panel off the page, and free it and the widgets in it."""
        if getattr(self, "comm", None) is not None:
            self._timer.close()
            super().close()
            _close_parts(self)


def _close_parts(widget: Any) -> None:
    for part in (*getattr(widget, "children", ()), widget.layout, getattr(widget, "style", None)):
        if isinstance(part, ipywidgets.DOMWidget):
            _close_parts(part)
        if part is not None:
            part.close()


def open_panels() -> list[Panel]:
    return [panel for panel in list(_panels) if panel.comm is not None]


def panels_of(run: Run) -> list[Panel]:
    """The open dashboards of a run."""
    return [panel for panel in open_panels() if panel._run is run]


def _on_request(request: dict[str, Any]) -> None:
    if request.get("action") == "refresh":  # a page has connected, and lacks the saved copies
        for panel in open_panels():
            panel._publish(settled=False, now=True)


feed.listeners.append(_on_request)
