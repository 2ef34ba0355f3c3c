"""Reading and writing elements, at indices that are fixed or depend on the parameters."""

import math
import operator
from typing import Any

import numpy as np

from batlab.compiler import build as B

from ...dispatch import RULES, dispatch, rule
from ...session import current
from ...values import BOOL, INT, Array, Operand, Selection, Symbolic, cast, guard_any, lift, refuse


def _parts(key: Any) -> tuple:
    """An index as a tuple, in which whatever is known now is concrete."""

    def known(part: Any) -> Any:
        if isinstance(part, slice):
            return slice(known(part.start), known(part.stop), known(part.step))
        if isinstance(part, list) and any(isinstance(item, Operand) for item in part):
            part = lift(part)
        if isinstance(part, Operand) and not isinstance(part, Selection):
            part = lift(part)
            return np.asarray(part)[()] if part.node.is_constant else part
        return part

    return tuple(map(known, key if isinstance(key, tuple) else (key,)))


def _varies(part: Any) -> bool:
    if isinstance(part, slice):
        return any(map(_varies, (part.start, part.stop, part.step)))
    return isinstance(part, Operand)


def _is_whole(part: Any) -> bool:
    return part is ... or (isinstance(part, slice) and not _varies(part) and part == slice(None))


def _in_range(index: Any, length: int) -> Array:
    index = lift(index)
    if index.dtype.kind not in "iu":
        raise IndexError("an index must be an integer")
    guard_any((index < -length) | (index >= length))
    return np.where(index < 0, index + length, index)


def _row_mask(part: Any, x: Array) -> Array | None:
    """The rows that a varying mask or slice picks, as a mask."""
    if isinstance(part, slice):
        if part.step is not None:
            raise refuse("a slice has a step, and bounds that depend on the parameters")
        bounds = 0 if part.start is None else part.start, len(x) if part.stop is None else part.stop
        if any(lift(bound).dtype.kind not in "iu" for bound in bounds):
            raise TypeError("slice indices must be integers")
        start, stop = (np.where(bound < 0, bound + len(x), bound) for bound in bounds)
        return (np.arange(len(x)) >= start) & (np.arange(len(x)) < stop)
    if isinstance(part, Selection):
        is_nonzero = part.rows.node.key == lift(np.arange(len(x))).node.key
        return part.mask if is_nonzero else None
    if isinstance(part, Symbolic) and part.dtype == BOOL:
        if part.shape != x.shape[: part.ndim]:
            raise IndexError("the mask does not have the array's shape")
        return part
    return None


@rule(operator.getitem)
def getitem(array: Any, key: Any) -> Any:
    if array is np.r_ or array is np.c_:
        pieces = [np.r_[part] if isinstance(part, slice) else lift(part) for part in _parts(key)]
        return dispatch(np.hstack if array is np.r_ else np.column_stack, pieces)
    if not isinstance(array, Operand | np.ndarray):
        raise refuse(f"a {type(array).__name__} is indexed by a value that depends on the parameters")
    parts, loop = _parts(key), current().loop
    if loop and (found := loop.getitem(array, parts)) is not None:
        return found
    x = lift(array)
    varying = [i for i, part in enumerate(parts) if _varies(part)]
    if not varying:
        return x.rearranged(lambda cells: cells[parts])
    if varying == [0] and (mask := _row_mask(parts[0], x)) is not None:
        rows = x if isinstance(parts[0], slice) else x.reshape((mask.size, *x.shape[mask.ndim :])).copy()
        return Selection(rows[(slice(None), *parts[1:])], mask.ravel())
    if len(parts) == 1 and isinstance(parts[0], Selection):
        return Selection(x[np.where(parts[0].mask, parts[0].rows, 0)], parts[0].mask)
    if len(varying) == 1 and all(_is_whole(part) for part in parts if not _varies(part)):
        i = varying[0]
        return take(x, parts[i], i - len(parts) if any(part is ... for part in parts[:i]) else i)
    while _is_whole(parts[-1]) and parts[-1] is not ...:
        parts = parts[:-1]
    flat: Any = 0
    for part, length in zip(parts, x.shape[: len(parts)], strict=True):
        flat = flat * length + _in_range(part, length)
    return rows_at(x.reshape((-1, *x.shape[len(parts) :])), flat)


def rows_at(x: Any, index: Any, axis: int = 0) -> Array:
    """``np.take`` for indices known to lie in range."""
    x, index = lift(x), lift(index)
    before, length, after = x.shape[:axis], x.shape[axis], x.shape[axis + 1 :]
    inner = math.prod(after)
    starts = np.arange(math.prod(before))[:, None, None] * length * inner + np.arange(inner)
    if x.ndim != 1:
        index = (index.reshape(1, -1, 1) * inner + starts).reshape(before + index.shape + after)
    return Symbolic(B.take(x.node, index.node), x.dtype)


