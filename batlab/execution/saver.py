"""When a job writes to its checkpoint, and what."""

from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from batlab.execution.job import Control
from batlab.io.checkpoint import Checkpoint, Writer

if TYPE_CHECKING:
    from batlab.execution.stepped import SteppedJob

# A kill costs at most a twentieth of the time so far, within these bounds in seconds.
SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.25, 60.0
_WORK_PER_SAVE = 10  # the time between saves is at least this many times their cost
_RECORDED_OPTIONS = ("seed", "draws", "chains", "thin", "target_ess", "on_failure")


class Saver:
    """Begins or takes over a checkpoint at once, so that a bad path is refused before any sampling."""

    def __init__(self, job: "SteppedJob", fingerprint: str, held: Checkpoint | None) -> None:
        options = job.options
        assert options.checkpoint is not None
        if held is None:
            settings = {name: getattr(options, name) for name in _RECORDED_OPTIONS} | {
                "init": _plain(options.init)
            }
            run = {"fingerprint": fingerprint, "options": settings}
            self._writer = Writer.create(options.checkpoint, run, job.record(), job.store.buffers)
        else:
            self._writer = Writer.take_over(held)
        self._began = perf_counter()
        self.due = self._began + SHORTEST_INTERVAL

    def save(self, job: "SteppedJob", control: Control) -> None:
        """Append what is new. Trouble with the file becomes a warning, and the next save tries again."""
        began = perf_counter()
        try:
            self._writer.append(job.record(), job.store.buffers, job.store.counts)
        except OSError as error:
            control.warn(
                f"The checkpoint {job.options.checkpoint} could not be updated: "
                f"{error.strerror or error}. The draws are in memory; batlab.save can write them."
            )
        now = perf_counter()
        interval = min(max((now - self._began) / 20, SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        self.due = now + max(interval, _WORK_PER_SAVE * (now - began))

    def start_over(self) -> None:
        """Have the next save replace the draws written so far."""
        self._writer.disown_draws()


def _plain(init: Any) -> Any:
    """A point, or one per chain, as JSON-like data."""
    if hasattr(init, "keys"):
        return {name: np.asarray(value).tolist() for name, value in dict(init).items()}
    return init and [_plain(point) for point in init]
