"""The symbolic array, and the conversion of anything array-like to one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node

from ..dispatch import Dependent, Wrapper, dispatch, unwrap
from ..session import current, decide, guard, refuse, suspect, used_as_text
from ..storage import Storage
from .operand import Operand

# A Symbolic, to and from NumPy's functions. Their type stubs promise an ndarray whatever the argument.
Array = Any

FLOAT, INT, BOOL = np.dtype(np.float64), np.dtype(np.int64), np.dtype(np.bool_)
_LONG_RUN = 16
_PLAIN_ARRAYS = (np.ndarray, np.memmap, np.recarray)


class Symbolic(Operand):
    """An array whose elements are those of a graph node. NumPy's functions dispatch on it.

    Parameters
    ----------
    node : Node
        With shape ``()``, the result behaves as a NumPy scalar.
    dtype : numpy.dtype
        The type that the plain call would have here. Nodes hold every type as float64.
    python : bool
        Whether the plain call would have a Python number, which raises where NumPy's gives inf.
    """

    __slots__ = ("_cells", "_node", "_storage", "_version", "dtype", "python", "shape")
    _cells: np.ndarray
    _version: int

    def __init__(self, node: Node, dtype: np.dtype = FLOAT, python: bool = False) -> None:
        self._node, self.shape, self.dtype, self.python = node, node.shape, dtype, python
        self._storage: Storage | None = None

    @classmethod
    def view(cls, storage: Storage, cells: np.ndarray, dtype: np.dtype) -> Symbolic:
        """The array that lives in these cells, and sees every write to them."""
        self = cls.__new__(cls)
        self.shape, self.dtype, self.python = cells.shape, dtype, False
        self._storage, self._cells, self._version = storage, cells, -1
        return self

    @property
    def node(self) -> Node:
        """The array's present value."""
        storage = self._storage
        if storage is not None and self._version != storage.version:
            self._node, self._version = storage.read(self._cells), storage.version
        return self._node

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def flat(self) -> Symbolic:
        if not self.memory()[1].flags.c_contiguous:
            raise refuse(".flat is traced only for a contiguous array")
        return self.reshape(-1)

    def memory(self) -> tuple[Storage, np.ndarray]:
        """The buffer and this array's cells in it."""
        if self._storage is None:
            self._storage, self._version = Storage(self._node), 0
            self._cells = self._storage.cells.reshape(self.shape)
        return self._storage, self._cells

    def rearranged(self, function: Callable[[np.ndarray], Any]) -> Any:
        """Apply a NumPy function that only moves elements. It gives a view exactly where NumPy does."""
        source = self if self.shape else Symbolic(self.node, self.dtype)  # a scalar has no views
        storage, cells = source.memory()

        def array_at(moved: Any) -> Any:
            if isinstance(moved, list | tuple):
                return type(moved)(map(array_at, moved))
            if storage.owns(moved):
                return Symbolic.view(storage, moved, self.dtype)
            return Symbolic(storage.read(moved), self.dtype)

        return array_at(function(cells))

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int and len(self.shape) == 1 and -self.shape[0] <= key < self.shape[0]:
            if self._storage is None:
                return Symbolic(B.gather(self._node, key % self.shape[0]), self.dtype)
            return Symbolic(self._storage.read(self._cells[key]), self.dtype)
        return super().__getitem__(key)

    def __setitem__(self, key: Any, value: Any) -> None:
        if type(key) is int and type(value) is Symbolic and len(self.shape) == 1 and not value.shape:
            self.write(key, value)
        else:
            super().__setitem__(key, value)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("object of type 'numpy.float64' has no len()")
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __bool__(self) -> bool:
        if self.size != 1:
            raise ValueError("The truth value of an array without exactly one element is ambiguous")
        condition = cast(self, BOOL).node
        if condition.is_constant:
            return bool(condition.attr)
        return decide(B.reshape(condition, ()) if self.shape else condition)

    def __round__(self, digits: int | None = None) -> Any:
        rounded = np.round(self, digits or 0)
        return cast(rounded, INT).item() if digits is None else rounded

    def __repr__(self) -> str:
        used_as_text()
        return f"Symbolic(shape={self.shape}, dtype={self.dtype}, key={self.node.key.hex()[:16]})"

    def __copy__(self) -> Symbolic:
        return Symbolic(self.node, self.dtype, self.python)

    def item(self, *index: Any) -> Symbolic:
        """One element as a Python number."""
        position = np.arange(self.size).reshape(self.shape).item(*index)
        return Symbolic(B.gather(self.node, position), self.dtype, python=True)

    def tolist(self) -> Any:
        """Nested lists of Python numbers."""
        return [row.tolist() for row in self] if self.shape else self.item()

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1, **options: Any) -> None:
        self[...] = dispatch(np.sort, self, axis, **options)

    def _concrete(self, use: str) -> np.ndarray:
        if self.node.is_constant:
            return np.array(self.node.attr, self.dtype)
        return super()._concrete(use)

    def _assign(self, value: Any) -> Any:
        if not self.shape and self._storage is None:
            return value
        self.overwrite(value)
        return self

    def overwrite(self, value: Any) -> None:
        """Store a result as ``out=`` does."""
        value = lift(value)
        if value.shape != self.shape or not np.can_cast(value.dtype, self.dtype, "same_kind"):
            raise refuse(f"a result of type {value.dtype}{value.shape} is stored in {self.dtype}{self.shape}")
        self.write(..., value)

    def write(self, key: Any, value: Symbolic) -> None:
        """Assign to the elements at an index that does not depend on the parameters."""
        notice_cut(value, self.dtype)
        node = cast(value, self.dtype).node
        if self._storage is None and key is ... and node.shape == self.shape:
            self._node = node
            return
        storage, cells = self.memory()
        if not cells.flags.writeable:
            raise refuse("a read-only view is written to")
        storage.write(cells[key], node)


