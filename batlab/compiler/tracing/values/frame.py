"""DataFrames whose columns or rows depend on the parameters, and calls into pandas and xarray."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..dispatch import Dependent, name_of, unwrap
from ..session import refuse, stand_ins
from .labelled import Labelled, is_labelled
from .operand import Operand
from .symbolic import lift


class Frame(Dependent):
    """A DataFrame that is used column by column."""

    def __init__(self, frame: Any, columns: dict[Any, Any], mask: Any = None) -> None:
        self._frame, self._columns, self._mask = frame, columns, mask

    def __getitem__(self, key: Any) -> Any:
        key = unwrap(key)
        if isinstance(key, Operand) and self._mask is None:
            return Frame(self._frame, dict(self._columns), key.copy())
        if is_labelled(key) and self._mask is None and key.dtype == bool:
            return Frame(self._frame[key], {name: column[key] for name, column in self._columns.items()})
        if not isinstance(key, str):
            raise refuse("a DataFrame that depends on the parameters is used other than by its columns")
        column = self._columns[key].copy() if key in self._columns else self._frame[key]
        return stand_ins().wrap(column, True) if self._mask is None else Labelled.of(column)[self._mask]

    def __setitem__(self, key: Any, value: Any) -> None:
        if not isinstance(key, str) or self._mask is not None:
            raise refuse(
                "a DataFrame that depends on the parameters is assigned to other than by its columns"
            )
        rows = Labelled.of(self._frame.index.to_series().isna())
        value = unwrap(value)
        column = Labelled.elementwise(lambda _, new: np.broadcast_to(lift(new), rows.shape), (rows, value))
        self._columns[key] = column.copy()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if hasattr(type(self._frame), name):
            raise refuse(f".{name} of a DataFrame that depends on the parameters cannot be traced")
        return self[name]

    def __len__(self) -> int:
        return len(self._frame) if self._mask is None else len(self._mask[self._mask])

    def __iter__(self) -> Any:
        return iter(dict.fromkeys([*self._frame, *self._columns]))

    def copy(self) -> Frame:
        return Frame(self._frame, dict(self._columns), self._mask)

    def assign(self, **columns: Any) -> Frame:
        result = self.copy()
        for name, value in columns.items():
            result[name] = value(result) if callable(unwrap(value)) else value
        return result


def _is_frame(value: Any) -> bool:
    return type(value).__name__ == "DataFrame"


def frame_rows(target: Any, key: Any) -> Any:
    """``frame[mask]``, ``frame.loc[mask]`` or ``frame.loc[mask, column]``."""
    owner = target if _is_frame(target) else target.obj
    mask, *column = key if isinstance(key, tuple) else (key,)
    rows = (Frame(owner, {}) if _is_frame(owner) else Labelled.of(owner))[mask]
    return rows[column[0]] if column else rows


def assign_item(target: Any, key: Any, value: Any) -> Any:
    """Assign to an object that the function made, and return what stands for it from now on."""
    if is_labelled(target) and (isinstance(key, Operand) or isinstance(value, Operand)):
        target = Frame(target, {}) if _is_frame(target) else Labelled.of(target)
    elif is_labelled(target):
        target = target.copy()  # it may share memory with the user's data
    elif not isinstance(target, Dependent):
        raise refuse(f"a {type(target).__name__} is assigned to")
    target[key] = value
    return target


def labelled_call(function: Any, args: tuple, kwargs: dict) -> Any:
    """A function, method or class of pandas or xarray, given symbolic arguments."""
    name = function.__name__
    if name in ("Series", "DataArray") and args:
        values = lift(args[0]).copy()
        if isinstance(args[0], Labelled):
            raise refuse(f"a {name} is made from another that depends on the parameters")
        return Labelled(values, function(np.zeros(values.shape), *args[1:], **kwargs))
    if name == "where" and "." not in function.__qualname__:
        return Labelled.elementwise(lambda *operands: np.where(*operands), args)
    if "." not in function.__qualname__ or not is_labelled(args[0]):
        raise refuse(f"{name_of(function)} cannot be traced")
    if name == "map" and isinstance(args[1], dict):
        return Labelled([args[1].get(label, np.nan) for label in args[0]], args[0])
    owner = Frame(args[0], {}) if name == "assign" else Labelled.of(args[0])
    return getattr(owner, name)(*args[1:], **kwargs)
