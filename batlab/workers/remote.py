"""What happens inside a worker: it keeps the Targets it was sent and runs tasks on them."""

import hashlib
import pickle
import threading
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from batlab.workers.blas import limited_blas
from batlab.workers.notices import Notice, gathered

_KEPT = 4  # a pool's workers cannot be told when a run ends, so they keep only the latest Targets
_targets: dict[str, Any] = {}  # by token: pickled until a task needs it
_store_lock = threading.RLock()


@dataclass(frozen=True)
class Ticket:
    """Names a Target, and says how to run it."""

    token: str
    blas_threads: int
    path: str | None = None  # a file holding it, which workers on the same host can read


class Missing(NamedTuple):
    """The reply of a worker that does not hold the Target."""

    address: str | None


class Reply(NamedTuple):
    """A task's value or error, with the warnings it issued."""

    value: Any
    error: BaseException | None
    notices: list[Notice]


def token_of(parcel: bytes) -> str:
    return hashlib.sha256(parcel).hexdigest()


def keep(token: str, target: Any) -> None:
    with _store_lock:
        _targets[token] = _targets.pop(token, target)
        for stale in list(_targets)[:-_KEPT]:
            del _targets[stale]


def forget(token: str) -> None:
    with _store_lock:
        _targets.pop(token, None)


def _read(ticket: Ticket) -> bytes | None:
    try:
        parcel = Path(ticket.path).read_bytes() if ticket.path else None
    except OSError:
        return None
    return parcel if parcel and token_of(parcel) == ticket.token else None


def _find(ticket: Ticket, enclosed: Any) -> Any:
    with _store_lock:
        target = _targets.get(ticket.token) or enclosed or _read(ticket)
        if isinstance(target, bytes):
            target = pickle.loads(target)
            forget(ticket.token)
        if target is not None:
            keep(ticket.token, target)
        return target


def _dask_address() -> str | None:
    try:
        from distributed import get_worker

        return get_worker().address
    except (ImportError, ValueError):
        return None


def _portable(error: BaseException) -> BaseException:
    """The error with its traceback as text, since pickling drops tracebacks and causes."""
    text = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In the worker:\n{text}")
    return error


def perform(ticket: Ticket, enclosed: Any, task: bytes) -> bytes | Missing:
    """Run a pickled (function, arguments) as ``function(target, *arguments)``; return the pickled Reply."""
    notices: dict[Notice, None] = {}
    value = failure = None
    try:
        target = _find(ticket, enclosed)
        if target is None:
            return Missing(None if ticket.path else _dask_address())
        function, arguments = pickle.loads(task)
        with limited_blas(ticket.blas_threads), gathered() as notices:
            value = function(target, *arguments)
    except (Exception, KeyboardInterrupt) as error:
        failure = _portable(error)
    # Process pools use plain pickle, which cannot name an exception class that a notebook defined.
    return cloudpickle.dumps(Reply(value, failure, list(notices)))