def check_dtype(dtype: np.dtype) -> np.dtype:
    """The type of a result, if float64 arithmetic reproduces it."""
    if dtype in (FLOAT, BOOL) or (dtype.kind == "i" and dtype.itemsize >= 4):
        return dtype
    raise refuse(f"a result has type {dtype}; compiled code computes in float64")


def guard_any(condition: Any) -> None:
    """Leave to the plain call the points at which any of these elements is true."""
    node = lift(np.any(condition) if condition.shape else condition).node
    if not node.is_constant or node.attr:
        guard(node)


def cast(x: Array, dtype: Any) -> Array:
    """The array converted to a type, as ``astype`` does. It is not a copy if the type is the same."""
    dtype = np.dtype(dtype)
    if dtype == x.dtype:
        return x
    if dtype == BOOL:
        return x != 0
    if dtype.kind in "iu" and x.dtype.kind == "f":
        fits = abs(x) < min(2.0**53, np.iinfo(dtype).max)
        guard_any(np.logical_not(fits if dtype.kind == "i" else fits & (x > -1)))
        return Symbolic(np.trunc(x).node, dtype)  # arithmetic in a type that could wrap is refused later
    return Symbolic(x.node, dtype if x.node.is_constant and dtype.kind in "iu" else check_dtype(dtype))


def notice_cut(value: Symbolic, dtype: np.dtype, used: Node | None = None) -> None:
    """Record that storing this value in an array of this type may cut off its fraction."""
    if dtype.kind in "iu" and value.dtype.kind == "f" and not value.node.is_constant:
        suspect("cut_to_integer", value.node, used or B.constant(1.0))


def _constant(array: np.ndarray) -> Node:
    if array.flags.writeable or array.size < 1000:
        return B.constant(array)
    known = current().constants  # the user's data: copy and digest them once, however often they are used
    if id(array) not in known:
        known[id(array)] = (array, B.constant(array))
    return known[id(array)][1]


def lift(value: Any) -> Array:
    """Anything array-like as a Symbolic; itself if it is one."""
    if isinstance(value, Wrapper):
        value = value._resolve()
    if type(value) is Symbolic:
        return value
    if isinstance(value, float):
        return Symbolic(B.constant(value), FLOAT, type(value) is float)
    if isinstance(value, Operand):
        return value._plain()
    if hasattr(type(value), "__flat__"):
        return lift(value.__flat__())
    if isinstance(value, list | tuple):
        found: list[type[Dependent]] = []
        value = unwrap(value, found)
        if found:
            return _stacked([lift(item) for item in value])
    if isinstance(value, np.ndarray) and type(value) not in _PLAIN_ARRAYS:
        raise refuse(f"an array of class {type(value).__name__} meets a parameter")
    array = np.asarray(value)
    if array.dtype == object and any(isinstance(item, Symbolic) for item in array.flat):
        return lift(array.tolist())
    if array.dtype.kind not in "fiub":
        raise refuse(f"a {type(value).__name__} of type {array.dtype} meets a parameter")
    return Symbolic(_constant(array), array.dtype, type(value) in (int, bool))


def _stacked(items: list[Symbolic]) -> Symbolic:
    if len({item.shape for item in items}) != 1:
        raise refuse("arrays of different shapes are joined into one")
    flat = end_to_end([item.node for item in items])
    dtype = np.result_type(*{item.dtype for item in items})
    return Symbolic(B.reshape(flat, (len(items), *items[0].shape)), dtype)


def end_to_end(nodes: list[Node]) -> Node:
    """As `concatenate`, but the many items that one compiled loop has put in a list make one piece."""
    pieces = []
    for source, run in itertools.groupby(nodes, lambda node: node.op == "gather" and node.args[0].key):
        group = list(run)
        if source and len(group) >= _LONG_RUN:
            group = [B.gather(group[0].args[0], np.array([node.attr for node in group]))]
        pieces += group
    return B.concatenate(pieces)


def as_node(value: Any) -> Node:
    """The node for a Symbolic, a number, an array or nested lists of these."""
    return value if isinstance(value, Node) else lift(value).node


def as_array(value: Any) -> Any:
    """``np.asarray`` that also takes symbolic values, and nested lists that hold some."""
    return dispatch(np.asarray, value)
