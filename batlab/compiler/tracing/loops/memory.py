"""An array that a loop fills as it goes, such as ``x[t] = f(x[t - 1])``, without a copy of it at each step.

All positions are known, so it is known which earlier step wrote what a step reads. The recent values pass
from step to step as a small state, and the array is put together from the stacked values afterwards.
"""

from typing import NamedTuple

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node

from ..session import current, refuse
from .steps import Steps

_ZERO = B.constant(0.0)


class Address(NamedTuple):
    """The cells `offsets[t] + pattern` at step t."""

    offsets: np.ndarray
    pattern: np.ndarray

    @property
    def key(self) -> tuple[bytes, bytes]:
        return B.constant(self.offsets).key, self.pattern.tobytes()

    @property
    def table(self) -> np.ndarray:
        return self.offsets[:, None] + self.pattern


class Write(NamedTuple):
    address: Address
    values: Node


class Recent(NamedTuple):
    """The state that holds recent values, and what each placeholder that was read comes to."""

    state: Node
    initial: Node
    update: Node
    reads: dict[Node, Node]


class Memory:
    """The contents of a flat array while the body is traced. Cells past its `initial` contents hold zero.

    Attributes
    ----------
    writes : list
        Those of the path that is being followed.
    resolved : bool
        Whether every position has been known. If not, what was read is meaningless.
    """

    def __init__(self, steps: Steps, initial: Node, name: int, size: int) -> None:
        self.steps, self.initial, self.name, self.size = steps, initial, name, size
        self.writes: list[Write] = []
        self.resolved = True
        self._reads: dict[Node, Address] = {}

    @property
    def edits(self) -> int:
        return len(self.writes)

    def _address(self, offset: Node, pattern: np.ndarray) -> Address | None:
        offsets = self.steps.table(offset)
        if offsets is None:
            if current().loop is not self.steps:
                raise refuse("it indexes an array or list that an enclosing loop fills")
            self.resolved = False
            return None
        # Positions out of range belong to steps that a condition skips, or are left to the plain call.
        pattern = np.ravel(pattern).astype(np.int64)
        return Address(
            np.clip(offsets, -pattern.min(), self.size - 1 - pattern.max()).astype(np.int64), pattern
        )

    def read(self, cells: np.ndarray) -> Node:
        return self.read_at(_ZERO, np.asarray(cells))

    def write(self, cells: np.ndarray, node: Node) -> None:
        self.write_at(_ZERO, np.asarray(cells), B.broadcast_to(node, np.shape(cells)))

    def read_at(self, offset: Node, pattern: np.ndarray) -> Node:
        if 2 * pattern.size > self.size > 1:
            self.resolved = False  # so much is better passed on whole
        if not pattern.size or (address := self._address(offset, pattern)) is None:
            return self.steps.placeholder("unresolved", pattern.shape)
        return B.reshape(self.after(self.writes, address), pattern.shape)

    def write_at(self, offset: Node, pattern: np.ndarray, values: Node) -> None:
        if current().loop is not self.steps:
            raise refuse("it writes to an array or list that an enclosing loop fills")
        if pattern.size and (address := self._address(offset, pattern)):
            self.writes.append(Write(address, B.reshape(values, (pattern.size,))))

    def after(self, writes: list[Write], address: Address, is_new: bool = False) -> Node:
        """What these cells hold after some writes of the same step. Before them, new cells hold nothing."""
        found = self.steps.placeholder((self.name, address.key), address.pattern.shape)
        self._reads[found] = address
        found = B.constant(np.zeros(found.shape)) if is_new else found
        for written, values in writes:
            order = np.argsort(written.pattern)
            distance = address.offsets - written.offsets
            wanted = (distance if np.ptp(distance) else distance[:1])[:, None] + address.pattern
            source = order[np.searchsorted(written.pattern[order], wanted).clip(max=len(order) - 1)]
            is_hit = written.pattern[source] == wanted
            if is_hit.any():
                found = self._choose(is_hit, values, source, found)
        return found

    def _choose(self, is_hit: np.ndarray, values: Node, source: np.ndarray, otherwise: Node) -> Node:
        """At each step, `where(is_hit, values[source], otherwise)`."""
        source = np.where(is_hit, source, np.where(is_hit, source, 0).max(0))
        return B.apply("where", self.steps.row(is_hit), B.take(values, self.steps.row(source)), otherwise)

    def recent(self, writes: list[Write], used: set[bytes]) -> Recent | None:
        """How the placeholders with these keys get their values; None if that needs most of the array."""
        table, values = _side_by_side(writes)
        count, width = self.steps.count or 0, values.size
        reads = {node: address.table for node, address in self._reads.items() if node.key in used}
        origins = {node: _last_writes(table, cells) for node, cells in reads.items()}
        depths = np.zeros(width + 1, np.int64)  # for each column, how many of its values are kept
        for lag, column in origins.values():
            np.maximum.at(depths, column, lag)
        starts = np.cumsum(depths) - depths
        if (size := int(depths.sum())) > self.size / 2:
            return None
        state = self.steps.placeholder((self.name, "recent"), (size,))
        preloaded, found = np.full(size, -1), {}
        for node, (lag, column) in origins.items():
            cells, is_hit, slot = reads[node], lag > 0, starts[column] + lag - 1
            is_regular = is_hit[-1].all() and (is_hit == (np.arange(count)[:, None] >= lag[-1])).all()
            if is_regular and (slot == slot[-1])[is_hit].all():
                # As in x[t - 2]: the first steps find the array's own values in the state.
                step, element = np.nonzero(~is_hit)
                slots, trial = slot[-1, element] - step, preloaded.copy()
                trial[slots] = cells[step, element]
                if (trial[slots] == cells[step, element]).all() and (trial == preloaded)[
                    preloaded >= 0
                ].all():
                    preloaded, found[node] = trial, B.gather(state, slot[-1])
                    continue
            old = self.steps.define(self.steps.placeholder((node, "old"), node.shape), self._at_first(cells))
            found[node] = self._choose(is_hit, state, slot, old) if is_hit.any() else old
        shifted = width + np.arange(size) - 1
        shifted[starts[depths > 0]] = np.flatnonzero(depths)
        update = B.gather(B.concatenate([values, state]), shifted)
        return Recent(state, self._at_first(preloaded.clip(0)), update, found)

    def _at_first(self, cells: np.ndarray) -> Node:
        padded = (
            B.concatenate([self.initial, _ZERO])
            if cells.size and cells.max() >= self.initial.size
            else self.initial
        )
        return B.gather(padded, cells.clip(max=self.initial.size))

    def cells_read(self, used: set[bytes], writes: list[Write]) -> np.ndarray:
        """The cells whose initial contents are read."""
        table = _side_by_side(writes)[0]
        reads = [address.table for node, address in self._reads.items() if node.key in used]
        return np.concatenate(
            [np.zeros(0, np.int64), *(cells[_last_writes(table, cells)[0] == 0] for cells in reads)]
        )


