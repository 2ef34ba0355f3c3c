"""The rows of the extension's sidebar, and what its buttons do."""

from contextlib import suppress
from typing import Any

import numpy as np

from batlab.execution.run import Run, runs
from batlab.widgets.parts import feed, texts
from batlab.widgets.parts.panel import panels_of
from batlab.widgets.tracking.batches import Reading
from batlab.widgets.tracking.monitor import WORKING, monitor_of
from batlab.widgets.tracking.timer import Timer


def announce_run(run: Run) -> None:
    """Note that a run has begun or gone on, so that the sidebar and its dashboards follow it."""
    feed.connect()
    for dashboard in panels_of(run):
        dashboard._timer.wake()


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
        "dashboard": next((panel.model_id for panel in panels_of(run)), None),
        **worst,
    }


def _send_runs() -> bool:
    rows = [_row(run) for run in runs()]
    feed.send(runs=rows)
    return any(row["status"] in WORKING for row in rows)


def _on_request(request: dict[str, Any]) -> None:
    run = next((run for run in runs() if run.id == request.get("run")), None)
    if run is not None and request.get("action") == "stop":
        run.stop()
    elif run is not None and request.get("action") == "dashboard":
        from batlab.widgets.dashboard.widget import dashboard_of  # which imports Bokeh

        dashboard_of(run)
    _timer.wake()


_timer = Timer(_send_runs, period=0.5, share=0.01)
feed.listeners.append(_on_request)
