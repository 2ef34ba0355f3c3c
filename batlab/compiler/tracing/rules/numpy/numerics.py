"""NumPy's numerical helpers: choosing, differences, integrals, interpolation, polynomials, convolution."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...dispatch import RULES, dispatch, rule, unwrap
from ...values import BOOL, FLOAT, Array, Operand, Selection, as_array, cast, guard_any, lift, refuse
from ...values.ufuncs import continuous, primitive, unless_nan
from .indexing import rows_at
from .ordering import segment

_LARGEST_MATRIX = 4_000_000


@rule(np.clip)
def clip(
    a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None
) -> Any:
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    x = lift(a) if isinstance(a, list | tuple) else a
    x = x if low is None else dispatch(np.maximum, x, low)
    x = x if high is None else dispatch(np.minimum, x, high)
    if out is None:
        return x
    out.overwrite(x)
    return out


@rule(np.round, np.around)
def rounded(a: Any, decimals: int = 0) -> Any:
    x = a if isinstance(a, Operand) else lift(a)
    return +x if x.dtype.kind == "i" and decimals >= 0 else np.rint(x * 10.0**decimals) / 10.0**decimals


@rule(np.nan_to_num)
def nan_to_num(x: Any, copy: bool = True, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    values, largest = as_array(x), np.finfo(float).max
    posinf, neginf = largest if posinf is None else posinf, -largest if neginf is None else neginf
    result = np.where(continuous(values == np.inf), posinf, unless_nan(values, nan))
    result = np.where(continuous(values == -np.inf), neginf, result)
    if not copy and values.ndim:
        values.overwrite(result)
    return result


@rule(np.select)
def select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    result = default
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = dispatch(np.where, condition, choice, result)
    return result


@rule(np.choose)
def choose(a: Any, choices: Any) -> Any:
    index = lift(a)
    if index.dtype.kind == "f":
        raise TypeError("an index must be an integer")
    guard_any((index < 0) | (index >= len(choices)))
    return select([index == k for k in range(len(choices))], choices, choices[0])


@rule(np.piecewise, calls_back=True)
def piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **kwargs: Any) -> Array:
    values = lift(x)
    conditions = cast(lift(condlist), BOOL)
    masks = [conditions] if conditions.ndim == values.ndim else list(conditions)
    if len(funclist) == len(masks) + 1:
        masks.append(~np.any(lift(masks), 0))
    result = np.zeros_like(values)
    for mask, piece in zip(masks, funclist, strict=True):
        result[mask] = piece(values[mask], *args, **kwargs) if callable(piece) else piece
    return result


@rule(np.sinc)
def sinc(x: Any) -> Any:
    angle = np.pi * as_array(x)
    angle = angle + 1e-20 * continuous(angle == 0)
    return np.sin(angle) / angle


@rule(np.diff)
def diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Array:
    x = np.moveaxis(lift(a), axis, 0)

    def edge(values: Any) -> list[Array]:
        if values is None:
            return []
        y = lift(values)
        return [np.moveaxis(y, axis, 0) if y.ndim else np.broadcast_to(y, (1, *x.shape[1:]))]

    if prepend is not None or append is not None:
        x = np.concatenate([*edge(prepend), x, *edge(append)])
    for _ in range(n):
        x = x[1:] != x[:-1] if x.dtype == BOOL else x[1:] - x[:-1]
    return np.moveaxis(x, 0, axis)


@rule(np.gradient)
def gradient(f: Any, *spacings: Any, axis: Any = None, edge_order: int = 1) -> Any:
    y = cast(lift(f), FLOAT)
    axes = range(y.ndim) if axis is None else np.atleast_1d(axis)
    steps = spacings if len(spacings) > 1 else (spacings or (1.0,)) * len(axes)
    slopes = tuple(_slope(y, lift(step), k, edge_order) for k, step in zip(axes, steps, strict=True))
    return slopes[0] if len(slopes) == 1 else slopes


def _slope(values: Array, spacing: Array, axis: int, edge_order: int) -> Array:
    """At each point, the slope of the parabola through it and its neighbours."""
    y = np.moveaxis(values, axis, -1)
    h: Array = diff(spacing) if spacing.ndim else np.broadcast_to(spacing, y.shape[-1] - 1)
    is_even = not spacing.ndim or (h.node.is_constant and len(set(np.asarray(h))) == 1)
    if not is_even:
        guard_any(np.all(h == h[0]) & ~np.isfinite(y.sum()) | np.any(h[1:] * h[:-1] * (h[1:] + h[:-1]) == 0))
    chords = diff(y) / h
    bend = diff(chords) / (h[:-1] + h[1:])
    first, last = chords[..., :1], chords[..., -1:]
    if edge_order == 2:
        first, last = first - bend[..., :1] * h[0], last + bend[..., -1:] * h[-1]
    # On an even grid NumPy does not read the point itself, which may be NaN.
    inner = (y[..., 2:] - y[..., :-2]) / (2 * h[1:]) if is_even else chords[..., :-1] + bend * h[:-1]
    return np.moveaxis(np.concatenate([first, inner, last], -1), -1, axis)


def trapezoids(y: Any, x: Any, dx: Any, axis: int) -> Array:
    """The area over each interval, along the last axis."""
    heights = np.moveaxis(lift(y), axis, -1)
    if x is not None:
        points = lift(x)
        dx = diff(points if points.ndim == 1 else np.moveaxis(points, axis, -1))
    return dx * (heights[..., 1:] + heights[..., :-1]) / 2.0


@rule(np.trapezoid)
def trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Array:
    heights, points = np.moveaxis(lift(y), axis, -1), lift(dx if x is None else x)
    if x is None or points.ndim != 1 or not points.node.is_constant or len(points) < 2:
        return trapezoids(y, x, dx, axis).sum(-1)
    halves = np.diff(np.asarray(points, float)) / 2  # as weights, each height is computed once
    return np.sum(heights * (np.append(halves, 0) + np.append(0, halves)), -1)


def on_segments(x: Array, knots: Array, heights: Array) -> Array:
    """Linear interpolation along the first axis of ``heights``, extended beyond the first and last knots."""
    widths, column = diff(knots), (1,) * (heights.ndim - 1)
    if knots.node.is_constant and not np.all(np.asarray(widths) > 0):
        raise refuse("an interpolation's points do not rise strictly")
    guard_any(~(widths > 0) | np.isinf(widths))
    piece, slopes = continuous(segment(knots, x)), diff(heights, axis=0) / widths.reshape((-1, *column))
    offset = (x - rows_at(knots, piece)).reshape(x.shape + column)
    result = rows_at(slopes, piece) * offset + rows_at(heights, piece)
    # Beside a height that is not finite, the result depends on which end of the segment it starts from.
    guard_any(~np.all(np.isfinite(heights)) & np.any(~np.isfinite(result) | (offset == 0)))
    return result


@rule(np.interp)
def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if isinstance(x, Selection):
        return x.elementwise(lambda values: interp(values, xp, fp, left, right, period), (x,))
    at, knots, heights = (cast(lift(value), FLOAT) for value in (x, xp, fp))
    if period is not None:
        order = np.argsort(np.asarray(knots) % period)
        at, knots, heights = at % period, (knots % period)[order], heights[order]
        knots = np.concatenate([knots[-1:] - period, knots, knots[:1] + period])
        heights = np.concatenate([heights[-1:], heights, heights[:1]])
    if knots.shape != heights.shape:
        raise ValueError("fp and xp are not of the same length")
    guard_any(~np.isfinite(heights))  # NumPy treats these specially
    result = on_segments(clip(at, knots[0], knots[-1]), knots, heights)
    if left is not None:
        result = np.where(at < knots[0], left, result)
    return result if right is None else np.where(at > knots[-1], right, result)


@rule(np.polyval)
def polyval(p: Any, x: Any) -> Any:
    points, coefficients = as_array(x), list(p.coeffs if isinstance(p, np.poly1d) else p)
    result = coefficients[0] + (0 * points if len(coefficients) == 1 else 0)
    for coefficient in coefficients[1:]:
        result = result * points + coefficient
    return result


@rule(np.poly1d)
def poly1d(c_or_r: Any) -> Callable[[Any], Any]:
    coefficients = lift(c_or_r).copy()
    return lambda x: polyval(coefficients, unwrap(x))


@rule(np.vander)
def vander(x: Any, N: int | None = None, increasing: bool = False) -> Array:
    points = lift(x)
    powers = [np.ones_like(points), *(points**k for k in range(1, len(points) if N is None else N))]
    return np.stack(powers if increasing else powers[::-1], -1)


@rule(np.convolve)
def convolve(a: Any, v: Any, mode: str = "full") -> Array:
    long, short = sorted((np.atleast_1d(lift(a)), np.atleast_1d(lift(v))), key=len, reverse=True)
    return convolved(long, short, mode)


def convolved(signal: Array, kernel: Array, mode: str) -> Array:
    """In any number of dimensions, with a kernel that fits inside the signal."""
    if signal.size * kernel.size > _LARGEST_MATRIX:
        raise refuse(f"a convolution needs more than {_LARGEST_MATRIX:,} products")
    if mode != "valid":
        guard_any(~np.isfinite(kernel))  # it would turn the padding into NaN
    margins = [
        {"full": (n - 1, n - 1), "same": (n // 2, (n - 1) // 2), "valid": (0, 0)}[mode] for n in kernel.shape
    ]
    windows = sliding_window_view(np.pad(signal, margins), kernel.shape).copy()
    return np.tensordot(windows, np.flip(kernel), kernel.ndim)


@rule(np.correlate)
def correlate(a: Any, v: Any, mode: str = "valid") -> Array:
    x, y = lift(a), lift(v)
    return convolve(x, y[::-1], mode) if len(x) >= len(y) else convolve(y, x[::-1], mode)[::-1]


def as_matrix(function: Callable[[np.ndarray], Any], values: Any, axis: int = 0) -> Array:
    """Apply a function that is linear along the first axis of its argument, through its matrix."""
    y = np.moveaxis(lift(values), axis, 0)
    if len(y) ** 2 > _LARGEST_MATRIX:
        raise refuse(f"a linear filter or spline of {len(y):,} values needs too large a matrix")
    guard_any(~np.isfinite(y))  # the matrix's zeros would spread it
    return np.tensordot(lift(function(np.eye(len(y)))), y, 1)


rule(np.fromfunction, calls_back=True)(
    lambda function, shape, dtype=float: function(*np.indices(shape, dtype))
)
RULES |= {
    np.poly1d.__call__: lambda self, val: polyval(self, val),
    np.allclose: lambda *args, **options: np.all(dispatch(np.isclose, *args, **options)).item(),
    np.array_equal: lambda a, b: lift(a).shape == lift(b).shape and np.all(lift(a) == lift(b)).item(),
    np.isposinf: lambda x: as_array(x) == np.inf,
    np.isneginf: lambda x: as_array(x) == -np.inf,
    np.fix: np.trunc,
    np.ediff1d: lambda ary: diff(lift(ary).ravel()),
    np.i0: lambda x: primitive("i0", x),
}