def _side_by_side(writes: list[Write]) -> tuple[np.ndarray, Node]:
    """The cells that each step writes to, and the values."""
    table = np.hstack([write.address.table for write in writes]) if writes else np.zeros((0, 0), np.int64)
    return table, B.concatenate([write.values for write in writes])


def _last_writes(table: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the cells that each step reads: how many steps ago they were written, or 0, and by which column."""
    if not table.size:
        return np.zeros_like(cells), np.zeros_like(cells)
    step = np.arange(len(table))[:, None]
    events = (table * len(table) + step).ravel()
    order = np.argsort(events, kind="stable")
    before = np.searchsorted(events[order], cells * len(table) + step) - 1
    written_at, column = np.divmod(order[before], table.shape[1])
    is_hit = (before >= 0) & (table[written_at, column] == cells)
    return np.where(is_hit, step - written_at, 0), np.where(is_hit, column, 0)


def final_writes(writes: list[Write], stack: Node) -> tuple[np.ndarray, Node]:
    """The cells that the loop has written to, and their last values, from the stack of `values_of`."""
    backwards = _side_by_side(writes)[0].ravel()[::-1]
    cells, first = np.unique(backwards, return_index=True)
    return cells, B.gather(stack, backwards.size - 1 - first)


def values_of(writes: list[Write]) -> Node:
    """All that one step writes."""
    return B.concatenate([write.values for write in writes])
