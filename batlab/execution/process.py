"""What becomes of running jobs when the process exits or forks."""

import atexit
import os
import sys
import threading
import weakref
from traceback import walk_stack

from batlab.execution.driver import Driver

_PATIENCE_SECONDS = 10.0
drivers: weakref.WeakSet[Driver] = weakref.WeakSet()
_paused_for_fork: list[Driver] = []


@atexit.register
def _stop_all() -> None:
    """Let runs write their checkpoints and leave compiled code before the interpreter frees it."""
    alive = list(drivers)
    for driver in alive:
        driver.request("stopped", only_if_working=True)
    for driver in alive:
        driver.wait_until_idle(_PATIENCE_SECONDS)


def _pause_all() -> None:
    """A forked child has no threads, so a lock that one held, be it numba's or an import's, stays locked."""
    if threading.current_thread().name.startswith("batlab-"):  # the likelihood itself forks
        return
    busy = [driver for driver in list(drivers) if driver.outcome is None]
    _paused_for_fork[:] = [driver for driver in busy if driver.is_working]
    for driver in _paused_for_fork:
        driver.request("paused", only_if_working=True)
    for driver in busy:
        # A call of the user's code may take hours, and holds none of those locks.
        while not driver.wait_until_idle(0.1) and not _waits_for_user_code():
            pass


def _waits_for_user_code() -> bool:
    """Whether one of our threads is inside the likelihood, and none is importing or compiling."""
    ours = {thread.ident for thread in threading.enumerate() if thread.name.startswith("batlab-")}
    stacks = [walk_stack(frame) for ident, frame in sys._current_frames().items() if ident in ours]
    modules = {str(frame.f_globals.get("__name__")) for stack in stacks for frame, _ in stack}
    locking = ("importlib", "numba", "llvmlite", "batlab.compiler.llvm", "batlab.compiler.program")
    return not any(module.startswith(locking) for module in modules) and "batlab.model.likelihood" in modules


def _resume_all() -> None:
    while _paused_for_fork:
        _paused_for_fork.pop().request(None)


def _disown_all() -> None:
    drivers.clear()
    _paused_for_fork.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_pause_all, after_in_parent=_resume_all, after_in_child=_disown_all)
