"""How a Run shows itself: a bar in a terminal, and in a notebook whatever the hooks provide."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import batlab
from batlab.progress import Bar, in_notebook

if TYPE_CHECKING:
    from batlab.execution.run import Run

_REFRESH_SECONDS = 0.1


def hook(name: str) -> Callable[["Run"], Any]:
    """The notebook's way of doing `name` to a run. The package supplies it, as a Run knows no widget."""
    return batlab._display_hook(name)  # type: ignore[attr-defined]  # private, so not in the stub


def watch(run: "Run", wait: Callable[[float], bool], progress: bool) -> None:
    """Call ``wait(seconds)`` until it is true, showing the run's progress meanwhile."""
    if wait(_REFRESH_SECONDS):
        return
    if progress and run.blocking and in_notebook():
        with hook("notebook_progress")(run):
            while not wait(_REFRESH_SECONDS):
                pass
        return
    with Bar(progress and (run.status == "paused" or not in_notebook())) as bar:
        while not wait(_REFRESH_SECONDS):
            now = run.progress()
            if now.status == "paused":
                bar.show("waiting for a paused run; it goes on after run.resume()")
            else:
                bar.show(now.message, now.draws, now.total if now.status == "sampling" else None)
