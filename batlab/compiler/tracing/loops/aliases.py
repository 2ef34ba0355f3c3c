"""Which arrays share memory, and what happens where a compiled loop cannot tell."""

from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from batlab.compiler.ir.graph import Node

from ..session import current, refuse
from ..stand_ins.proxy import ArrayProxy, _owner
from ..storage import Storage
from ..values import Symbolic

Root = Any  # what owns an array's memory: a Storage, or an ndarray that holds nothing symbolic
Source = tuple[Root, bool]  # a root, and whether it outlives the call


class Indirect(Storage):
    """A buffer that stands for part of another."""

    __slots__ = ("parent",)
    parent: Storage


def root_of(array: Any) -> Root:
    """The owner of the memory of a Symbolic, an ndarray or its proxy."""
    array = array._resolve() if isinstance(array, ArrayProxy) else array
    if isinstance(array, np.ndarray):
        return _owner(array)
    storage = array.memory()[0]
    while isinstance(storage, Indirect):
        storage = storage.parent
    return storage


def storage_of(root: Root, borrowed: bool) -> Storage:
    """The root as a Storage. All proxies of an ndarray stand for symbolic arrays from here on."""
    return root if isinstance(root, Storage) else ArrayProxy(root, borrowed)._symbolic().memory()[0]


def mark(root: Root) -> Any:
    """Something that stays equal until the root is written to."""
    if isinstance(root, Storage):
        return root.pieces[-1], len(root.pieces), root.redirect, getattr(root.redirect, "edits", 0)
    written = current().path.written.get(id(root))
    return written is not None and written[1].version > 0


class _Spent:
    """The contents of an array that may or may not have been written to through another name."""

    def read(self, cells: np.ndarray) -> NoReturn:
        raise refuse("an array is used that may share memory with one that a loop has changed")

    def write(self, cells: np.ndarray, node: Node) -> NoReturn:
        self.read(cells)


SPENT = _Spent()


def spend(root: Root, borrowed: bool) -> None:
    """Make any further use of this memory refuse."""
    storage = storage_of(root, borrowed)
    storage.redirect = SPENT
    storage.version += 1


def is_borrowed(array: Any) -> bool:
    """Whether an array outlives the call."""
    return (
        array._borrowed
        if isinstance(array, ArrayProxy)
        else isinstance(array, np.ndarray) and not array.flags.writeable
    )


class Alias(Storage):
    """A copy, where the plain call may have another name for one of some other arrays.

    That makes no difference until either side is written to. From then on, the other side refuses to be read.
    """

    __slots__ = ("_first", "_marks", "_version", "aliases")

    def __init__(self, node: Node) -> None:
        self.aliases: dict[int, Source] = {}  # by the root's id
        self._marks: list[tuple[Root, Any, np.ndarray | None]] = []
        self._first = node
        super().__init__(node)

    def may_be(self, sources: Iterable[Source]) -> None:
        """Name memory that this array may share."""
        written = current().path.written
        for root, borrowed in sources:
            root = written[id(root)][1] if id(root) in written else root
            if root is not self and id(root) not in self.aliases:
                self.aliases[id(root)] = root, borrowed
                # NumPy itself writes plain numbers to the function's own arrays, which leaves no mark.
                contents = root.copy() if isinstance(root, np.ndarray) and not borrowed else None
                self._marks.append((root, mark(root), contents))

    @property
    def is_separate(self) -> bool:
        """Whether it has been written to, so that the other names are spent."""
        return self.pieces != [self._first] or self.redirect is not None

    def check(self) -> None:
        for source, before, contents in () if self.is_separate else self._marks:
            if mark(source) != before or (contents is not None and contents.tobytes() != source.tobytes()):
                SPENT.read(self.cells)

    @property  # type: ignore[override]
    def version(self) -> int:
        """Every use of an array asks for this."""
        self.check()
        return self._version

    @version.setter
    def version(self, number: int) -> None:
        self._version = number

    def write(self, cells: np.ndarray, node: Node) -> None:
        self.check()
        if not self.is_separate:
            for source, borrowed in self.aliases.values():
                spend(source, borrowed)
        super().write(cells, node)


def sources_of(*arrays: Any) -> list[Source]:
    """The arrays' roots, and all that they may be other names for. None has none."""
    found: list[Source] = []
    for array in arrays:
        if array is not None:
            root = root_of(array)
            found += [(root, is_borrowed(array)), *(root.aliases.values() if isinstance(root, Alias) else ())]
    return found


def alias(node: Node, dtype: np.dtype, sources: Iterable[Source] = ()) -> Symbolic:
    """An array with this value, which may share memory with these."""
    storage = Alias(node)
    storage.may_be(sources)
    return Symbolic.view(storage, storage.cells.reshape(node.shape), dtype)
