"""Breaking into a call of the likelihood that does not end.

Compiled code gives up on a long loop, and hands the point to the plain call, which has no limit.
"""

import ctypes
import sys
import time
from collections.abc import Callable, Iterable
from traceback import walk_stack
from types import FrameType

_PATIENCE_SECONDS = 1.0


class EndlessCall(Exception):
    """Raised inside a plain call that a stop has waited for too long."""

    def __str__(self) -> str:
        return "a call of the likelihood did not end. Look for a loop whose condition never fails."


def break_endless_calls(threads: Iterable[int], is_stopping: Callable[[], bool]) -> None:
    """While the run is stopping, raise EndlessCall in each of its threads that stays in one call."""
    before: dict[int, FrameType | None] = {}
    while is_stopping():
        now = {thread: _call_under_way(thread) for thread in list(threads)}
        for thread, call in now.items():
            if call is not None and call is before.get(thread):
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(EndlessCall)
                )
        before, until = now, time.monotonic() + _PATIENCE_SECONDS
        while is_stopping() and time.monotonic() < until:
            time.sleep(0.005)


def _call_under_way(thread: int) -> FrameType | None:
    """The frame from which this thread has called the likelihood."""
    innermost = sys._current_frames().get(thread)
    frames = (frame for frame, _ in walk_stack(innermost)) if innermost else ()
    return next((f for f in frames if f.f_globals.get("__name__") == "batlab.model.likelihood"), None)
