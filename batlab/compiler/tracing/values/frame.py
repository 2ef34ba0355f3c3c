"""DataFrames whose columns or rows depend on the parameters, and calls into pandas and xarray."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator
from operator import attrgetter, getitem
from typing import Any

import numpy as np

from ..dispatch import Dependent, dispatch, name_of, symbolic_kinds, unwrap
from ..session import refuse, stand_ins
from .labelled import INDEXERS, Indexer, Labelled, is_labelled
from .operand import Operand
from .quantity import Quantity, is_quantity
from .symbolic import Symbolic, lift

# Functions and methods of pandas that only move cells about.
_REARRANGING = {
    "DataFrame", "Series", "from_dict", "from_records", "concat", "merge", "join", "set_index", "reset_index",
    "reindex", "sort_index", "sort_values", "rename", "rename_axis", "drop", "filter", "head", "tail", "take",
    "xs", "get", "shift", "squeeze", "transpose", "stack", "unstack", "pivot", "melt", "items", "iterrows",
    "itertuples", "to_dict",
}  # fmt: skip


class Frame(Operand):
    """A DataFrame: the columns of ``frame``, with the symbolic ``columns`` in their place or after them."""

    rank, ndim = 5, 2
    description = "a DataFrame that depends on the parameters"

    def __init__(self, frame: Any, columns: dict[Any, Any], mask: Any = None) -> None:
        self._like, self._columns, self._mask = frame, columns, mask

    @classmethod
    def elementwise(cls, function: Any, operands: Any) -> Any:
        return dispatch(function, *map(_all_numbers, operands))

    @classmethod
    def handle(cls, function: Any, args: tuple, kwargs: dict) -> Any:
        if (getattr(function, "__module__", None) or "").startswith("pandas"):
            return labelled_call(function, args, kwargs)
        return dispatch(
            function, *_all_numbers(args), **{name: _all_numbers(x) for name, x in kwargs.items()}
        )

    def __getitem__(self, key: Any) -> Any:
        key = unwrap(key)
        if isinstance(key, Operand) and self._mask is None:
            return Frame(self._like, dict(self._columns), key.copy())
        if is_labelled(key) and self._mask is None and key.dtype == bool:
            return Frame(self._like[key], {name: column[key] for name, column in self._columns.items()})
        if not isinstance(key, str | int):
            return rearranged(getitem, self, key)
        column = self._columns[key].copy() if key in self._columns else self._like[key]
        return stand_ins().wrap(column, True) if self._mask is None else Labelled.of(column)[self._mask]

    def __setitem__(self, key: Any, value: Any) -> None:
        key, value = unwrap(key), unwrap(value)
        if not isinstance(key, str | int) or self._mask is not None:
            raise refuse(f"{self.description} is assigned to other than by its columns")
        if not isinstance(value, Operand):
            self._like = self._like.copy(deep=False)
            self._like[key] = value
            self._columns.pop(key, None)
            return
        rows = Labelled.of(self._like.index.to_series(name=key).isna())
        column = Labelled.elementwise(lambda _, new: np.broadcast_to(lift(new), rows.shape), (rows, value))
        self[key] = 0.0  # keeps the column's place
        self._columns[key] = column.copy()

    def _read(self, indexer: str, key: Any) -> Any:
        if indexer == "loc" and isinstance(key[0] if type(key) is tuple else key, Operand):
            return frame_rows(self, key)
        return rearranged(lambda frame: getattr(frame, indexer)[key], self)

    def _write(self, indexer: str, key: Any, value: Any) -> None:
        if indexer == "loc" and type(key) is tuple and isinstance(key[0], Operand):
            column = Labelled.of(unwrap(self[key[1]]))
            column[key[0]] = value
            self[key[1]] = column
            return
        cells = _Cells()
        frame = cells.encoded(self)
        frame = frame.astype(dict.fromkeys(frame.select_dtypes("number"), object))
        getattr(frame, indexer)[key] = cells.encoded(value)
        self._like, self._columns = cells.split(frame)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in INDEXERS:
            return Indexer(self, name)
        if name in _REARRANGING:
            method = getattr(type(self._like), name)
            return lambda *args, **kwargs: rearranged(method, self, *args, **kwargs)
        if name == "T":
            return rearranged(attrgetter(name), self)
        if name in ("index", "columns", "shape", "size") and self._mask is None:
            return stand_ins().wrap(getattr(self._like, name), True)
        return getattr(_all_numbers(self), name) if hasattr(type(self._like), name) else self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise refuse(f"the attribute {name} of {self.description} is changed")
        super().__setattr__(name, value)

    def _plain(self) -> Any:
        if self._mask is not None:
            raise refuse(f"{self.description} is used other than by its columns")
        return np.stack([lift(self._columns.get(name, column)) for name, column in self._like.items()], 1)

    def __len__(self) -> int:
        return len(self._like) if self._mask is None else len(self._mask[self._mask])

    def __iter__(self) -> Any:
        return iter(self._like)

    def __contains__(self, name: Any) -> bool:
        return name in self._like

    def __copy__(self) -> Frame:
        return Frame(self._like, dict(self._columns), self._mask)

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:
        return _all_numbers(self).astype(dtype)

    def transpose(self, *axes: Any) -> Any:
        return self.T

    def assign(self, **columns: Any) -> Frame:
        result = self.copy()
        for name, value in columns.items():
            result[name] = value(result) if callable(unwrap(value)) else value
        return result

    def groupby(self, by: Any) -> _Grouped:
        names = by if isinstance(by, list) else [by]
        if self._mask is not None or not all(isinstance(x, str) and x not in self._columns for x in names):
            raise refuse(f"{self.description} is grouped other than by its fixed columns")
        return _Grouped(self, [self._like[name] for name in names])


class _Grouped:
    """A Frame that is grouped by fixed columns, and is used column by column."""

    def __init__(self, frame: Frame, by: list[Any]) -> None:
        self._frame, self._by = frame, by

    def __getitem__(self, name: str) -> Any:
        return self._frame[name].groupby(self._by)

    def __getattr__(self, name: str) -> Any:
        if name not in self._frame:
            raise refuse(f".{name} of the groups of {self._frame.description} cannot be traced")
        return self[name]


class _Cell:
    """What a real pandas object holds in place of a symbolic number. pandas may move it, but not read it."""

    __slots__ = ("position",)

    def __init__(self, position: int) -> None:
        self.position = position

    def _refuse(self, *other: Any) -> Any:
        raise refuse("pandas sorts, matches or converts a value that depends on the parameters")

    __eq__ = __lt__ = __gt__ = __hash__ = __bool__ = __float__ = __str__ = _refuse


class _Cells:
    """Turns symbolic values into real pandas objects that hold cells, and those back again."""

    def __init__(self) -> None:
        self._arrays: list[Any] = []
        self._ends = [0]

    def encoded(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(self.encoded, value))
        if type(value) is dict:
            return {key: self.encoded(item) for key, item in value.items()}
        if isinstance(value, Frame) and value._mask is None:
            frame = value._like.copy()
            for name, column in value._columns.items():
                frame[name] = self.encoded(column.values)
            return frame
        if not isinstance(value, Dependent):
            return value
        array = lift(value)
        self._arrays.append(array.ravel().copy())
        self._ends.append(self._ends[-1] + array.size)
        cells = np.frompyfunc(_Cell, 1, 1)(np.arange(*self._ends[-2:]).reshape(array.shape))
        if not isinstance(value, Labelled) or value._is_xarray:
            return cells
        named = {"name": value._like.name} if value.ndim == 1 else {}
        return type(value._like)(cells, *value._like.axes, **named)

    def _numbers(self, items: Any) -> Any:
        """A symbolic vector from cells, and any numbers among them."""
        positions = np.array([x.position if type(x) is _Cell else -1 for x in items])
        fixed, owners = positions < 0, np.searchsorted(self._ends, positions, "right") - 1
        used = np.unique(owners[~fixed])
        arrays = [self._arrays[k] for k in used]
        if fixed.any():
            arrays.append(np.array([x for x in items if type(x) is not _Cell]))
        starts = np.cumsum([0] + [len(array) for array in arrays])
        positions += starts[np.searchsorted(used, owners)] - np.take(self._ends, owners)
        positions[fixed] = starts[-2] + np.arange(fixed.sum())
        return np.concatenate(arrays)[positions]

    def split(self, frame: Any) -> tuple[Any, dict[Any, Any]]:
        """The fixed columns, with zeros for the others, and the symbolic ones."""
        if not frame.columns.is_unique:
            raise refuse("a DataFrame that depends on the parameters has two columns of one name")
        columns = {name: self.decoded(column) for name, column in frame.items() if _has_cells(column)}
        if not all(isinstance(column, Labelled) for column in columns.values()):
            raise refuse("a column holds both text and values that depend on the parameters")
        fixed = frame.copy(deep=False)
        for name in columns:
            fixed[name] = 0.0
        return fixed.infer_objects(), columns

    def decoded(self, result: Any) -> Any:
        if type(result) is _Cell:
            return self._numbers([result])[0]
        if isinstance(result, Iterator):
            return map(self.decoded, result)
        if isinstance(result, list | tuple):
            return getattr(type(result), "_make", type(result))(map(self.decoded, result))
        if type(result) is dict:
            return {key: self.decoded(item) for key, item in result.items()}
        if is_labelled(result) and any(map(_has_cells, result.axes)):
            raise refuse("the labels of a pandas object depend on the parameters")
        if _is_frame(result):
            fixed, columns = self.split(result)
            return Frame(fixed, columns) if columns else stand_ins().wrap(fixed, False)
        if not is_labelled(result) or not _has_cells(result):
            return stand_ins().wrap(result, False)
        items = result.tolist()
        if all(isinstance(x, _Cell | numbers.Real | np.bool_) for x in items):
            return Labelled(self._numbers(items), type(result)(0.0, result.index, name=result.name))
        return _Row(self, result)


class _Row:
    """A row of a table that holds text beside symbolic numbers."""

    def __init__(self, cells: _Cells, row: Any) -> None:
        self._cells, self._row = cells, row

    def __getitem__(self, key: Any) -> Any:
        return self._cells.decoded(self._row[unwrap(key)])

    def __iter__(self) -> Any:
        return map(self._cells.decoded, self._row)

    def __getattr__(self, name: str) -> Any:
        if name != "name" and (name not in self._row or hasattr(type(self._row), name)):
            raise refuse(f".{name} of a row that holds text and symbolic numbers cannot be traced")
        return self._cells.decoded(getattr(self._row, name))


def _has_cells(values: Any) -> bool:
    return values.dtype == object and _Cell in map(type, values)


def _is_frame(value: Any) -> bool:
    return type(value).__name__ == "DataFrame"


def _all_numbers(value: Any) -> Any:
    """Frames as labelled arrays, which have arithmetic and reductions."""
    if type(value) in (list, tuple):
        return type(value)(map(_all_numbers, value))
    return Labelled(value._plain(), value._like) if isinstance(value, Frame) else value


def rearranged(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Have pandas itself apply a function that only moves cells about."""
    cells, kwargs = _Cells(), unwrap(kwargs)
    if kwargs.get("inplace"):
        raise refuse("a DataFrame that depends on the parameters is changed with inplace=True")
    if kwargs.get("dtype") in (float, np.float64):
        del kwargs["dtype"]
    return cells.decoded(function(*cells.encoded(unwrap(args)), **cells.encoded(kwargs)))