@rule(np.take)
def take(a: Any, indices: Any, axis: int | None = None, *, mode: str = "raise") -> Any:
    x, (index,) = lift(a), _parts(indices if not isinstance(indices, tuple) else list(indices))
    if not _varies(index):
        return x.rearranged(lambda cells: np.take(cells, index, axis, mode=mode))  # type: ignore[call-overload]
    x, axis = (x.ravel(), 0) if axis is None else (x, range(x.ndim)[axis])
    length = x.shape[axis]
    if mode == "clip":
        return rows_at(x, np.clip(index, 0, length - 1), axis)
    return rows_at(x, index % length if mode == "wrap" else _in_range(index, length), axis)


@rule(operator.setitem)
def setitem(x: Any, key: Any, value: Any) -> None:
    if not isinstance(x, Symbolic):
        raise refuse("a value that depends on the parameters is written into an array that cannot hold it")
    parts = _parts(key)
    if not any(map(_varies, parts)):
        return x.write(parts, lift(value))
    if (loop := current().loop) and loop.setitem(x, parts, value):
        return None
    first = parts[0]
    if any(map(_varies, parts[1:])) or not all(isinstance(p, int | slice) or p is ... for p in parts[1:]):
        raise refuse("an array is written at an index that depends on the parameters")
    mask = _row_mask(first, x)
    if mask is None:
        if first.ndim:
            raise refuse("an array is written at indices that depend on the parameters")
        mask = np.arange(len(x)) == _in_range(first, len(x))
    region = (*[slice(None)] * mask.ndim, *parts[1:]) or ...
    old = x[region]
    chosen = Selection(old.reshape((mask.size, *old.shape[mask.ndim :])), mask.ravel())
    new = np.where(chosen.kept(), cast(lift(chosen.spread(value)), x.dtype), chosen.rows)
    return x.write(region, new.reshape(old.shape))


@rule(np.nonzero)
def nonzero(a: Any) -> tuple:
    x = lift(a)
    if x.node.is_constant:
        return np.nonzero(np.asarray(x))
    if x.ndim != 1:
        raise refuse("the positions of true elements are asked for, in an array of several dimensions")
    return (Selection(lift(np.arange(len(x), dtype=INT)), cast(x, BOOL)),)


@rule(np.copyto)
def copyto(dst: Any, src: Any, *, where: Any = True) -> None:
    dst.overwrite(np.broadcast_to(lift(src) if where is True else np.where(where, lift(src), dst), dst.shape))


@rule(np.putmask)
def putmask(a: Any, mask: Any, values: Any) -> None:
    if np.ndim(values) and np.shape(values) != a.shape:
        raise refuse("np.putmask repeats its values")
    setitem(a, ..., np.where(mask, lift(values), a))


@rule(np.ufunc.at)
def add_at(ufunc: np.ufunc, a: Any, indices: Any, b: Any) -> None:
    if ufunc not in (np.add, np.subtract):
        raise refuse(f"{ufunc.__name__}.at cannot be traced")
    positions = lift(dispatch(operator.getitem, B.positions(a.node), indices))
    weights = np.broadcast_to(lift(b), positions.shape).ravel()
    setitem(a, ..., ufunc(a, _binned(positions.ravel(), weights, a.size).reshape(a.shape)))


def _binned(index: Array, weights: Array, size: int) -> Array:
    if index.node.is_constant:
        return Symbolic(B.scatter([(weights.node, np.asarray(index))], size))
    return Symbolic(B.put(weights.node, index.node, size))


@rule(np.bincount)
def bincount(x: Any, weights: Any = None, minlength: int = 0) -> Array:
    index = lift(x)
    if index.node.is_constant:
        minlength = len(np.bincount(np.asarray(index), minlength=minlength))
    elif not minlength:
        raise refuse("np.bincount needs minlength= when the bins depend on the parameters")
    guard_any((index < 0) | (index >= minlength))
    totals = _binned(index, lift(np.ones(index.shape) if weights is None else weights), minlength)
    return Symbolic(totals.node, INT) if weights is None else totals


RULES |= {
    np.flatnonzero: lambda a: nonzero(lift(a).ravel())[0],
    np.place: lambda arr, mask, vals: setitem(arr, mask, vals),
    np.fill_diagonal: lambda a, val: setitem(a, (np.arange(min(a.shape)),) * a.ndim, val),
}
