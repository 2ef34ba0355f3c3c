"""Keeping the threads of BLAS libraries within the CPU quota while chains run."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

_lock = threading.Lock()
_limits: list[int] = []
_originals: dict[str, tuple[Any, int]] = {}


@lru_cache(maxsize=1)
def _libraries(modules_loaded: int) -> list[Any]:
    """The loaded BLAS libraries. The scan takes milliseconds, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _apply() -> None:
    for library, original in _originals.values():
        # Recent threadpoolctl lets OpenBLAS be set only by the thread that claimed it first.
        unclaim = getattr(library, "clear_controlling_thread", lambda force: None)
        unclaim(force=True)
        library.set_num_threads(min([original, *_limits]))
        unclaim(force=True)
    if not _limits:
        _originals.clear()


@contextmanager
def limited_blas(threads: int) -> Iterator[None]:
    """Lower every BLAS library to `threads`.

    For some libraries the setting is process-wide, so overlapping uses share it. For others it belongs to
    the calling thread, so every working thread must make this call.
    """
    with _lock:
        for library in _libraries(len(sys.modules)):
            if library.filepath not in _originals and library.num_threads:
                _originals[library.filepath] = (library, library.num_threads)
        _limits.append(threads)
        _apply()
    try:
        yield
    finally:
        with _lock:
            _limits.remove(threads)
            _apply()
