"""The list of this process's recent runs."""

import threading
import weakref
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from batlab.execution.run import Run

_LISTED = 20
_KEPT = 5
_KEPT_BYTES = 50_000_000

_lock = threading.RLock()
_listed: list[weakref.ref["Run"]] = []
_kept: list["Run"] = []  # alive although their owners may have dropped them


def runs() -> list["Run"]:
    """This process's recent runs, oldest first, so that ``runs()[-1]`` is the latest.

    The latest run and every unfinished one are always here. Of the others, the last few stay while they
    are small, and up to twenty for as long as you hold their `Run`.
    """
    with _lock:
        return [run for reference in _listed if (run := reference()) is not None]


def register(run: "Run") -> None:
    """List a new run, and let go of old ones."""
    with _lock:
        earlier = runs()
        ended = [old for old in reversed(earlier) if old.ended]
        dropped, size = set(), 0
        for age, old in enumerate(ended):
            size += old.stored_bytes
            if age >= _KEPT or size > _KEPT_BYTES:
                dropped.add(old)
        unlisted = set(ended[_LISTED - 1 :])
        _kept[:] = [*(old for old in earlier if old not in dropped), run]
        _listed[:] = [weakref.ref(old) for old in (*earlier, run) if old not in unlisted]
