"""The numbers on a dashboard: cheap estimates while a run grows, and the exact ones once it has ended."""

import threading
import weakref

import numpy as np

from batlab.execution.run import Run
from batlab.model.layout import Layout
from batlab.results import Samples, estimates
from batlab.widgets.tracking.batches import LEAST_BATCHES, Batches, Reading

WORKING = ("tuning", "sampling")
_HISTORY_POINTS = 24


def thinned(samples: Samples, most: int) -> Samples:
    """At most about `most` draws. The stride is a power of two, so a growing run keeps most of them."""
    chains, draws, _ = samples.arrays.value.shape
    stride = 1 << (max(chains * draws - 1, 0) // most).bit_length()
    return samples if stride == 1 else samples.take(np.s_[:, ::stride])


def _new_batches(values: np.ndarray, layout: Layout) -> Batches:
    origin, period = values[0, 0].copy(), np.zeros(layout.size)
    for column, entry in enumerate(layout.column_entries):
        if entry.period:
            period[column] = entry.period[1] - entry.period[0]
            origin[column] = estimates.unwrapped(values[:, :1000, column].ravel(), None, entry.period).mean()
    return Batches(len(values), origin, period)


class Monitor:
    """Follows one run's draws. A dashboard and the sidebar may share it from their own threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._batches: Batches | None = None
        self._first_draw = b""
        self._exact: tuple[weakref.ref[Samples], Reading] | None = None

    def read(self, samples: Samples, *, exact: bool) -> Reading:
        """The mean, standard deviation, R-hat and ESS of every column."""
        with self._lock:
            if exact and samples.draws.count:
                return self._read_exactly(samples)
            if samples.arrays.value.shape[1] < LEAST_BATCHES or samples.arrays.weight is not None:
                return Reading(*np.full((4, samples.layout.size), np.nan))
            reading = self._caught_up(samples).read()
            # An ESS from a few hundred batches is good to about a tenth.
            return reading._replace(ess=np.array([float(f"{ess:.2g}") for ess in reading.ess]))

    def history(self, samples: Samples, column: int) -> dict[str, np.ndarray]:
        """One column's R-hat and ESS as they were after fewer draws."""
        with self._lock:
            if samples.arrays.value.shape[1] < LEAST_BATCHES or not samples.draws.count:
                return dict.fromkeys(("draws", "r_hat", "ess"), np.empty(0))
            if samples.arrays.weight is None:
                batches, factor = self._caught_up(samples), 1.0
            else:
                steps, factor = samples.draws.chains(column)[:, :, None], samples.draws.ess_factor
                batches, column = Batches(len(steps), steps[0, 0], np.zeros(1)), 0
                batches.extend(steps)
            spread = np.linspace(min(LEAST_BATCHES, batches.count), batches.count, _HISTORY_POINTS)
            counts = np.unique(spread[spread >= 2] // 2 * 2)
            readings = [batches.read(int(count), slice(column, column + 1)) for count in counts]
            return {
                "draws": counts * batches.size,
                "r_hat": np.ravel([reading.r_hat for reading in readings]),
                "ess": np.ravel([reading.ess for reading in readings]) * factor,
            }

    def _caught_up(self, samples: Samples) -> Batches:
        values = samples.arrays.value
        # A run starts afresh when it has to change its backend.
        if self._batches is None or values[:, 0].tobytes() != self._first_draw:
            self._batches, self._first_draw = _new_batches(values, samples.layout), values[:, 0].tobytes()
        if values.shape[1] > self._batches.draws:  # another thread may have brought a newer snapshot
            self._batches.extend(values)
        return self._batches

    def _read_exactly(self, samples: Samples) -> Reading:
        if self._exact is None or self._exact[0]() is not samples:
            columns, table = range(samples.layout.size), samples.diagnostics
            mean, std = (np.array([samples.estimate(c, name) for c in columns]) for name in ("mean", "std"))
            self._exact = weakref.ref(samples), Reading(mean, std, table["r_hat"], table["ess_bulk"])
        return self._exact[1]


_monitors: weakref.WeakKeyDictionary[Run, Monitor] = weakref.WeakKeyDictionary()


def monitor_of(run: Run) -> Monitor:
    """The run's one monitor."""
    return _monitors.setdefault(run, Monitor())
