"""What the kernel tells the JupyterLab extension, and the three things the extension may ask for.

The feed is a widget with no view, so a front end without the extension passes over its messages in silence.
"""

import uuid
import weakref
from contextlib import suppress
from typing import Any

import ipywidgets
import numpy as np
import traitlets

from batlab.execution.registry import runs
from batlab.execution.run import Run
from batlab.widgets import texts
from batlab.widgets.batches import Reading
from batlab.widgets.kernel import has_audience
from batlab.widgets.monitor import WORKING, monitor_of
from batlab.widgets.timer import Timer

_panels: weakref.WeakSet[Any] = weakref.WeakSet()
_feed: "_Feed | None" = None


class _Feed(ipywidgets.Widget):
    _model_module = traitlets.Unicode("@jupyter-widgets/base").tag(sync=True)
    _model_module_version = traitlets.Unicode("2.0.0").tag(sync=True)

    def __init__(self) -> None:
        super().__init__(model_id=f"batlab-feed-{uuid.uuid4().hex}")
        self.timer = Timer(self._send_runs, period=0.5, share=0.01)
        self.on_msg(self._on_request)

    def _send_runs(self) -> bool:
        rows = [_row(run) for run in runs()]
        self.send({"runs": rows})
        return any(row["status"] in WORKING for row in rows)

    def _on_request(self, _: Any, request: dict[str, Any], buffers: Any) -> None:
        action = request.get("action")
        run = next((run for run in runs() if run.id == request.get("run")), None)
        if action == "refresh":
            for panel in _open_panels():
                panel._publish(settled=False, now=True)
        elif action == "stop" and run is not None:
            run.stop()
        elif action == "dashboard" and run is not None:
            from batlab.widgets.dashboard import dashboard_of

            dashboard_of(run)
        self.timer.wake()


def _open_panels() -> list[Any]:
    return [panel for panel in list(_panels) if panel.comm is not None]


def dashboards(run: Run) -> list[Any]:
    """The open dashboards of a run."""
    return [panel for panel in _open_panels() if getattr(panel, "_run", None) is run]


def _reading(run: Run) -> Reading:
    if not run.ended:
        return monitor_of(run).read(run.snapshot(), exact=False)
    # The verdict has these already; the means, which the sidebar lacks, would take a pass over the draws.
    table, unknown = run.snapshot().diagnostics, np.empty(0)
    return Reading(unknown, unknown, table["r_hat"], table["ess_bulk"])


def _row(run: Run) -> dict[str, Any]:
    progress = run.progress()
    worst = {"r_hat": texts.NOTHING, "ess": texts.NOTHING}
    with suppress(Exception):  # the run's dashboard reports it; the other rows must still arrive
        worst = texts.worst_diagnostics(_reading(run))
    return {
        "id": run.id,
        "name": run.name,
        "status": progress.status,
        "active": progress.status in (*WORKING, "paused"),
        "blocking": run.blocking,
        "fraction": progress.draws / progress.total if progress.total else None,
        "draws": f"{progress.draws:,}",
        "dashboard": next((panel.model_id for panel in dashboards(run)), None),
        **worst,
    }


def _wake() -> None:
    global _feed
    if _feed is None and has_audience():
        _feed = _Feed()
    if _feed is not None:
        _feed.timer.wake()


def enrol(panel: Any) -> None:
    """Have a panel send its picture again whenever a page connects."""
    _panels.add(panel)
    _wake()


def send(**news: Any) -> None:
    """Pass news to the extension, if there can be one."""
    if _feed is not None:
        _feed.send(news)


def announce_run(run: Run) -> None:
    """Note that a run has begun or gone on, so that the sidebar and its dashboards follow it."""
    _wake()
    for dashboard in dashboards(run):
        dashboard._timer.wake()
