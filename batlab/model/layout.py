"""How a prior's named entries map to flat columns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

Role = Literal["free", "fixed", "derived"]


@dataclass(frozen=True)
class Entry:
    """One named scalar or array."""

    name: str
    shape: tuple[int, ...] = ()
    role: Role = "free"
    period: tuple[float, float] | None = None  # (low, high) of an angle
    simplex: bool = False  # the last axis sums to one, so its last element is not a dimension

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def flat_names(self) -> list[str]:
        if not self.shape:
            return [self.name]
        return [f"{self.name}[{','.join(map(str, index))}]" for index in np.ndindex(self.shape)]


@dataclass(frozen=True)
class Layout:
    """Entries in the order written; each takes `size` consecutive columns, in C order."""

    entries: tuple[Entry, ...]

    @cached_property
    def names(self) -> list[str]:
        """The flat name of each column."""
        return [name for entry in self.entries for name in entry.flat_names]

    @cached_property
    def column_entries(self) -> list[Entry]:
        """The entry that each column belongs to."""
        return [entry for entry in self.entries for _ in range(entry.size)]

    @cached_property
    def slices(self) -> dict[str, slice]:
        """The columns of each entry."""
        return consecutive({entry.name: entry.shape for entry in self.entries})

    @property
    def size(self) -> int:
        return len(self.column_entries)

    def columns(self, *roles: Role) -> np.ndarray:
        """The indices of the columns with one of these roles."""
        return np.flatnonzero([entry.role in roles for entry in self.column_entries])

    def point(self, row: np.ndarray) -> dict[str, Any]:
        """One row as a dict of floats and fresh arrays."""
        parts = ((entry, row[self.slices[entry.name]]) for entry in self.entries)
        return {e.name: part.reshape(e.shape).copy() if e.shape else float(part[0]) for e, part in parts}


def consecutive(shapes: dict[str, tuple[int, ...]]) -> dict[str, slice]:
    """The slices of arrays laid end to end."""
    start = 0
    return {name: slice(start, start := start + math.prod(shape)) for name, shape in shapes.items()}
