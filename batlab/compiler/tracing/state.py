"""Notice what the user's code changes in the copies of its own objects."""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Callable, Collection, Mapping
from types import CellType
from typing import Any

import numpy as np

from .dispatch import ATOMS, unwrap
from .operand import Operand
from .session import Path
from .symbolic import Symbolic, lift

_ABSENT = object()


class Watch:
    """The copied containers, with what each held at first."""

    def __init__(self) -> None:
        self._mappings: list[tuple[Callable[[], Mapping], dict]] = []
        self._sequences: list[tuple[Collection, list, str]] = []

    def mapping(self, live: Mapping, initial: dict) -> None:
        self._mappings.append((lambda: live, initial))

    def cell(self, cell: CellType, name: str) -> None:
        self._mappings.append((lambda: {name: cell.cell_contents}, {name: cell.cell_contents}))

    def slots(self, instance: Any, names: list[str]) -> None:
        def read() -> dict:
            return {name: getattr(instance, name, None) for name in names}

        self._mappings.append((read, read()))

    def sequence(self, live: Collection, name: str) -> None:
        self._sequences.append((live, list(live), name))

    def changes(self, path: Path) -> dict[tuple[int, str], Any]:
        """A comparable description of each value that has been replaced, by its place and name."""
        changed: dict[tuple[int, str], Any] = {}
        for read, initial in self._mappings:
            live = read()
            for key in [*live, *(key for key in initial if key not in live)]:
                if live.get(key, _ABSENT) is not initial.get(key, _ABSENT):
                    changed[id(initial), str(key)] = _describe(live.get(key))
        for items, first, name in self._sequences:
            if len(items) != len(first) or not all(map(operator.is_, items, first)):
                changed[id(items), name] = _describe(list(items))
        for identity, (_, storage, borrowed) in path.written.items():
            if borrowed:
                changed[identity, "an array that it writes to"] = storage.read(storage.cells).key
        return changed


def _describe(value: Any, depth: int = 0) -> Any:
    if type(value) in ATOMS:
        return repr(value)
    if depth < 8 and isinstance(value, list | tuple | deque):
        return [_describe(item, depth + 1) for item in value]
    if depth < 8 and isinstance(value, dict):
        return _describe(list(value.items()), depth + 1)
    value = unwrap(value)
    if isinstance(value, Symbolic) or (isinstance(value, np.ndarray) and value.dtype.kind in "fiub"):
        return lift(value).node.key
    # What else is stored matters only if it is read, and then the second call's result differs.
    return type(value).__name__ if isinstance(value, Operand) else _describe_object(value, depth)


def _describe_object(value: Any, depth: int) -> Any:
    attributes = getattr(value, "__dict__", {})
    plain = {key: item for key, item in attributes.items() if type(item) in ATOMS}
    return type(value).__name__, _describe(plain, depth + 1) if depth < 8 else None
