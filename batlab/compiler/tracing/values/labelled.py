"""pandas and xarray objects whose values depend on the parameters.

Labels are left to the real library: it rearranges an object that holds positions, and the values follow.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from operator import getitem, methodcaller, setitem
from typing import Any

import numpy as np

from batlab.compiler import build as B

from ..dispatch import apply_rule, dispatch, unwrap
from ..session import refuse, stand_ins
from .operand import Operand
from .selection import Selection
from .slips import notice_skipped_nan
from .symbolic import BOOL, Symbolic, lift
from .ufuncs import CLAIMS, continuous, unless_nan

_SKIPPING_NAN: dict[str, Any] = {
    "sum": np.nansum, "prod": np.nanprod, "mean": np.nanmean, "var": np.nanvar, "std": np.nanstd,
    "max": np.nanmax, "min": np.nanmin, "any": np.any, "all": np.all,
}  # fmt: skip
_BY_COLUMN_BEFORE_PANDAS_3 = {"sum", "prod", "var", "std"}  # even with axis=None
_REARRANGING = {
    "head", "tail", "shift", "reset_index", "sort_index", "reindex", "squeeze", "transpose", "isel", "sel",
    "roll", "rename", "expand_dims", "broadcast_like",
}  # fmt: skip
_ARITHMETIC = {
    "add": np.add, "sub": np.subtract, "subtract": np.subtract, "mul": np.multiply, "multiply": np.multiply,
    "div": np.divide, "divide": np.divide, "truediv": np.divide, "pow": np.power, "abs": np.absolute,
    "isna": np.isnan, "isnull": np.isnan,
}  # fmt: skip
# NumPy hands these to the object's own method.
_DELEGATED = {
    getattr(np, name): name for name in (*_SKIPPING_NAN, "cumsum", "cumprod", "transpose", "squeeze")
}
_DELEGATED |= {np.amax: "max", np.amin: "min"}
INDEXERS = ("loc", "iloc", "at", "iat")
_KEEPING_LABELS = {"clip", "round", "around", "softplus"}


class Labelled(Operand):
    """A Series, DataFrame or DataArray with the labels of ``like`` and symbolic values."""

    rank = 4
    description = "a pandas or xarray object"

    def __init__(self, values: Any, like: Any) -> None:
        self.values, self._like = lift(values), like
        self.shape, self.ndim, self.size, self.dtype = like.shape, like.ndim, like.size, self.values.dtype
        self._is_xarray = type(like).__name__ == "DataArray"
        if self.values.shape != like.shape:
            raise refuse("an array is broadcast beyond the labels of a pandas or xarray object")

    @classmethod
    def of(cls, value: Any) -> Labelled:
        """A concrete or symbolic labelled object as a symbolic one."""
        return value if isinstance(value, Labelled) else cls(value.to_numpy(), value)

    @classmethod
    def elementwise(cls, function: Any, operands: Any) -> Any:
        if function is np.where:
            return dispatch(function, *map(_stripped, operands))
        labelled = {i: cls.of(x) for i, x in enumerate(operands) if _has_labels(x)}
        aligned = dict(zip(labelled, _aligned(list(labelled.values()))))
        plain = [aligned[i].values if i in aligned else x for i, x in enumerate(operands)]
        return cls(function(*plain), next(iter(aligned.values()))._like)

    @classmethod
    def handle(cls, function: Any, args: tuple, kwargs: dict) -> Any:
        first = args[0] if args else None
        if function is np.matmul and _has_labels(first):
            return cls.of(first).dot(args[1])
        if function is getitem and _has_labels(first):
            return cls.of(first)._item(args[1])
        if function is setitem and isinstance(first, Labelled):
            return first._set(*args[1:])
        if isinstance(first, Labelled) and function in _DELEGATED:
            spread = {"ddof": 0} if function in (np.var, np.std) else {}
            axis = dict(zip(["axis"], args[1:], strict=len(args) > 1))
            if first.ndim > 1 and function is not np.transpose and not first._is_xarray:
                axis = {"axis": None} | axis
            return getattr(first, _DELEGATED[function])(**(spread | axis | kwargs))
        if function.__name__ in _KEEPING_LABELS or function.__module__.startswith(("pandas", "xarray")):
            return apply_rule(function, args, kwargs)
        return dispatch(function, *_stripped(args), **{name: _stripped(x) for name, x in kwargs.items()})

    def __getattr__(self, name: str) -> Any:
        if name in _SKIPPING_NAN:
            return lambda *args, **kwargs: self._reduce(name, *args, **kwargs)
        if name in _REARRANGING:
            return lambda *args, **kwargs: self._moved(methodcaller(name, *unwrap(args), **unwrap(kwargs)))
        if name in _ARITHMETIC:
            return lambda *others: _ARITHMETIC[name](self, *others)
        if name in INDEXERS:
            return Indexer(self, name)
        if name in ("index", "columns", "name", "dims", "sizes", "coords"):
            return stand_ins().wrap(getattr(self._like, name), borrowed=True)
        if name in ("T", "data"):
            return self.transpose() if name == "T" else self.values
        if name.startswith("_"):
            raise AttributeError(name)
        if not self._is_xarray and not hasattr(type(self._like), name) and name in self._like:
            return self[name]
        raise refuse(f".{name} of {self.description} that depends on the parameters cannot be traced")

    def _plain(self) -> Symbolic:
        return self.values

    def _positions(self) -> Any:
        positions = np.arange(self.size, dtype=float).reshape(self.shape)
        like = self._like
        return like.copy(deep=False, data=positions) if self._is_xarray else type(like)(positions, *like.axes)

    def _at(self, moved: Any) -> Any:
        """The values at the positions that a labelled object holds; NaN where it holds NaN."""
        positions = np.asarray(moved)
        values = self.values.ravel()[np.nan_to_num(positions).astype(int)]
        if np.isnan(positions).any():
            values = np.where(np.isnan(positions), np.nan, values)
        return Labelled(values, moved) if is_labelled(moved) else values

    def _moved(self, function: Callable[[Any], Any]) -> Any:
        return self._at(function(self._positions()))

    def _item(self, key: Any) -> Any:
        if not isinstance(key, Operand):
            return self._moved(lambda x: x[key])
        if self._is_xarray or self.ndim != 1 or key.dtype != bool:
            raise refuse(f"{self.description} is indexed by a value that depends on the parameters")
        mask = _aligned([self, key])[1].values if isinstance(key, Labelled) else key
        return SeriesSelection(self.values[mask].rows, mask)

    def _read(self, indexer: str, key: Any) -> Any:
        if indexer == "loc" and isinstance(key, Operand):
            return self[key]
        return self._moved(lambda x: getattr(x, indexer)[key])

    def _write(self, indexer: str, key: Any, value: Any) -> None:
        """Assign by label or position. New values get positions after the old, and may add labels."""
        if indexer == "loc" and isinstance(key, Operand):
            return self._set(key, value)
        if self.size and self.dtype.kind != "f":
            raise refuse(f"{self.description} that holds no real numbers is assigned to")
        new, positions = lift(value), self._positions()
        added = self.size + (Labelled.of(value)._positions() if _has_labels(value) else B.positions(new.node))
        (getattr(positions, indexer) if indexer else positions)[key] = added
        self.values = np.concatenate([self.values.ravel(), new.ravel()])
        self.__dict__ = self._at(positions).__dict__

    def _set(self, key: Any, value: Any) -> None:
        if getattr(key, "dtype", None) != BOOL or self.dtype.kind != "f":
            return self._write("", key, value)
        mask = _aligned([self, Labelled.of(key)])[1].values if _has_labels(key) else key
        if _has_labels(value):
            value = Labelled.elementwise(lambda _, new: new, (self[key], value))
        self.values = self.values.copy()
        self.values[mask] = value

    def _axes(self, dim: Any, axis: Any) -> Any:
        if self._is_xarray and dim is not None and dim is not ...:
            return self._like.get_axis_num(dim)
        return {"index": 0, "columns": 1}.get(axis, axis)

    def _reduce(self, name: str, dim: Any = ..., *, skipna: bool | None = True, **options: Any) -> Any:
        axis = options.pop("axis", None if self._is_xarray else 0 if dim is ... else dim)
        if axis is None and not self._is_xarray and name in _BY_COLUMN_BEFORE_PANDAS_3:
            axis = 0 if sys.modules["pandas"].__version__.startswith("2.") else None
        axes = self._axes(dim, axis)
        if name in ("var", "std"):
            options.setdefault("ddof", 0 if self._is_xarray else 1)
        function = getattr(np, name) if skipna is False else _SKIPPING_NAN[name]
        result = function(self.values, axis=axes, **options)
        if not self._is_xarray and not result.ndim:
            return result
        return Labelled(result, self._positions().max(axis=axes))

    def _running(self, function: Any, dim: Any, axis: Any) -> Labelled:
        axes = self._axes(dim, axis or 0)
        if self._is_xarray and self.ndim > 1 and dim is None and axis is None:
            raise refuse("a running total over several dimensions cannot be traced")
        result = function(self.values, axis=axes)
        return Labelled(result if self._is_xarray else self.values * 0 + result, self._like)

    def cumsum(self, dim: Any = None, *, axis: Any = None) -> Labelled:
        return self._running(np.nancumsum, dim, axis if self._is_xarray else axis or dim)

    def cumprod(self, dim: Any = None, *, axis: Any = None) -> Labelled:
        return self._running(np.nancumprod, dim, axis if self._is_xarray else axis or dim)

    def diff(self, along: Any = 1) -> Labelled:
        if not self._is_xarray:
            return self - self.shift(along)
        later = self.isel({along: slice(1, None)})
        return later - self.isel({along: slice(-1)}).values

    def dot(self, other: Any) -> Any:
        if self._is_xarray:
            shared = [dim for dim in self._like.dims if dim in other.dims]
            return (self * other).sum(shared, skipna=False)
        is_aligned = not _has_labels(other) or self._like.axes[-1].equals(unwrap(other.index))
        if np.ndim(other) != 1 or not is_aligned:
            raise refuse("a pandas product needs its labels aligned")
        result = self.values @ lift(other)
        return Labelled(result, self._like.iloc[:, 0]) if self.ndim == 2 else result

    def where(self, cond: Any, other: Any = np.nan) -> Labelled:
        operands = unwrap((self, cond, other))
        return Labelled.elementwise(lambda x, keep, rest: np.where(keep, x, rest), operands)

    def fillna(self, value: Any) -> Labelled:
        return Labelled.elementwise(unless_nan, unwrap((self, value)))

    def dropna(self) -> SeriesSelection:
        return self._item(continuous(~np.isnan(self.values)))

    def clip(self, lower: Any = None, upper: Any = None, **bounds: Any) -> Labelled:
        return np.clip(self, bounds.pop("min", lower), bounds.pop("max", upper), **bounds)

    def between(self, left: Any, right: Any) -> Labelled:
        return (self >= left) & (self <= right)

    def map(self, function: Callable[[Any], Any]) -> Labelled:
        if self._is_xarray or self.ndim != 1:
            raise refuse("map and apply are traced only for a Series")
        is_ufunc = isinstance(unwrap(function), np.ufunc)
        return function(self) if is_ufunc else Labelled([function(value) for value in self], self._like)

    apply = map

    def median(self) -> Symbolic:
        if self._is_xarray or self.ndim != 1:
            raise refuse("a median is traced only for a Series")
        return np.nanmedian(self.values)

    def tolist(self) -> list:
        return self.values.tolist()

    def groupby(self, by: Any) -> _Groups:
        return _Groups(self, unwrap(by))

    def to_numpy(self, dtype: Any = None) -> Symbolic:
        return self.values if dtype is None else self.values.astype(dtype)

    def astype(self, dtype: Any, *, copy: bool = True) -> Labelled:
        return Labelled(self.values.astype(dtype), self._like)

    def transpose(self, *axes: Any) -> Any:
        return self._moved(lambda x: x.transpose(*axes))

    def item(self) -> Symbolic:
        return self.values.item()

    def __copy__(self) -> Labelled:
        return Labelled(self.values.copy(), self._like)

    def __len__(self) -> int:
        return len(self._like)

    def __iter__(self) -> Any:
        if self._is_xarray:
            return (self[i] for i in range(len(self)))
        return iter(self.values.tolist() if self.ndim == 1 else self._like.columns)

    def __bool__(self) -> bool:
        return bool(self.values) if self._is_xarray else bool(self._like)

    def _assign(self, value: Any) -> Labelled:
        self.values = Labelled(value, self._like).values
        self.dtype = self.values.dtype
        return self


class SeriesSelection(Selection):
    """The rows of a Series that a symbolic mask picks."""

    rank = 3

    @property
    def values(self) -> Selection:
        return Selection(self.rows, self.mask)

    def to_numpy(self) -> Selection:
        return self.values

    def _reduce(self, function: Any, axis: int | None = None, **options: Any) -> Any:
        if function not in (np.sum, np.mean, np.any, np.all):
            raise refuse(f"{function.__name__} of {self.description} cannot be traced")
        return _SKIPPING_NAN[function.__name__](self.rows, where=self.mask, **options)


class Indexer:
    """``.loc``, ``.iloc``, ``.at`` or ``.iat`` of an owner that has the methods `_read` and `_write`."""

    def __init__(self, owner: Any, name: str) -> None:
        self._owner, self._name = owner, name

    def __getitem__(self, key: Any) -> Any:
        return self._owner._read(self._name, unwrap(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        self._owner._write(self._name, unwrap(key), unwrap(value))


class _Groups:
    """A symbolic Series, grouped by fixed labels."""

    def __init__(self, series: Labelled, by: Any) -> None:
        groups = series._positions().groupby(by)
        self._like, numbers = groups.size(), groups.ngroup().to_numpy()
        self._numbers, self._values = numbers[numbers >= 0].astype(int), series.values[numbers >= 0]

    def _totals(self, weights: Any) -> Any:
        return np.bincount(self._numbers, weights, len(self._like))

    def sum(self) -> Labelled:
        notice_skipped_nan(self._values)
        return Labelled(self._totals(unless_nan(self._values, 0.0)), self._like)

    def mean(self) -> Labelled:
        return self.sum() / self._totals(unless_nan(self._values * 0 + 1, 0.0))


def is_labelled(value: Any) -> bool:
    """Whether this is a real Series, DataFrame or DataArray."""
    name, module = type(value).__name__, type(value).__module__
    return name in ("Series", "DataFrame", "DataArray") and module.startswith(("pandas", "xarray"))


def _has_labels(value: Any) -> bool:
    return isinstance(value, Labelled) or is_labelled(value)


def _stripped(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_stripped, value))
    return lift(value) if _has_labels(value) else value


def _aligned(operands: list[Labelled]) -> list[Labelled]:
    first = operands[0]._like
    if any(type(x._like) is not type(first) for x in operands):
        raise refuse("pandas or xarray objects of different kinds are combined")
    if all(x._like is first for x in operands):
        return operands
    if not operands[0]._is_xarray:
        if not all(mine.equals(theirs) for x in operands for mine, theirs in zip(x._like.axes, first.axes)):
            raise refuse("pandas would align objects with different indexes")
        return operands
    xarray = sys.modules["xarray"]
    shared = xarray.align(*[x._positions() for x in operands], join="inner", copy=False)
    return [x._at(moved) for x, moved in zip(operands, xarray.broadcast(*shared))]


CLAIMS.append(lambda value: Labelled if is_labelled(value) else None)
