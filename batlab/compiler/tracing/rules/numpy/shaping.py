"""Functions that only move elements. NumPy itself moves their positions, and the values follow."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from batlab.compiler import build as B

from ...values import RULES, Array, Symbolic, check_dtype, lift, refuse, rule

_OF_ONE_ARRAY = (
    np.reshape, np.ravel, np.transpose, np.matrix_transpose, np.swapaxes, np.moveaxis, np.rollaxis,
    np.expand_dims, np.broadcast_to, np.flip, np.fliplr, np.flipud, np.rot90, np.roll, np.tile, np.repeat,
    np.diagonal, np.delete, np.resize, np.split, np.array_split, np.hsplit, np.vsplit, np.dsplit, np.unstack,
    np.squeeze, sliding_window_view,
)  # fmt: skip
_OF_A_SEQUENCE = (np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack)


def _move(function: Callable[..., Any], array: Any, *args: Any, **kwargs: Any) -> Any:
    for setting in (*args, *kwargs.values()):
        if isinstance(setting, Symbolic):
            setting._concrete(f"used as a count or a shift by np.{function.__name__}")
    return lift(array).rearranged(lambda cells: function(cells, *args, **kwargs))


def _join(function: Callable[..., Any], arrays: Any, axis: Any = ..., **options: Any) -> Array:
    if options:
        raise refuse(f"np.{function.__name__} cannot be traced with {', '.join(options)}=")
    return place_elements(lambda *parts: function(parts) if axis is ... else function(parts, axis), *arrays)


def place_elements(function: Callable[..., Any], *arrays: Any) -> Array:
    """Apply a function that only places the elements of its arguments, and zeros between them."""
    parts = [lift(x) for x in arrays]
    starts = itertools.accumulate([x.size for x in parts], initial=1)  # NumPy pads with 0
    positions = function(*[np.asarray(B.positions(x.node) + start) for x, start in zip(parts, starts)])
    nodes, dtype = [x.node for x in parts], check_dtype(np.result_type(*{x.dtype for x in parts}))
    if positions.all():
        return Symbolic(B.gather(B.concatenate(nodes), positions - 1), dtype)
    return Symbolic(B.gather(B.concatenate([B.constant(0.0), *nodes]), positions), dtype)


def _with_zeros(function: Callable[..., Any], array: Any, *args: Any, **kwargs: Any) -> Array:
    return place_elements(lambda x: function(x, *args, **kwargs), array)


def _each(function: Callable[..., Any], *arrays: Any) -> Any:
    results = tuple(lift(x).rearranged(function) for x in arrays)
    return results[0] if len(results) == 1 else results


@rule(np.diag)
def diag(v: Any, k: int = 0) -> Array:
    return _move(np.diagonal, v, k) if np.ndim(lift(v)) == 2 else _with_zeros(np.diag, v, k)


@rule(np.block)
def block(arrays: Any) -> Array:
    if not isinstance(arrays, list):
        return lift(arrays).copy()
    parts, depth, first = [block(part) for part in arrays], 0, arrays
    while isinstance(first, list):
        depth, first = depth + 1, first[0]
    ndim = max(depth, *[x.ndim for x in parts])
    return np.concatenate([x.reshape((1,) * (ndim - x.ndim) + x.shape) for x in parts], -depth)


@rule(np.insert)
def insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Array:
    x = lift(arr)
    return place_elements(lambda old, new: np.insert(old, obj, new, axis), x, lift(values).astype(x.dtype))


@rule(np.pad)
def pad(array: Any, pad_width: Any, mode: str = "constant", *, constant_values: Any = 0) -> Array:
    if mode in ("edge", "reflect", "symmetric", "wrap"):
        return _move(np.pad, array, pad_width, mode)
    if mode != "constant":
        raise refuse(f"np.pad cannot be traced with mode={mode!r}")
    x = lift(array)
    fill = lift(constant_values).astype(x.dtype)
    return place_elements(lambda inside, edge: np.pad(inside, pad_width, constant_values=edge), x, fill)


@rule(np.broadcast_arrays)
def broadcast_arrays(*args: Any) -> tuple:
    arrays = [lift(x) for x in args]
    shape = np.broadcast_shapes(*[x.shape for x in arrays])
    return tuple(x if x.shape == shape else np.broadcast_to(x, shape) for x in arrays)


@rule(np.meshgrid)
def meshgrid(*xi: Any, **options: Any) -> tuple:
    arrays = [lift(x).ravel() for x in xi]
    grids = np.meshgrid(*[np.arange(x.size) for x in arrays], **options)
    return tuple(x[grid] for x, grid in zip(arrays, grids))


@rule(np.apply_along_axis, calls_back=True)
def apply_along_axis(func1d: Callable[..., Any], axis: int, arr: Any, *args: Any, **kwargs: Any) -> Array:
    x = np.moveaxis(lift(arr), axis, -1)
    rows = lift([func1d(row, *args, **kwargs) for row in x.reshape(-1, x.shape[-1])])
    result, start = rows.reshape(x.shape[:-1] + rows.shape[1:]), axis % x.ndim
    return np.moveaxis(result, range(x.ndim - 1, result.ndim), range(start, start + rows.ndim - 1))


for _functions, _rule in (
    (_OF_ONE_ARRAY, _move),
    (_OF_A_SEQUENCE, _join),
    ((np.tril, np.triu, np.diagflat), _with_zeros),
    ((np.atleast_1d, np.atleast_2d, np.atleast_3d), _each),
):
    RULES.update({function: functools.partial(_rule, function) for function in _functions})
