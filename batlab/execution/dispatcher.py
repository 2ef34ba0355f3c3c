"""Running a session's tasks, on this process's threads or on an executor's workers."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from time import perf_counter
from typing import Any

import numpy as np

from batlab.cpus import available_cpus
from batlab.execution.control import Control
from batlab.execution.scheduler import Scheduler
from batlab.execution.store import Store
from batlab.kernels.tasks import Advance, Batch, Buffers, State, position, stop_flag
from batlab.model.target import Target
from batlab.samplers.interface import Sampler, Session, Stopped, empty_buffers
from batlab.samplers.options import Options
from batlab.search.evaluator import call_density
from batlab.workers.blas import limited_blas
from batlab.workers.notices import collecting
from batlab.workers.pool import Abandoned, Workers

_LOCAL_CHUNK_SECONDS, _REMOTE_CHUNK_SECONDS = 0.05, 0.25


class TaskDispatcher:
    """The `Dispatcher` of a job. Its threads and processes live until `cleanup` closes.

    Attributes
    ----------
    until
        The time at which work is interrupted, for a save or an audit.
    draw_seconds
        How long a draw took lately.
    """

    def __init__(
        self, sampler: Sampler, session: Session, options: Options, control: Control, cleanup: ExitStack
    ) -> None:
        self.session, self._control = session, control
        self.until, self.draw_seconds = math.inf, 0.0
        cpus, self._workers = available_cpus(), None
        # Follows the chains and not the threads, because BLAS rounds differently with its thread count.
        blas = control.blas_threads = 1 if sampler.single_blas_thread else max(1, cpus // options.chains)
        cleanup.enter_context(limited_blas(blas))
        lanes = options.threads or cpus // blas
        if options.executor is None:
            scheduler = Scheduler(lanes if session.target.thread_safe else 1, control, _LOCAL_CHUNK_SECONDS)
        else:
            workers = Workers(options.executor, session.target, processes=lanes, blas_threads=blas)
            self._workers = cleanup.enter_context(workers)
            lanes = max(workers.size, options.chains)
            scheduler = Scheduler(lanes, control, _REMOTE_CHUNK_SECONDS, self_timed=True)
        self._scheduler = cleanup.enter_context(scheduler)

    @property
    def interrupted(self) -> bool:
        return self._control.halted or perf_counter() >= self.until

    def run(self, batch: Batch) -> bool:
        def work(index: int, steps: int, seconds: float) -> int:
            return self._advance(batch, index, steps, seconds, None)

        return self._scheduler.advance(list(map(position, batch.states)), batch.steps, work, self.until)

    def fill(self, chains: Batch, store: Store, draws: int) -> bool:
        """Bring every chain to this many draws; False if that was interrupted."""
        least_lead = 8 if self.session.target.costly else 1000

        def work(chain: int, steps: int, seconds: float) -> int:
            # Chains keep abreast, so that a failure in one leaves most of the draws finished.
            began, steps = perf_counter(), min(steps, max(least_lead, store.counts[chain] // 4))
            added = self._advance(chains, chain, steps, seconds, store)
            self.draw_seconds = (perf_counter() - began) / max(added, 1)
            return added

        return self._scheduler.advance(list(store.counts), draws, work, self.until)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        if self._stopping():
            raise Stopped
        if self._workers is None:
            return call_density(self.session.target, points)
        try:
            return self._workers.call(
                call_density, points, doing="evaluating the model", give_up=self._stopping
            )
        except Abandoned:
            raise Stopped from None

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        def call(item: Any) -> Any:
            with collecting(self._control.collect):
                return function(item)

        if self._workers is None:
            return list(map(function, items))
        with ThreadPoolExecutor(self._workers.size, "batlab-waiting") as threads:
            return list(threads.map(call, items))

    def _stopping(self) -> bool:
        return self._control.halted and not self._control.pausing

    def _advance(self, batch: Batch, index: int, steps: int, seconds: float, store: Store | None) -> int:
        target, state, control = self.session.target, batch.states[index], self._control
        start = position(state)
        if self._workers is None:
            try:
                batch.advance(target, state, steps, store.unwritten(index) if store else None, control.flag)
            finally:  # the draws before a failure are kept
                if store is not None:
                    store.counts[index] += position(state) - start
            return position(state) - start
        doing = f"advancing chain {index}" if store else f"working on task {index} ({self.session.message})"
        task = (
            target.centring,
            batch.advance,
            state,
            steps,
            seconds,
            dict(self.session.columns) if store else None,
        )
        try:
            batch.states[index], rows = self._workers.call(
                _advance_in_worker, *task, doing=doing, give_up=lambda: control.halted
            )
        except Abandoned:
            return 0
        return position(batch.states[index]) - start if store is None else store.append(index, rows)


def _advance_in_worker(
    target: Target,
    centring: np.ndarray,
    advance: Advance,
    state: State,
    steps: int,
    seconds: float,
    columns: dict[str, type] | None,
) -> tuple[State, Buffers]:
    """The state after about `seconds`, and the draws if their `columns` are given."""
    target, parts = target.with_centring(centring), []
    for count in _growing_chunks(steps, seconds):
        out = None if columns is None else empty_buffers(target, columns, count)
        advance(target, state, count, out, stop_flag())
        parts.append(out or {})
    return state, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _growing_chunks(steps: int, seconds: float) -> Iterator[int]:
    """Divide up to `steps` into chunks, ending once the caller has spent `seconds` on them."""
    began, done, count = perf_counter(), 0, 1
    while count > 0:
        yield count
        done, spent = done + count, max(perf_counter() - began, 1e-6)
        count = min(steps - done, 16 * done, round(done * (seconds - spent) / spent))
