"""A background thread that repeats some work without taking much from the samplers."""

import atexit
import threading
import time
import weakref
from collections.abc import Callable

from batlab.workers.notices import collecting

_timers: weakref.WeakSet["Timer"] = weakref.WeakSet()


class Timer:
    """Calls `tick` until it returns False, and again after each `wake`. An idle timer has no thread.

    Parameters
    ----------
    period
        Seconds between ticks.
    share
        The most of one CPU to use in the long run: costly ticks come less often.
    """

    def __init__(self, tick: Callable[[], bool], *, period: float = 0.0, share: float = 1.0) -> None:
        self._tick, self._period, self._share = tick, period, share
        self._lock = threading.Lock()
        self._woken = threading.Event()
        self._thread: threading.Thread | None = None
        self._closed = False
        _timers.add(self)

    def wake(self) -> None:
        """Tick now, or as soon as the tick in progress is over."""
        with self._lock:
            self._woken.set()
            if self._thread is None and not self._closed:
                self._thread = threading.Thread(target=self._main, name="batlab-timer", daemon=True)
                self._thread.start()

    @property
    def busy(self) -> bool:
        return self._thread is not None

    def join(self, timeout: float | None = None) -> None:
        """Wait until the timer is idle."""
        with self._lock:
            thread = self._thread
        if thread is not None:
            thread.join(timeout)

    def close(self) -> None:
        """Never tick again."""
        self._closed = True
        self._woken.set()

    def _main(self) -> None:
        previous_cost = 0.0
        # A warning from this thread would land in whichever cell happens to be running.
        with collecting(lambda notice: None):
            while True:
                self._woken.clear()
                began = time.thread_time()
                try:
                    again = not self._closed and self._tick()
                except BaseException:
                    self._thread = None
                    raise
                cost = time.thread_time() - began
                with self._lock:
                    if self._closed or not (again or self._woken.is_set()):
                        self._thread = None
                        return
                # The lesser of two, so that one tick that imports or compiles causes no long pause.
                self._woken.wait(max(self._period, min(cost, previous_cost) / self._share))
                previous_cost = cost


@atexit.register
def _close_all() -> None:
    """Let ticks leave compiled code before the interpreter frees it."""
    for timer in list(_timers):
        timer.close()
    for timer in list(_timers):
        timer.join(5.0)
