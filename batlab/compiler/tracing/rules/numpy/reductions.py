"""Sums, extremes, moments and running totals."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node

from ...values import BOOL, FLOAT, INT, RULES, Array, Symbolic, cast, dispatch, guard_any, lift, refuse, rule
from ...values.ufuncs import continuous, primitive, unless_nan

_LONGEST_UNROLLED_PRODUCT = 8


def _axes(x: Array, axis: Any) -> tuple[int, ...]:
    return tuple(range(x.ndim)) if axis is None or not x.ndim else normalize_axis_tuple(axis, x.ndim)


def _reduce(build: Callable[..., Node], x: Array, axis: Any, keepdims: bool, dtype: np.dtype) -> Array:
    axes = _axes(x, axis)
    node = build(x.node, axes)
    if keepdims:
        node = B.reshape(node, [1 if i in axes else length for i, length in enumerate(x.shape)])
    return Symbolic(node, dtype)


def _summand(a: Any, dtype: Any = None, out: Any = None) -> Array:
    if out is not None:
        raise refuse("a reduction cannot be traced with out=")
    x = lift(a)
    return cast(x, dtype if dtype is not None else x.dtype if x.dtype.kind == "f" else INT)


def _masked(x: Array, where: Any, neutral: float) -> Array:
    return x if where is True else Symbolic(lift(np.where(where, x, neutral)).node, x.dtype)


def _fold(
    build: Callable[..., Node],
    neutral: int,
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    out: Any = None,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Array:
    """A sum or a product, whose neutral elements are 0 and 1."""
    x = _masked(_summand(a, dtype, out), where, neutral)
    result = _reduce(build, x, axis, keepdims, x.dtype)
    if neutral:
        return result * (1 if initial is None else initial)
    return result if initial is None or (type(initial) is int and not initial) else result + initial


def _product(node: Node, axes: tuple[int, ...]) -> Node:
    x = np.moveaxis(Symbolic(node), axes, range(-len(axes), 0))
    kept = x.shape[: x.ndim - len(axes)]
    x = x.reshape((*kept, math.prod(x.shape[len(kept) :])))
    if x.shape[-1] > _LONGEST_UNROLLED_PRODUCT:
        return Symbolic(B.cumprod(x.node))[..., -1].node
    return math.prod((x[..., i] for i in range(x.shape[-1])), start=lift(np.ones(kept))).node


total = rule(np.sum)(functools.partial(_fold, B.reduce_sum, 0))
product = rule(np.prod)(functools.partial(_fold, _product, 1))


@rule(np.max, np.amax)
def largest(
    a: Any, axis: Any = None, *, keepdims: bool = False, initial: Any = None, where: Any = True
) -> Array:
    x = _masked(lift(a), where, -np.inf)
    if initial is not None and not x.size:
        return lift(np.max(np.zeros(x.shape), axis, keepdims=keepdims, initial=initial))
    result = _reduce(B.reduce_max, x, axis, keepdims, x.dtype)
    return result if initial is None else Symbolic(np.maximum(result, initial).node, x.dtype)


@rule(np.min, np.amin)
def smallest(a: Any, axis: Any = None, *, initial: Any = None, **options: Any) -> Array:
    x = lift(a)
    negated = largest(-Symbolic(x.node), axis, initial=None if initial is None else -initial, **options)
    return Symbolic((-negated).node, x.dtype)


@rule(np.any)
def any_true(a: Any, axis: Any = None, *, keepdims: bool = False, where: Any = True) -> Array:
    return total(cast(lift(a), BOOL), axis, keepdims=keepdims, where=where) > 0


@rule(np.all)
def all_true(a: Any, axis: Any = None, *, keepdims: bool = False, where: Any = True) -> Array:
    return ~any_true(~cast(lift(a), BOOL), axis, keepdims=keepdims, where=where)


def _count(x: Array, axis: Any, keepdims: bool, where: Any) -> Any:
    if where is True:
        return np.float64(math.prod(x.shape[i] for i in _axes(x, axis)))
    return total(np.broadcast_to(lift(where), x.shape), axis, keepdims=keepdims)


@rule(np.mean)
def mean(
    a: Any, axis: Any = None, dtype: Any = None, out: Any = None, keepdims: bool = False, *, where: Any = True
) -> Array:
    x = _summand(a, dtype, out)
    return total(x, axis, keepdims=keepdims, where=where) / _count(x, axis, keepdims, where)


@rule(np.var)
def variance(
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    out: Any = None,
    ddof: float = 0,
    keepdims: bool = False,
    *,
    where: Any = True,
) -> Array:
    x = _summand(a, dtype, out)
    deviations = x - mean(x, axis, keepdims=True, where=where)
    squares = total(deviations**2, axis, keepdims=keepdims, where=where)
    return squares / np.maximum(_count(x, axis, keepdims, where) - ddof, 0)


@rule(np.average)
def average(
    a: Any, axis: Any = None, weights: Any = None, returned: bool = False, *, keepdims: bool = False
) -> Any:
    x = lift(a)
    w = lift(np.ones(x.shape) if weights is None else weights)
    if w.shape != x.shape:
        w = np.broadcast_to(w.reshape([-1 if i in _axes(x, axis) else 1 for i in range(x.ndim)]), x.shape)
    weight = total(w, axis, keepdims=keepdims)
    guard_any(weight == 0)
    result = total(x * w, axis, keepdims=keepdims) / weight
    return (result, weight) if returned else result


def _running(build: Callable[[Node], Node], a: Any, axis: int | None = None, dtype: Any = None) -> Array:
    x = _summand(a, dtype)
    if axis is None:
        x, axis = x.ravel(), 0
    return np.swapaxes(Symbolic(build(np.swapaxes(x, axis, -1).node), x.dtype), axis, -1).copy()


def _present(x: Array, where: Any) -> Array:
    present = continuous(x == x)
    return present if where is True else present & where


def _skipping_nan(function: Callable[..., Any], a: Any, *args: Any, where: Any = True, **options: Any) -> Any:
    return function(a, *args, where=_present(lift(a), where), **options)


def _extreme_skipping_nan(function: Any, a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    present = _present(lift(a), True)
    result = function(a, axis, keepdims=keepdims, where=present)
    return np.where(any_true(present, axis, keepdims=keepdims), result, np.nan)


def _nan_as(neutral: int, function: Callable[..., Any], a: Any, *args: Any, **options: Any) -> Any:
    return function(unless_nan(lift(a), neutral), *args, **options)


def log_sum_exp(a: Any, axis: Any = None, *, keepdims: bool = False, weights: Any = 1) -> Array:
    """The logarithm of a sum of exponentials, without overflow."""
    x = cast(lift(a), FLOAT)
    # The shift cancels, so it needs no derivative.
    peak = primitive("steady", np.clip(largest(x, axis, keepdims=True), -1e300, 1e300))
    result = np.log(total(weights * np.exp(x - peak), axis, keepdims=True)) + peak
    return result if keepdims else np.squeeze(result, _axes(x, axis))


_REDUCTIONS = {
    np.add: total, np.multiply: product, np.maximum: largest, np.minimum: smallest,
    np.logical_or: any_true, np.logical_and: all_true, np.logaddexp: log_sum_exp,
}  # fmt: skip


@rule(np.ufunc.reduce)
def reduce(ufunc: np.ufunc, array: Any, axis: Any = 0, **options: Any) -> Array:
    if ufunc not in _REDUCTIONS:
        raise refuse(f"{ufunc.__name__}.reduce cannot be traced")
    return _REDUCTIONS[ufunc](array, axis, **options)  # type: ignore[operator]


@rule(np.ufunc.accumulate)
def accumulate(ufunc: np.ufunc, array: Any, axis: int = 0) -> Array:
    if ufunc in (np.add, np.multiply):
        return _running(B.cumsum if ufunc is np.add else B.cumprod, array, axis)
    rows = list(np.swapaxes(lift(array), axis, 0))
    for i in range(1, len(rows)):
        rows[i] = ufunc(rows[i - 1], rows[i])
    return np.swapaxes(lift(rows), axis, 0)


@rule(np.ufunc.reduceat)
def reduceat(ufunc: np.ufunc, array: Any, indices: Any) -> Array:
    x, starts = lift(array), np.asarray(indices)
    if ufunc is not np.add or x.ndim != 1 or np.any(np.diff(starts) <= 0):
        raise refuse("reduceat is traced only for sums over rising indices of a vector")
    return np.bincount(np.searchsorted(starts, np.arange(starts[0], len(x)), "right") - 1, x[starts[0] :])


@rule(np.ufunc.outer)
def outer(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    x, y = lift(a), lift(b)
    return dispatch(ufunc, x.reshape(x.shape + (1,) * y.ndim), y)


RULES |= {
    np.std: lambda *args, **options: np.sqrt(variance(*args, **options)),
    np.cumsum: functools.partial(_running, B.cumsum),
    np.cumprod: functools.partial(_running, B.cumprod),
    np.nansum: functools.partial(_nan_as, 0, total),
    np.nanprod: functools.partial(_nan_as, 1, product),
    np.nancumsum: functools.partial(_nan_as, 0, np.cumsum),
    np.nancumprod: functools.partial(_nan_as, 1, np.cumprod),
    np.nanmean: functools.partial(_skipping_nan, mean),
    np.nanvar: functools.partial(_skipping_nan, variance),
    np.nanstd: lambda *args, **options: np.sqrt(_skipping_nan(variance, *args, **options)),
    np.nanmax: functools.partial(_extreme_skipping_nan, largest),
    np.nanmin: functools.partial(_extreme_skipping_nan, smallest),
    np.ptp: lambda a, axis=None, **options: largest(a, axis, **options) - smallest(a, axis, **options),
    np.count_nonzero: lambda a, axis=None, **options: (np.not_equal(a, 0)).sum(axis, **options),
    np.trace: lambda a, offset=0, axis1=0, axis2=1: total(np.diagonal(lift(a), offset, axis1, axis2), -1),
}
