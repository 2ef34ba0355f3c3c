"""A run in the background: its life cycle, and the handle that users steer it by."""

import inspect
import itertools
import math
import warnings
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any, Self

import batlab
from batlab.errors import ConvergenceWarning
from batlab.execution import process
from batlab.execution.driver import Driver
from batlab.execution.jobs.base import Job
from batlab.execution.recent import Recent
from batlab.progress import Bar, in_notebook
from batlab.results import Samples
from batlab.settings import whole_number
from batlab.workers.notices import Notice

_REFRESH_SECONDS = 0.1
_ids = itertools.count(1)
_PATIENCE_SECONDS = 1.0  # how long pause and stop wait for the likelihood call in progress


@dataclass(frozen=True)
class Progress:
    """Where a run stands. `draws` and `total` are per chain; the times are in seconds."""

    status: str
    message: str
    draws: int
    total: int | None
    elapsed: float
    seconds_left: float | None


class Run:
    """Sampling that goes on in the background. `batlab.start` and `batlab.resume` return one.

    Attributes
    ----------
    id, name
        A number that is unique in this process, and a label made from it.
    algorithm, seed, target
        What is sampled, and how.
    layout
        The columns of the draws.
    blocking
        Whether `batlab.sample` is waiting for this run.
    """

    def __init__(
        self,
        job: Job,
        *,
        blocking: bool = False,
        progress: bool = True,
        listed: bool = True,
        notices: Iterable[Notice] = (),
    ) -> None:
        self.id = next(_ids)
        self.name = f"Run {self.id} ({type(job.algorithm).__name__})"
        self.algorithm, self.seed, self.target = job.algorithm, job.options.seed, job.source
        self.layout = job.layout
        self.blocking = blocking
        self._shows_progress = progress
        self._job = job
        self._driver = Driver(job)
        for notice in notices:
            self._driver.control.collect(notice)
        self._issued: set[object] = set()
        process.drivers.add(self._driver)
        self._listed = listed
        if listed:
            _recent.add(self)

    @property
    def status(self) -> str:
        """One of "tuning", "sampling", "paused", "done", "stopped" and "failed"."""
        return self._driver.outcome or ("tuning" if self._job.status().tuning else "sampling")

    @property
    def ended(self) -> bool:
        """Whether the run is done, stopped or failed."""
        return self._driver.ended

    @property
    def extendable(self) -> bool:
        """Whether `extend` can add draws."""
        return self._job.extendable and self.error is None

    @property
    def error(self) -> BaseException | None:
        """Why the run failed, with its traceback."""
        return self._driver.error

    @property
    def messages(self) -> list[str]:
        """The run's warnings so far, the likelihood's own among them."""
        return [*self.notices, *filter(None, [self._driver.warning])]

    @property
    def notices(self) -> list[str]:
        """The `messages` that are not findings on the draws."""
        notices = list(self._driver.control.notices)
        return list(dict.fromkeys(f"{notice.category.__name__}: {notice.text}" for notice in notices))

    @property
    def stored_bytes(self) -> int:
        """The size of the values of the finished draws."""
        return 8 * self._job.status().draws * self._job.options.chains * self.layout.size

    def progress(self) -> Progress:
        """The status, the draws finished and an estimate of the time left."""
        status, stage = self.status, self._job.status()
        left = None
        if status == "sampling":
            left = min(self._job.seconds_left(), self._driver.seconds_allowed())
        message = stage.message if status in ("tuning", "sampling") else status
        elapsed = self._driver.elapsed()
        return Progress(
            status, message, stage.draws, stage.total, elapsed, None if left == math.inf else left
        )

    def pause(self) -> None:
        """Halt until `resume`. The draws will be those of a run that never paused."""
        self._driver.request("paused")
        self._driver.wait_until_idle(_PATIENCE_SECONDS)

    def resume(self) -> None:
        """Go on after `pause`."""
        self._driver.request(None)
        self._announce()

    def stop(self, *, wait: bool = False) -> None:
        """End the run once the likelihood call in progress returns, keeping the finished draws.

        Returns when it has ended or after a second, or with `wait` only when it has ended.
        """
        self._driver.request("stopped")
        while not self._driver.wait_until_idle(_PATIENCE_SECONDS) and wait:
            pass
        self._announce()

    def extend(self, draws: int) -> Self:
        """Add `draws` per chain: to the plan of an unfinished run, or to what a done or stopped one has.

        The draws are those of a run that was this long from the start. Returns the run itself.
        """
        self._driver.extend(whole_number("draws", draws))
        self._announce()
        return self

    def snapshot(self) -> Samples:
        """The draws that every chain has finished so far; none while tuning. They are not copied."""
        result = self._driver.result
        return self._job.samples() if result is None else result

    def result(self, timeout: float | None = None) -> Samples:
        """Wait for the run to end, then issue its warnings and return its draws, or raise its error.

        Raises TimeoutError after `timeout` seconds, leaving the run going.
        """
        deadline = math.inf if timeout is None else perf_counter() + timeout

        def wait(seconds: float) -> bool:
            if self._driver.wait_until_ended(min(seconds, deadline - perf_counter())):
                return True
            if perf_counter() >= deadline:
                raise TimeoutError(f"{self.name} is still {self.status} after {timeout:g} s.")
            return False

        self._watch(wait)
        if self._driver.interrupted:
            self._driver.interrupted = False
            raise KeyboardInterrupt
        self._issue_warnings()
        if self.error is not None:
            raise self.error
        return self.snapshot()

    def __await__(self) -> Generator[Any, None, Samples]:
        import asyncio

        loop, ended = asyncio.get_running_loop(), asyncio.Event()

        def wake() -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(ended.set)

        self._driver.when_ended(wake)
        yield from ended.wait().__await__()
        return self.result()

    def __repr__(self) -> str:
        now = self.progress()
        planned = f" of {now.total:,}" if now.total not in (None, now.draws) else ""
        return f"<{self.name}: {now.message}, {now.draws:,}{planned} draws per chain>"

    def _repr_mimebundle_(self, **options: Any) -> Any:
        return _notebook("display_run")(self) if in_notebook() else {"text/plain": repr(self)}

    def _ipython_display_(self) -> None:
        show: Callable[[Run], Any] = _notebook("show_run") if in_notebook() else print
        show(self)

    def _watch(self, wait: Callable[[float], bool]) -> None:
        """Call ``wait(seconds)`` until it is true, showing the progress meanwhile."""
        if wait(_REFRESH_SECONDS):
            return
        if self._shows_progress and self.blocking and in_notebook():
            with _notebook("notebook_progress")(self):
                while not wait(_REFRESH_SECONDS):
                    pass
            return
        with Bar(self._shows_progress and (self.status == "paused" or not in_notebook())) as bar:
            while not wait(_REFRESH_SECONDS):
                now = self.progress()
                if now.status == "paused":
                    bar.show("waiting for a paused run; it goes on after run.resume()")
                else:
                    bar.show(now.message, now.draws, now.total if now.status == "sampling" else None)

    def _announce(self) -> None:
        if self._listed and in_notebook():
            _notebook("announce_run")(self)

    def _issue_warnings(self) -> None:
        for notice in list(self._driver.control.notices):
            if notice not in self._issued:
                self._issued.add(notice)
                warnings.warn_explicit(*notice)
        text = self._driver.warning
        if text is not None and text not in self._issued and self._job.options.on_failure != "ignore":
            self._issued.add(text)
            warnings.warn(text, ConvergenceWarning, stacklevel=_depth_of_caller())


_recent: Recent[Run] = Recent()


def runs() -> list[Run]:
    """This process's recent runs, oldest first, so that ``runs()[-1]`` is the latest.

    The latest run and every unfinished one are always here. Of the others, the last few stay while they
    are small, and up to twenty for as long as you hold their `Run`.
    """
    return _recent.all()


def _notebook(name: str) -> Callable[[Run], Any]:
    """The notebook's way of doing `name` to a run. The package supplies it, as a Run knows no widget."""
    return batlab._display_hook(name)  # type: ignore[attr-defined]  # private, so not in the stub


def _depth_of_caller() -> int:
    """The `stacklevel` of the first frame outside this package."""
    package, frame, depth = str(Path(__file__).parents[1]), inspect.currentframe(), 0
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, depth = frame.f_back, depth + 1
    return depth
