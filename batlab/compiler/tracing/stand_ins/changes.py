"""Notice what the user's code changes in the copies of its own objects."""

import operator
from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np

from batlab.usercode.parts import SEQUENCES, named_contents

from ..dispatch import ATOMS, unwrap
from ..session import Path
from ..values import Operand, Symbolic, lift

_ABSENT = object()


class Watch:
    """The copies that the user's code could change, with what each held at first."""

    def __init__(self) -> None:
        self._named: list[tuple[Any, str, list[dict]]] = []
        self._sequences: list[tuple[Collection, str, list]] = []

    def add(self, copy: Any, name: str, initial: list[dict] | None = None) -> None:
        self._named.append((copy, name, initial or list(map(dict, named_contents(copy, name)))))
        if isinstance(copy, SEQUENCES):
            self._sequences.append((copy, name, list(copy)))

    def changes(self, path: Path) -> dict[tuple[int, str], Any]:
        """A comparable description of each value that has been replaced, by its place and name."""
        changed: dict[tuple[int, str], Any] = {}
        for copy, name, contents in self._named:
            for live, initial in zip(named_contents(copy, name), contents):
                for key in [*live, *(key for key in initial if key not in live)]:
                    if live.get(key, _ABSENT) is not initial.get(key, _ABSENT):
                        changed[id(initial), str(key)] = _describe(live.get(key))
        for items, name, first in self._sequences:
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
    if isinstance(value, Operand):
        return type(value).__name__
    attributes = getattr(value, "__dict__", {})
    plain = {key: item for key, item in attributes.items() if type(item) in ATOMS}
    return type(value).__name__, _describe(plain, depth + 1) if depth < 8 else None