def frame_rows(target: Any, key: Any) -> Any:
    """``frame[mask]``, ``frame.loc[mask]`` or ``frame.loc[mask, column]``."""
    owner = target if _is_frame(target) or isinstance(target, Frame) else target.obj
    mask, *column = key if isinstance(key, tuple) else (key,)
    rows = _symbolic(owner)[mask]
    return rows[column[0]] if column else rows


def _symbolic(value: Any) -> Any:
    if not is_labelled(value):
        return value
    if _is_frame(value):
        return Frame(value, {})
    return Labelled.of(value.astype(float) if value.dtype == object else value)


def assign_item(target: Any, key: Any, value: Any, indexer: str = "") -> Any:
    """Assign to an object that the function made, and return what stands for it from now on."""
    target = (
        Quantity.of(target).copy() if is_quantity(target) and not isinstance(target, Quantity) else target
    )
    if not is_labelled(target) and not isinstance(target, Dependent):
        raise refuse(f"a {type(target).__name__} is assigned to")
    if is_labelled(target):
        # A copy, since it may share memory with the user's data.
        target = _symbolic(target) if symbolic_kinds((key, value)) else target.copy()
    (getattr(target, indexer) if indexer else target)[key] = value
    return target


def labelled_call(function: Any, args: tuple, kwargs: dict) -> Any:
    """A function, method or class of pandas or xarray, given symbolic arguments."""
    name, is_pandas = function.__name__, function.__module__.startswith("pandas")
    if name in ("Series", "DataArray") and args and (not is_pandas or _is_vector(args[0])):
        values = lift(args[0]).copy()
        if isinstance(args[0], Labelled):
            raise refuse(f"a {name} is made from another that depends on the parameters")
        return Labelled(values, function(np.zeros(values.shape), *args[1:], **kwargs))
    if name == "map" and isinstance(args[1], dict):
        return Labelled([args[1].get(label, np.nan) for label in args[0]], args[0])
    if is_pandas and (name in _REARRANGING or (name == "map" and isinstance(args[1], Labelled))):
        return rearranged(function, *args, **kwargs)
    if name == "where" and "." not in function.__qualname__:
        return Labelled.elementwise(lambda *operands: np.where(*operands), args)
    if "." not in function.__qualname__ or not is_labelled(args[0]):
        raise refuse(f"{name_of(function)} cannot be traced")
    owner = Frame(args[0], {}) if name == "assign" else Labelled.of(args[0])
    return getattr(owner, name)(*_all_numbers(args[1:]), **kwargs)


def _is_vector(value: Any) -> bool:
    return isinstance(value, Symbolic) and value.ndim == 1
