"""The progress of a blocking `sample` in a notebook. It has no buttons: none could work during the cell."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import copy_context
from uuid import uuid4

from IPython.display import publish_display_data

from batlab.execution.run import Run
from batlab.plot.kernel import has_browser
from batlab.progress import QUIET_SECONDS
from batlab.widgets.parts import texts
from batlab.widgets.tracking.timer import Timer


@contextmanager
def notebook_progress(run: Run) -> Iterator[None]:
    """Show a bar once the run has lasted a moment, and take it away at the end."""
    transient = {"display_id": uuid4().hex}
    hint = texts.note("Interrupt the kernel to stop. With bat.start the notebook stays usable meanwhile.")
    shown = False

    def tick() -> bool:
        nonlocal shown
        progress = run.progress()
        if progress.elapsed > QUIET_SECONDS:
            page = texts.standalone(
                texts.heading(run.name, progress.status) + texts.progress_bar(progress) + hint
            )
            publish_display_data({"text/html": page}, transient=transient, update=shown)
            shown = True
        return True

    cell = copy_context()  # which tells the kernel whose output this is
    timer = Timer(lambda: cell.run(tick), period=0.3)
    if has_browser():
        timer.wake()
    try:
        yield
    finally:
        timer.close()
        timer.join()
        if shown:
            publish_display_data({"text/plain": ""}, transient=transient, update=True)
