"""A list that a loop appends to, or fills at a position that varies."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node

from ..session import current, refuse
from ..values import INT, Symbolic, guard_any, lift
from ..values.symbolic import end_to_end
from .aliases import Alias, sources_of
from .memory import Memory
from .steps import Steps
from .trees import Kind, Kinds, Tree, freeze, put_together, take_apart
from .windows import is_position, moving_slice

_UNBOUNDED = 1 << 40


class FilledList:
    """What is known of such a list. All that the loop puts in it has one form, and lies in a Memory."""

    def __init__(self, steps: Steps, real: list, example: Any, keep: Callable[[Any], bool]) -> None:
        self.steps, self.real, self.keep = steps, real, keep
        tree = take_apart(example, keep)
        self.form, self.kinds = tree.form, Kinds(tree.kinds)
        self.shapes = [node.shape for node in tree.nodes]
        self.starts = np.cumsum([0, *(node.size for node in tree.nodes)])
        self.width = int(self.starts[-1])
        self.length = steps.placeholder((id(real), "length"), ())
        self.is_read = False

    def new_memory(self) -> Memory:
        return Memory(
            self.steps,
            self._initial[0] if self.is_read else B.constant(np.zeros(0)),
            id(self.real),
            _UNBOUNDED,
        )

    @functools.cached_property
    def _initial(self) -> tuple[Node, list[Tree | None]]:
        """The items from before the loop, end to end, and the tree of each that has the right form."""
        by_id = {id(item): item for item in self.real}
        taken = {key: take_apart(item, lambda container: False) for key, item in by_id.items()}
        trees = [tree if (tree := taken[id(item)]).form == self.form else None for item in self.real]
        for tree in filter(None, {id(tree): tree for tree in trees}.values()):
            self.kinds.add(tree.kinds)
        blank = [B.constant(np.zeros(self.width))]
        return end_to_end([node for tree in trees for node in (tree.nodes if tree else blank)]), trees

    def earlier_items(self, cells: np.ndarray) -> list[Tree]:
        """The trees of the items from before the loop that hold these cells."""
        positions = np.unique(cells // max(self.width, 1))
        trees = [self._initial[1][i] for i in positions if i < len(self.real)]
        if not all(trees):
            raise refuse("the items of a list that it fills are not all of one kind")
        return trees  # type: ignore[return-value]

    def item(self, leaves: Iterable[Any]) -> Any:
        return put_together(self.form, iter(leaves))

    def finish(
        self, length: int, cells: np.ndarray, values: Node, kinds: list[Kind], shared: Alias
    ) -> list[Any]:
        """Put the items in the list, and return them. Arrays are views of `shared`, a buffer of `values`."""
        self.real += (
            [self.item(())] * (length - len(self.real))
            if not self.width
            else [None] * (length - len(self.real))
        )
        made = []
        for row, position in enumerate((cells[:: self.width or 1] // (self.width or 1)).tolist()):
            if position < length:
                first = row * self.width
                self.real[position] = self.item(
                    _read_only(shared, first + start, shape, kind)
                    if shape
                    else kind.number(B.gather(values, first + start))
                    for start, shape, kind in zip(self.starts, self.shapes, kinds)
                )
                made.append(self.real[position])
        return made


def _read_only(storage: Alias, start: int, shape: tuple, kind: Kind) -> Symbolic:
    """Two items might be one array, which a write would show."""
    cells = storage.cells[start : start + int(np.prod(shape))].reshape(shape)
    cells.flags.writeable = False
    return Symbolic.view(storage, cells, kind.dtype)


class ListStandIn:
    """What the body holds in place of a FilledList, on one path.

    Attributes
    ----------
    stored : list of Tree
        What the path has put in it.
    is_overwritten : bool
        Whether the path has replaced an item, and not only appended.
    """

    def __init__(self, filled: FilledList, memory: Memory, kinds: list[Kind]) -> None:
        self._filled, self._memory, self._kinds = filled, memory, kinds
        self._count = 0
        self.stored: list[Tree] = []
        self.is_overwritten = False

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return list

    @property
    def varying_length(self) -> Symbolic:
        return Symbolic(B.apply("add", self._filled.length, B.constant(self._count)), INT, python=True)

    def _offset(self, position: Symbolic) -> Node:
        return B.apply("multiply", position.node, B.constant(self._filled.width))

    def _position(self, key: Any) -> Symbolic:
        index = lift(key if is_position(key) else operator.index(key))
        guard_any((index < -self.varying_length) | (index >= self.varying_length))
        return np.where(index < 0, index + self.varying_length, index)  # type: ignore[return-value]

    def _store(self, position: Symbolic, value: Any) -> None:
        tree = take_apart(value, self._filled.keep)
        if tree.form != self._filled.form:
            raise refuse("the items of a list that it fills are not all of one kind")
        freeze(tree.containers)
        stored = Alias(B.constant(0.0))  # the list holds a copy, so the arrays must stay as they are
        stored.may_be(sources_of(*tree.arrays))
        current().path.checks.append(stored.check)
        self.stored.append(tree)
        self._memory.write_at(
            self._offset(position), np.arange(self._filled.width), B.concatenate(tree.nodes)
        )

    def append(self, value: Any) -> None:
        self._store(self.varying_length, value)
        self._count += 1

    def extend(self, values: Iterable[Any]) -> None:
        for value in values:
            self.append(value)

    def __iadd__(self, values: Iterable[Any]) -> "ListStandIn":
        self.extend(values)
        return self

    def __setitem__(self, key: Any, value: Any) -> None:
        self.is_overwritten = self._filled.is_read = True
        self._store(self._position(key), value)

    def __getitem__(self, key: Any) -> Any:
        filled = self._filled
        if isinstance(key, slice):
            return [self[position] for position in self._positions(key)]
        filled.is_read = True
        flat = self._memory.read_at(self._offset(self._position(key)), np.arange(filled.width))
        leaves = []
        for start, shape, kind in zip(filled.starts, filled.shapes, self._kinds):
            node = B.gather(flat, start + np.arange(np.prod(shape, dtype=int)).reshape(shape))
            leaves.append(_read_only(Alias(node), 0, shape, kind) if shape else Symbolic(node, *kind))
        item = filled.item(leaves)
        freeze(take_apart(item, filled.keep).containers)
        return item

    def _positions(self, part: slice) -> Iterable[Any]:
        if type(part.start) is int and part.start < 0 and part.stop is None and part.step is None:
            return range(part.start, 0)
        if not (moving := moving_slice(self._filled.steps, part, _UNBOUNDED)):
            self._refuse()
        start, count, stride = moving  # type: ignore[misc]
        return [Symbolic(start, INT) + k * stride for k in range(count)]

    def __bool__(self) -> bool:
        return bool(self.varying_length > 0)

    def _refuse(self, *args: Any) -> Any:
        raise refuse("it uses the whole of a list that it is filling")

    __len__ = __iter__ = __contains__ = __eq__ = __repr__ = __getattr__ = __reduce_ex__ = _refuse
    __hash__ = None  # type: ignore[assignment]
