"""One interface to Dask clients, `concurrent.futures` executors and local processes."""

import pickle
import secrets
import signal
import sys
import tempfile
import threading
from collections.abc import Callable
from concurrent import futures
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import cloudpickle
import numpy as np

from batlab.cpus import available_cpus
from batlab.errors import ModelError
from batlab.workers import notices, remote

if TYPE_CHECKING:
    from batlab.model.target import Target

_ATTEMPTS = 20  # at finding a worker that holds the Target, while workers come and go
_WATCH_SECONDS = 0.1


class Abandoned(Exception):
    """A task was given up before a worker answered."""


def _is_dask(executor: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def check_executor(executor: Any) -> None:
    """Raise unless `Workers` can use this."""
    if executor != "processes" and not callable(getattr(executor, "submit", None)):
        kind = ValueError if isinstance(executor, str) else TypeError
        raise kind(
            f'executor must be "processes", a Dask client or a concurrent.futures executor, not {executor!r}.'
        )


def fork_now(executor: Any) -> None:
    """Have a process pool start its workers, if it has not, before our threads hold locks they would copy."""
    if isinstance(executor, futures.ProcessPoolExecutor):
        executor.submit(int)


def _pickled(target: "Target") -> bytes:
    try:
        return cloudpickle.dumps(target)
    except Exception as error:
        raise ModelError(
            f"The model cannot be sent to other processes: {error}. Open files, locks and ctypes libraries "
            "do not travel: create them in a module that the likelihood imports, or leave out executor=."
        ) from error


class Workers:
    """An executor's workers, each of which receives the Target once.

    Parameters
    ----------
    executor
        A Dask client, a `concurrent.futures` executor, or ``"processes"`` for a pool of our own.
    target
        What every task works on.
    processes
        The size of our own pool; by default one per CPU.
    blas_threads
        The most BLAS threads a task may use.
    """

    def __init__(
        self,
        executor: Any,
        target: "Target",
        *,
        processes: int | None = None,
        blas_threads: int = 1,
    ) -> None:
        check_executor(executor)
        fork_now(executor)
        self._dask = _is_dask(executor)
        self._shares_memory = isinstance(executor, futures.ThreadPoolExecutor)
        self._parcel: Any = target
        if not self._shares_memory:
            self._parcel = _pickled(target)
        self._delivery_lock = threading.Lock()
        self._deliveries: dict[str, int] = {}
        token = secrets.token_hex(16) if self._shares_memory else remote.token_of(self._parcel)
        with ExitStack() as cleanup:
            path = None
            if self._shares_memory:
                cleanup.callback(remote.forget, token)
            elif self._dask:
                cleanup.callback(self._clear_dask_workers)
            else:
                path = self._publish(cleanup)
            if executor == "processes":
                executor = self._start_processes(processes or available_cpus(), cleanup)
            self._executor = executor
            # Dask's own futures race when a wait times out.
            self._submit = executor.get_executor(pure=False).submit if self._dask else executor.submit
            self._ticket = remote.Ticket(token, blas_threads, path)
            self._cleanup = cleanup.pop_all()

    @property
    def size(self) -> int:
        """How many tasks can run at once, as far as the executor tells."""
        if self._dask:
            return max(1, sum(self._executor.nthreads().values()))
        return getattr(self._executor, "_max_workers", None) or available_cpus()

    def call(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        doing: str,
        give_up: Callable[[], bool] = lambda: False,
    ) -> Any:
        """Run ``function(target, *arguments)`` on a worker and wait for its value.

        `doing` completes "A worker died while ...". Once `give_up()` is true, raises Abandoned.
        """
        enclosed = self._parcel if self._shares_memory else None
        task = cloudpickle.dumps(
            (function, arguments), protocol=4
        )  # opaque to Dask, and arrays stay writable
        for _ in range(_ATTEMPTS):
            deliveries = dict(self._deliveries)
            answer = self._exchange((remote.perform, self._ticket, enclosed, task), doing, give_up)
            if not isinstance(answer, remote.Missing):
                break
            if self._dask and answer.address:
                self._deliver(answer.address, deliveries.get(answer.address, 0))
            else:
                enclosed = self._parcel
        else:
            raise RuntimeError(f"No worker kept the model long enough for {doing}. Start fewer runs at once.")
        reply = pickle.loads(answer)
        for notice in reply.notices:
            notices.report(notice)
        if reply.error is not None:
            raise reply.error
        return reply.value

    def share_out(self, function: Callable[..., np.ndarray], points: np.ndarray) -> np.ndarray:
        """``function(target, points)``, with the rows divided among the workers."""
        parts = np.array_split(points, max(1, min(len(points), self.size)))
        ended = threading.Event()

        def evaluate(part: np.ndarray) -> np.ndarray:
            return self.call(function, part, doing="evaluating the model", give_up=ended.is_set)

        with futures.ThreadPoolExecutor(len(parts)) as waiters:
            try:
                return np.concatenate(list(waiters.map(evaluate, parts)))
            finally:
                ended.set()

    def close(self) -> None:
        """Release the Target, and end the processes that we started."""
        self._cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _exchange(self, task: tuple[Any, ...], doing: str, give_up: Callable[[], bool]) -> Any:
        try:
            future = self._submit(*task)
            while True:
                try:
                    return future.result(timeout=_WATCH_SECONDS)
                except TimeoutError:
                    if future.done():
                        return future.result()
                    if give_up():
                        future.cancel()
                        raise Abandoned from None
        except Abandoned:
            raise
        except (Exception, futures.CancelledError) as error:
            raise RuntimeError(
                f"A worker died or the executor failed while {doing} ({type(error).__name__}). Look for a "
                "crash in the likelihood or a lack of memory; with checkpoint=, resume() carries on."
            ) from error

    def _publish(self, cleanup: ExitStack) -> str | None:
        """Put the Target where local workers can fetch it, since a pool cannot address one worker."""
        try:
            folder = cleanup.enter_context(
                tempfile.TemporaryDirectory(prefix="batlab-", ignore_cleanup_errors=True)
            )
            path = Path(folder) / "target"
            path.write_bytes(self._parcel)
        except OSError:
            return None
        return str(path)

    def _start_processes(self, count: int, cleanup: ExitStack) -> Any:
        from loky import ProcessPoolExecutor

        # Ctrl-C reaches every process of a terminal, but only the parent should act on it.
        pool = ProcessPoolExecutor(count, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
        cleanup.callback(pool.shutdown, kill_workers=True)
        return pool

    def _deliver(self, address: str, deliveries_seen: int) -> None:
        with self._delivery_lock:
            if self._deliveries.get(address, 0) == deliveries_seen:  # else another thread just did it
                with suppress(OSError):  # the worker has died since, and the task goes elsewhere
                    self._executor.run(remote.keep, self._ticket.token, self._parcel, workers=[address])
                self._deliveries[address] = deliveries_seen + 1

    def _clear_dask_workers(self) -> None:
        if self._deliveries and self._executor.status == "running":
            with suppress(OSError):
                self._executor.run(remote.forget, self._ticket.token, on_error="ignore")
