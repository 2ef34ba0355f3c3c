"""When a job writes to its checkpoint, and what."""

from time import perf_counter
from typing import Any

import numpy as np

from batlab.execution.control import Control
from batlab.execution.jobs.resuming import software_digest
from batlab.execution.store import Store
from batlab.io.checkpoint.reading import Checkpoint
from batlab.io.checkpoint.writing import RunState, Writer
from batlab.samplers.options import Options

# A kill costs at most a twentieth of the time so far, within these bounds in seconds.
SHORTEST_INTERVAL, _LONGEST_INTERVAL = 0.25, 60.0
_WORK_PER_SAVE = 10  # the time between saves is at least this many times their cost
_RECORDED_OPTIONS = ("seed", "draws", "chains", "thin", "target_ess", "on_failure", "search")


class Saver:
    """Begins or takes over a checkpoint at once, so that a bad path is refused before any sampling."""

    def __init__(
        self, options: Options, fingerprint: str, state: RunState, store: Store, held: Checkpoint | None
    ) -> None:
        assert options.checkpoint is not None
        if held is None:
            settings = {name: getattr(options, name) for name in _RECORDED_OPTIONS} | {
                "init": _plain(options.init)
            }
            run = {"fingerprint": fingerprint, "software": software_digest(), "options": settings}
            self._writer = Writer.create(options.checkpoint, run, state, store.buffers)
        else:
            self._writer = Writer.take_over(held)
        self._path, self._store, self._began = options.checkpoint, store, perf_counter()
        self.due = self._began + SHORTEST_INTERVAL

    def save(self, state: RunState, store: Store, control: Control) -> None:
        """Append what is new. Trouble with the file becomes a warning, and the next save tries again."""
        began = perf_counter()
        if store is not self._store:  # the run has started over
            self._store = store
            self._writer.disown_draws()
        try:
            self._writer.append(state, store.buffers, store.counts)
        except OSError as error:
            control.warn(
                f"The checkpoint {self._path} could not be updated: "
                f"{error.strerror or error}. The draws are in memory; batlab.save can write them."
            )
        now = perf_counter()
        interval = min(max((now - self._began) / 20, SHORTEST_INTERVAL), _LONGEST_INTERVAL)
        self.due = now + max(interval, _WORK_PER_SAVE * (now - began))


def _plain(init: Any) -> Any:
    """A point, or one per chain, as JSON-like data."""
    if hasattr(init, "keys"):
        return {name: np.asarray(value).tolist() for name, value in dict(init).items()}
    return init and [_plain(point) for point in init]
