"""Making arrays, converting them, and asking about their shape and type."""

import functools
import itertools
import operator
from typing import Any

import numpy as np

from ...dispatch import RULES, dispatch, rule
from ...stand_ins.proxy import wrap
from ...values import FLOAT, Complex, Faddeeva, Selection, Symbolic, cast, guard_any, lift


@rule(np.asarray, np.asanyarray, np.ascontiguousarray)
def asarray(a: Any, dtype: Any = None, order: Any = None, *, copy: bool | None = None) -> Any:
    if isinstance(a, Selection):
        return Selection(asarray(a.rows, dtype), a.mask)
    if dtype is not None and np.dtype(dtype) == complex:
        return Complex.of(a)
    x = lift(a) if dtype is None else cast(lift(a), dtype)
    return Symbolic(x.node, x.dtype) if copy or not x.shape else x


@rule(np.asarray_chkfinite)
def asarray_chkfinite(a: Any, dtype: Any = None, order: Any = None) -> Any:
    x = asarray(a, dtype)
    guard_any(~np.isfinite(x))
    return x


@rule(np.array)
def array(
    object: Any, dtype: Any = None, *, copy: bool | None = True, order: Any = None, ndmin: int = 0
) -> Any:
    x = asarray(object, dtype, copy=copy)
    return x.reshape((1,) * (ndmin - x.ndim) + x.shape) if x.ndim < ndmin else x


@rule(np.fromiter, always=True)
def fromiter(iter: Any, dtype: Any, count: int = -1) -> Any:
    return wrap(dispatch(np.array, list(iter if count < 0 else itertools.islice(iter, count)), dtype))


@rule(np.full)
def full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return np.broadcast_to(asarray(lift(fill_value), dtype), shape).copy()


@rule(np.full_like)
def full_like(a: Any, fill_value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    like = a if hasattr(a, "dtype") else lift(a)
    return full(like.shape if shape is None else shape, fill_value, like.dtype if dtype is None else dtype)


@rule(np.zeros_like, np.empty_like)
def zeros_like(a: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    return full_like(a, 0, dtype, shape=shape)


@rule(np.linspace)
def linspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True, retstep: bool = False) -> Any:
    start, stop = np.broadcast_arrays(cast(lift(start), FLOAT), cast(lift(stop), FLOAT))
    step = (stop - start) / max(num - endpoint, 1)
    grid = np.arange(operator.index(num)).reshape((-1,) + (1,) * start.ndim) * step + start
    if endpoint and num > 1:
        grid[-1] = stop
    return (grid, step) if retstep else grid


@rule(np.geomspace)
def geomspace(start: Any, stop: Any, num: int = 50, endpoint: bool = True) -> Any:
    span = np.log(stop / lift(start))
    guard_any(~np.isfinite(span))
    return start * np.exp(linspace(0.0, span, num, endpoint))


@rule(np.real)
def real(val: Any) -> Any:
    return val.real if isinstance(val, Complex | Faddeeva) else asarray(val)


@rule(np.imag)
def imag(val: Any) -> Any:
    return val.imag if isinstance(val, Complex) else zeros_like(lift(val))


def _described(value: Any) -> Any:
    return value if isinstance(value, Complex | Selection) else lift(value)


def _type_of(value: Any) -> Any:
    return value.dtype if isinstance(value, Symbolic | Complex | Selection) else value


RULES |= {
    np.copy: lambda a, order=None: asarray(a, copy=True),
    np.astype: lambda x, dtype, *, copy=True: asarray(x, dtype, copy=copy),
    np.ones_like: lambda a, dtype=None, *, shape=None: full_like(a, 1, dtype, shape=shape),
    np.logspace: lambda start, stop, num=50, endpoint=True, base=10.0: (
        base ** linspace(start, stop, num, endpoint)
    ),
    np.shape: lambda a: _described(a).shape,
    np.ndim: lambda a: _described(a).ndim,
    np.size: lambda a, axis=None: _described(a).size if axis is None else _described(a).shape[axis],
    np.isscalar: lambda element: isinstance(element, Symbolic | Complex) and not element.shape,
    np.iterable: lambda y: _described(y).ndim > 0,
    np.iscomplexobj: lambda x: isinstance(x, Complex),
    np.isrealobj: lambda x: not isinstance(x, Complex),
    np.result_type: lambda *values: np.result_type(*map(_type_of, values)),
    np.angle: lambda z: np.arctan2(imag(z), real(z)),
}
for _kind in (np.float64, np.float32, np.longdouble, np.int64, np.int32, np.bool_):
    RULES[_kind] = functools.partial(asarray, dtype=_kind)
