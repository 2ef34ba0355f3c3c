"""Locks that let one thread at a time call a function of the user's."""

import os
import threading
from typing import Any
from weakref import WeakValueDictionary


class FairLock:
    """A lock that a busy sampler cannot take back while another thread waits for it."""

    def __init__(self) -> None:
        self._queue, self._lock = threading.Lock(), threading.Lock()

    def __enter__(self) -> None:
        with self._queue:
            self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        if self._lock.locked():  # not if the function itself forked, and this is the child
            self._lock.release()


_LOCKS: WeakValueDictionary[Any, FairLock] = WeakValueDictionary()
_REGISTRY = threading.Lock()


def _release_all() -> None:
    """A forked child has none of the threads that held the locks."""
    global _REGISTRY
    _REGISTRY = threading.Lock()
    for lock in list(_LOCKS.values()):
        FairLock.__init__(lock)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_all)


def lock_for(function: Any) -> FairLock:
    """One lock for all copies of a function, so that two runs do not call it at once either."""
    function = getattr(function, "func", function)
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", type(function))
    with _REGISTRY:
        return _LOCKS.setdefault(code, FairLock())
