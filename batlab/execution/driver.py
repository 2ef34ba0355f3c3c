"""The thread behind a Run. It lives only while there is work, so a paused or ended run has none."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

from batlab.errors import ConvergenceError, ModelError
from batlab.execution.control import Control
from batlab.execution.interrupts import EndlessCall, break_endless_calls
from batlab.execution.jobs.base import Job
from batlab.results import Samples
from batlab.results.findings import runs as found
from batlab.results.findings.finding import Finding, doubts_in, texts
from batlab.workers.notices import collecting


class Driver:
    """Carries out requests on a job.

    Attributes
    ----------
    outcome
        None while working, else "paused", "done", "stopped" or "failed".
    result, warning, error
        What an ended run leaves.
    """

    def __init__(self, job: Job) -> None:
        self.control = Control()
        self.outcome: str | None = "paused"
        self.result: Samples | None = None
        self.warning: str | None = None
        self.error: BaseException | None = None
        self.interrupted = False  # by a KeyboardInterrupt that the waiting thread has yet to get
        self._job = job
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._watchdog: threading.Thread | None = None
        self._wish: str | None = None  # "paused", "stopped" or "timeout"; None to work on
        self._extensions: list[tuple[int, bool]] = []
        self._callbacks: list[Callable[[], None]] = []
        self._clock = (0.0, math.nan)  # the seconds worked before the present stretch, and when that began
        self._time_limit = job.options.max_time or math.inf

    @property
    def ended(self) -> bool:
        return self.outcome in ("done", "stopped", "failed")

    @property
    def is_working(self) -> bool:
        """Whether it works, and has not been asked to halt."""
        return self.outcome is None and self._wish is None

    def elapsed(self) -> float:
        """Seconds of work; pauses do not count."""
        before, began = self._clock
        return before if math.isnan(began) else before + perf_counter() - began

    def seconds_allowed(self) -> float:
        """What is left of `max_time`."""
        return max(0.0, self._time_limit - self.elapsed())

    def request(self, wish: str | None, *, only_if_working: bool = False) -> None:
        """Ask for "paused" or "stopped", or with None for work. A stop cannot be taken back."""
        with self._changed:
            if self.ended or self._wish in ("stopped", "timeout") or (only_if_working and self.outcome):
                return
            self._wish = wish
            if wish is not None:
                self.control.pausing = wish == "paused"
                self.control.halt()
            if wish in ("stopped", "timeout") and self.outcome is None and self._job.has_quick_calls:
                arguments = self.control.threads, lambda: self.outcome is None and self._wish == wish
                self._watchdog = threading.Thread(target=break_endless_calls, args=arguments, daemon=True)
                self._watchdog.start()
            if self.outcome == "paused" and wish != "paused":
                self._launch()

    def extend(self, draws: int) -> None:
        with self._changed:
            if self.error is not None:
                raise RuntimeError("A failed run cannot be extended; see run.error.") from self.error
            self._job.check_extension(draws + sum(pending for pending, _ in self._extensions))
            was_stopped = self._wish in ("stopped", "timeout")
            self._extensions.append((draws, was_stopped))
            if was_stopped or self.ended:
                self._wish = None
                self._time_limit = self.elapsed() + (self._job.options.max_time or math.inf)
            if self.outcome is None:
                self.control.halt()
            elif self.ended:
                self._launch()
            else:
                self._apply_extensions()

    def when_ended(self, callback: Callable[[], None]) -> None:
        with self._changed:
            if self.ended:
                callback()
            else:
                self._callbacks.append(callback)

    def wait_until_idle(self, seconds: float) -> bool:
        return self._wait(lambda: self.outcome is not None, seconds)

    def wait_until_ended(self, seconds: float) -> bool:
        return self._wait(lambda: self.ended, seconds)

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        with self._changed:
            if not self._changed.wait_for(condition, max(seconds, 0.0)):
                return False
            threads = self._thread, self._watchdog
        for thread in filter(None, threads):
            thread.join()
        return True

    def _launch(self) -> None:
        thread = threading.Thread(target=self._main, name="batlab-run", daemon=True)
        self._thread, self._clock = thread, (self.elapsed(), perf_counter())
        self.outcome = self.result = self.warning = None
        thread.start()

    def _apply_extensions(self) -> None:
        while self._extensions:
            draws, from_finished = self._extensions.pop(0)
            self._job.extend(draws, from_finished=from_finished)

    def _main(self) -> None:
        self.control.threads.clear()
        self.control.threads.add(threading.get_ident())
        with collecting(self.control.collect):
            try:
                while not self._take_turn():
                    pass
            except BaseException as error:
                self._fail(error)

    def _take_turn(self) -> bool:
        """Work until halted or finished. True once the run has settled, with no newer request waiting."""
        job = self._job
        with self._changed:
            self._apply_extensions()
            if working := self._wish is None:
                self.control.release()
        if working and not job.finished:
            self._work()
        with self._changed:
            wish = self._wish
            if self._extensions or (wish is None and not job.finished):
                return False
        job.wrap_up(self.control)
        outcome = "done" if job.finished else "paused" if wish == "paused" else "stopped"
        result, warning = (None, None) if outcome == "paused" else self._judge(wish)
        with self._changed:
            if self._extensions or (self._wish != wish and not job.finished):
                return False
            self.result, self.warning = result, warning
            self._wish = None if job.finished else wish
            self._settle(outcome)
        return True

    def _work(self) -> None:
        try:
            with self._alarm():
                self._job.work(self.control)
        except KeyboardInterrupt:  # from the likelihood, or from a worker that the terminal's Ctrl-C reached
            self.interrupted = self._wish != "stopped"
            self.request("stopped")
        except EndlessCall as error:
            self.control.warn(
                f"The run was stopped while {error} {' '.join(getattr(error, '__notes__', ()))}"
            )
        except Exception as error:
            if self._wish != "stopped" or isinstance(error, ModelError):
                raise
            # Ctrl-C also ends the programs that a likelihood runs, which is no reason to fail.
            self.control.warn(f"While the run was stopping: {error!r}")

    @contextmanager
    def _alarm(self) -> Iterator[None]:
        """Halt the work when `max_time` is up."""
        if self._time_limit == math.inf:
            yield
            return
        alarm = threading.Timer(min(self.seconds_allowed(), threading.TIMEOUT_MAX), self.request, ["timeout"])
        alarm.name = "batlab-alarm"
        alarm.start()
        try:
            yield
        finally:
            alarm.cancel()
            alarm.join()

    def _judge(self, wish: str | None) -> tuple[Samples, str | None]:
        """The run's draws and what to warn of. Whoever stopped a run knows that it is unfinished."""
        job, status, max_time = self._job, self._job.status(), self._job.options.max_time or math.inf
        doubts: tuple[Finding, ...] = ()
        if job.finished:
            samples = job.samples()
            doubts = doubts_in(samples.verdict.findings)
        elif wish == "stopped":
            samples = job.samples()
        elif (enough := job.enough_draws(found.time_limit_reached(max_time, status.draws))) is not None:
            samples = enough
        else:
            doubts = (found.out_of_time(max_time, None if status.tuning else status.draws),)
            samples = job.samples(*doubts)
        warnings = [finding for finding in samples.provenance.findings if finding.severity == "warning"]
        text = "\n".join(texts([*doubts, *warnings]))
        if not doubts:
            return samples, text or None
        if job.options.on_failure == "raise":
            raise ConvergenceError(f"{text}\nThe draws are in batlab.runs()[-1].snapshot().")
        return samples, f"These draws may not be trustworthy.\n{text}"

    def _fail(self, error: BaseException) -> None:
        result = None
        try:
            self._job.wrap_up(self.control, failed=True)
            doubts = [] if isinstance(error, ConvergenceError) else [found.run_failed(repr(error))]
            result = self._job.samples(*doubts)
        except Exception as another:
            error.add_note(f"Saving the finished draws failed too: {another!r}")
        with self._changed:
            self.error, self.result = error, result
            self._settle("failed")

    def _settle(self, outcome: str) -> None:
        self._clock, self.outcome = (self.elapsed(), math.nan), outcome
        self._changed.notify_all()
        while self.ended and self._callbacks:
            self._callbacks.pop()()
