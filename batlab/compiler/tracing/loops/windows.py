"""``x[t]``, ``x[t - 1, :]`` and ``x[t - p : t]`` inside a compiled loop: views whose position varies."""

from typing import Any

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node

from ..session import current, refuse
from ..stand_ins.proxy import ArrayProxy
from ..storage import Storage
from ..values import BOOL, Operand, Symbolic, guard_any, lift
from .aliases import Indirect, alias, is_borrowed, sources_of


class Window(Indirect):
    """The cells `pattern + offset` of another buffer."""

    __slots__ = ("offset", "pattern")

    def __init__(self, parent: Storage, offset: Node, pattern: np.ndarray) -> None:
        self.parent, self.offset, self.pattern = parent, offset, np.ravel(pattern)
        self.cells = np.arange(pattern.size)

    @property
    def version(self) -> int:  # type: ignore[override]
        return self.parent.version

    def read(self, cells: np.ndarray) -> Node:
        parent, pattern = self.parent, np.asarray(self.pattern[cells])
        if hasattr(parent.redirect, "read_at"):
            return parent.redirect.read_at(self.offset, pattern)  # type: ignore[union-attr]
        return B.take(parent.read(parent.cells), B.apply("add", self.offset, B.constant(pattern)))

    def write(self, cells: np.ndarray, node: Node) -> None:
        parent, pattern = self.parent, np.asarray(self.pattern[cells])
        if len(np.unique(pattern)) != pattern.size:
            raise refuse("one element is written to twice, at a position that varies")
        node = B.broadcast_to(node, pattern.shape)
        current().loop.note_write(parent)
        if hasattr(parent.redirect, "write_at"):
            parent.version += 1
            return parent.redirect.write_at(self.offset, pattern, node)  # type: ignore[union-attr]
        positions, size = B.apply("add", self.offset, B.constant(pattern)), parent.cells.size
        if pattern.size == 1:
            chosen, new = (
                B.apply("equal", B.constant(parent.cells), B.reshape(positions, ())),
                B.reshape(node, ()),
            )
        else:
            chosen, new = B.put(B.constant(1.0), positions, size), B.put(node, positions, size)
        return parent.write(parent.cells, B.apply("where", chosen, new, parent.read(parent.cells)))


def in_range(index: Symbolic, length: int) -> Symbolic:
    """An index counted from the start. The plain call answers where it is out of range."""
    loop = current().loop
    if loop and (table := loop.table(index.node)) is not None and table.min() >= 0 and table.max() < length:
        return index
    guard_any((index < -length) | (index >= length))
    return np.where(index < 0, index + length, index)  # type: ignore[return-value]


def is_position(part: Any) -> bool:
    """Whether this is one whole number, and varies."""
    is_scalar = type(part) is Symbolic and not part.shape and part.dtype.kind in "iu"
    return is_scalar and not part.node.is_constant


def moving_slice(steps: Any, part: slice, length: int) -> tuple[Node, int, int] | None:
    """The first position, the number of items and the stride, if the slice is as long at every step."""
    stride = 1 if part.step is None else part.step
    if isinstance(stride, Operand) or part.start is None or part.stop is None:
        return None
    bounds = lift(part.start), lift(part.stop)
    if any(bound.dtype.kind not in "iu" or bound.shape for bound in bounds):
        return None
    start, stop = (steps.table(bound.node) for bound in bounds)
    if start is None or stop is None or np.ptp(stop - start):
        return None
    is_outside = (np.minimum(start, stop) < 0) | (start > length - (stride < 0)) | (stop > length)
    if is_outside.all():
        return None
    if is_outside.any():  # Python would cut the slice short, unless a condition skips those steps
        guard_any(Symbolic(steps.row(is_outside), BOOL))
    return bounds[0].node, len(range(int(start[0]), int(stop[0]), stride)), stride


def _located(steps: Any, cells: np.ndarray, key: tuple) -> tuple[Node, np.ndarray, bool] | None:
    """The offset and pattern of the cells at this key, and whether NumPy gives a view of them."""
    widths = [0 if p is None or p is ... else np.ndim(p) if _is_mask(p) else 1 for p in key]
    axis, offset, fixed, varies = 0, B.constant(0.0), [], False
    for part, width in zip(key, widths):
        if part is ...:
            axis += cells.ndim - sum(widths)
        start = None
        if is_position(part):
            start, part = in_range(part, cells.shape[axis]).node, 0
        elif isinstance(part, slice) and any(
            isinstance(x, Operand) for x in (part.start, part.stop, part.step)
        ):
            if (moving := moving_slice(steps, part, cells.shape[axis])) is None:
                return None
            start, count, stride = moving
            span = max(count - 1, 0) * abs(stride)
            part = slice(0, count * stride, stride) if stride > 0 or not count else slice(span, None, stride)
            start = start if stride > 0 else B.apply("subtract", start, B.constant(span))
        elif isinstance(part, Operand):
            return None
        if start is not None:
            stride = _stride(cells, axis)
            offset, varies = B.apply("add", offset, B.apply("multiply", start, B.constant(stride))), True
        fixed.append(part)
        axis += width
    pattern = np.asarray(cells[tuple(fixed)])
    return (offset, pattern, np.may_share_memory(pattern, cells)) if varies else None


def _stride(cells: np.ndarray, axis: int) -> int:
    """How far apart neighbours along an axis lie in the buffer."""
    if cells.base is not None:  # a view of the buffer's own cell numbers
        return cells.strides[axis] // cells.itemsize
    distances = np.unique(np.diff(cells, axis=axis))
    if len(distances) > 1:
        raise refuse("a view whose position varies is indexed in a way that cannot be traced")
    return int(distances.sum())


def _is_mask(part: Any) -> bool:
    return not isinstance(part, Operand | slice) and np.asarray(part).dtype == bool


def _window(steps: Any, x: Symbolic, key: tuple) -> tuple[Symbolic, bool] | None:
    storage, cells = x.memory()
    offset, is_writable = B.constant(0.0), cells.flags.writeable
    if isinstance(storage, Window):
        offset, cells, storage = storage.offset, storage.pattern[cells].copy(), storage.parent
    if not x.size or (found := _located(steps, cells, key)) is None:
        return None
    window = Window(storage, B.apply("add", offset, found[0]), found[1])
    cells = window.cells.reshape(found[1].shape)
    cells.flags.writeable = is_writable
    return Symbolic.view(window, cells, x.dtype), found[2]


def getitem(steps: Any, array: Any, key: tuple) -> Symbolic | None:
    """See `Steps.getitem`."""
    if not any(isinstance(part, Operand | slice) for part in key):
        return None
    x = lift(array)
    if (found := _window(steps, x, key)) is None:
        return None
    view, is_view = found
    if not is_view:
        return Symbolic(view.node, x.dtype)
    if isinstance(array, Symbolic):
        return view
    if is_borrowed(array):
        return alias(view.node, x.dtype, sources_of(array))
    return getitem(steps, ArrayProxy(array, False)._symbolic(), key)


def setitem(steps: Any, x: Symbolic, key: tuple, value: Any) -> bool:
    """See `Steps.setitem`."""
    if (found := _window(steps, x, key)) is not None:
        found[0].write(..., lift(value))
    return found is not None
