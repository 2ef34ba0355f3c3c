"""A list of recent runs that keeps few of them alive."""

import threading
import weakref
from typing import Generic, Protocol, TypeVar

_LISTED = 20
_KEPT = 5
_KEPT_BYTES = 50_000_000


class _Listable(Protocol):
    @property
    def ended(self) -> bool: ...

    @property
    def stored_bytes(self) -> int: ...


Item = TypeVar("Item", bound=_Listable)


class Recent(Generic[Item]):
    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._listed: list[weakref.ref[Item]] = []
        self._kept: list[Item] = []  # alive although their owners may have dropped them

    def all(self) -> list[Item]:
        with self._lock:
            return [run for reference in self._listed if (run := reference()) is not None]

    def add(self, run: Item) -> None:
        """List a new run, and let go of old ones."""
        with self._lock:
            earlier = self.all()
            ended = [old for old in reversed(earlier) if old.ended]
            dropped, size = set(), 0
            for age, old in enumerate(ended):
                size += old.stored_bytes
                if age >= _KEPT or size > _KEPT_BYTES:
                    dropped.add(old)
            unlisted = set(ended[_LISTED - 1 :])
            self._kept = [*(old for old in earlier if old not in dropped), run]
            self._listed = [weakref.ref(old) for old in (*earlier, run) if old not in unlisted]
