"""A progress bar for terminals, which short jobs never show."""

import sys
import threading
import time
from functools import cache
from typing import Any, Self, TextIO

QUIET_SECONDS = 0.5
_LOG_SECONDS = 30.0  # between lines when the output is a log file, where nothing can be overwritten


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel."""
    if "ipykernel" not in sys.modules or "IPython" not in sys.modules:
        return False
    return getattr(sys.modules["IPython"].get_ipython(), "kernel", None) is not None


def status_stream() -> TextIO | None:
    """Where to tell how a job goes: standard error, except in Jupyter, which paints that red."""
    return sys.stdout if in_notebook() else sys.stderr


@cache
def _bar_class() -> Any:
    from tqdm.std import tqdm

    class ThreadlessBar(tqdm):
        monitor_interval = 0

    ThreadlessBar.set_lock(threading.RLock())  # tqdm's own lock starts a multiprocessing helper
    return ThreadlessBar


class Bar:
    """Shows how far a job has come, once it has lasted half a second."""

    def __init__(self, enabled: bool = True) -> None:
        self._stream: Any = status_stream()
        self._enabled = enabled and self._stream is not None
        self._next_time = time.monotonic() + QUIET_SECONDS
        self._bar: Any = None

    def show(self, message: str, done: int = 0, total: int | None = None) -> None:
        """Report that `done` of `total` units are finished."""
        now = time.monotonic()
        if not self._enabled or now < self._next_time:
            return
        redraws = self._stream.isatty() or in_notebook()
        self._next_time = now + (0.1 if redraws else _LOG_SECONDS)
        if self._bar is not None and (self._bar.total != total or done < self._bar.n):
            self.close()
        if self._bar is None:
            layout = "{desc}: {percentage:3.0f}%|{bar}| {n:,}/{total:,} [{elapsed}<{remaining}]"
            layout = layout if total else "{desc} [{elapsed}]"
            self._bar = _bar_class()(
                desc=message, initial=done, total=total, bar_format=layout, leave=False, file=self._stream
            )
        else:
            self._bar.n = done
            self._bar.set_description_str(message)

    def close(self) -> None:
        """Clear the bar."""
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
