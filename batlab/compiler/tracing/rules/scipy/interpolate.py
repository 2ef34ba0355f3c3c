"""``scipy.interpolate``: interpolants evaluated at parameters, or built on values that depend on them."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import interpolate
from scipy.interpolate import make_interp_spline

from ...values import FLOAT, RULES, Array, Symbolic, cast, continuous, guard_any, lift, refuse, rule
from ..numpy.indexing import rows_at
from ..numpy.numerics import as_matrix, on_segments
from ..numpy.ordering import segment

_MOST_KNOTS_IN_2D = 200  # each point costs as many products as the spline has coefficients


def _pieces(breaks: np.ndarray, coefficients: Any, x: Any, extrapolate: Any = True) -> Array:
    """A piecewise polynomial in the layout of PPoly: highest power first, then piece, then value axes."""
    at, knots, table = cast(lift(x), FLOAT), lift(breaks), lift(coefficients)
    if breaks[0] > breaks[-1]:
        raise refuse("a piecewise polynomial has falling breakpoints")
    if extrapolate == "periodic":
        at = breaks[0] + continuous((at - breaks[0]) % (breaks[-1] - breaks[0]))
    piece = continuous(segment(knots, at)) if len(table) > 1 else segment(knots, at)
    column = at.shape + (1,) * (table.ndim - 2)
    offset, result = (at - rows_at(knots, piece)).reshape(column), rows_at(table[0], piece)
    for row in table[1:]:
        result = result * offset + rows_at(row, piece)
    return result if extrapolate else np.where(_outside(at, breaks).reshape(column), np.nan, result)


def _outside(x: Array, knots: Any) -> Array:
    return (x < knots[0]) | (x > knots[-1])


def _as_pieces(spline: Any) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(spline, interpolate.PPoly):
        return spline.x, spline.c
    breaks = np.unique(spline.t[spline.k : len(spline.t) - spline.k])
    plain = interpolate.BSpline(spline.t, spline.c, spline.k)
    return breaks, np.array([plain(breaks[:-1], nu) / math.factorial(nu) for nu in range(spline.k, -1, -1)])


def _placed(values: Array, x: Any, axis: int) -> Array:
    """Put the axes of x where the interpolated axis was."""
    count = lift(x).ndim
    return np.moveaxis(values, range(count), range(axis, axis + count))


@rule(interpolate.PPoly.__call__, interpolate.BSpline.__call__)
def call_spline(self: Any, x: Any, nu: int = 0, extrapolate: Any = None) -> Array:
    if not isinstance(self, interpolate.PPoly | interpolate.BSpline):
        raise refuse(f"a {type(self).__name__} cannot be traced")
    breaks, table = _as_pieces(self.derivative(nu) if nu else self)
    values = _pieces(breaks, table, x, self.extrapolate if extrapolate is None else extrapolate)
    return _placed(values, x, self.axis)


@rule(interpolate.splev)
def splev(x: Any, tck: Any, der: int = 0, ext: Any = 0) -> Array:
    spline = tck if isinstance(tck, interpolate.BSpline) else interpolate.BSpline(*tck)
    at, (breaks, table) = lift(x), _as_pieces(spline.derivative(der) if der else spline)
    if ext in (2, "raise"):
        guard_any(_outside(at, breaks))
    result = _pieces(breaks, table, np.clip(at, breaks[0], breaks[-1]) if ext in (3, "const") else at)
    return np.where(_outside(at, breaks), 0.0, result) if ext in (1, "zeros") else result


@rule(interpolate.UnivariateSpline.__call__)
def call_univariate(self: Any, x: Any, nu: int = 0, ext: Any = None) -> Array:
    return splev(x, self._eval_args, nu, self.ext if ext is None else ext)


@rule(interpolate.RectBivariateSpline.__call__)
def call_bivariate(self: Any, x: Any, y: Any, *, grid: bool = True) -> Array:
    *knots, coefficients = self.tck
    if max(map(len, knots)) > _MOST_KNOTS_IN_2D:
        raise refuse(f"a spline in two dimensions has more than {_MOST_KNOTS_IN_2D} knots along one")
    bases = []
    for at, t, degree in zip(map(lift, (x, y)), knots, self.degrees):
        if grid:
            at = at.ravel()
            guard_any(~(at[1:] - at[:-1] >= 0))  # as SciPy tests it: two infinities fail
        bases.append(splev(at, (t, np.eye(len(t) - degree - 1), degree), ext="const"))
    along_y = bases[0] @ coefficients.reshape(bases[0].shape[-1], -1)
    return along_y @ bases[1].T if grid else np.sum(along_y * bases[1], axis=-1)


def _spline_through(build: Any, x: Any, y: Any, *args: Any, **options: Any) -> Callable[..., Any]:
    """A spline through symbolic values at fixed points, whose coefficients are linear in those values."""
    points, ends = np.asarray(x), options.get("bc_type") or ""
    if options.get("axis", 0) or not isinstance(ends, str) or ends == "periodic":
        raise refuse(
            "a spline through values that depend on the parameters has options that cannot be traced"
        )
    guard_any(~np.isfinite(lift(y)))
    basis = functools.cache(lambda: build(points, np.eye(len(points)), *args, **options))
    values = lift(y).copy()

    def evaluate(at: Any, nu: int = 0) -> Array:
        spline = basis().derivative(nu) if nu else basis()
        if lift(at).node.is_constant:
            return as_matrix(lambda _: spline(np.asarray(at)), values)
        breaks, table = _as_pieces(spline)
        return _pieces(breaks, as_matrix(lambda _: table, values), at, spline.extrapolate)

    return evaluate


@rule(interpolate.interp1d)
def interp1d(
    x: Any,
    y: Any,
    kind: Any = "linear",
    axis: int = -1,
    copy: bool = True,
    bounds_error: bool | None = None,
    fill_value: Any = np.nan,
    assume_sorted: bool = False,
) -> Callable[[Any], Symbolic]:
    knots, axis = cast(lift(x), FLOAT).copy(), axis % lift(y).ndim
    heights = np.moveaxis(cast(lift(y), FLOAT), axis, 0).copy()
    if knots.node.is_constant and not assume_sorted:
        order = np.argsort(np.asarray(knots))
        knots, heights = knots[order], heights[order]
    degree = {"linear": 1, "slinear": 1, "quadratic": 2, "cubic": 3}.get(kind, kind)
    if degree not in (1, 2, 3):
        raise refuse(f"interp1d cannot be traced with kind={kind!r}")
    if degree == 1:
        curve = functools.partial(on_segments, knots=knots, heights=heights)
    else:
        curve = _spline_through(make_interp_spline, knots, heights, degree)  # type: ignore[assignment]
    return lambda at: _bounded(curve, knots, axis, bounds_error, fill_value, at)


def _bounded(curve: Any, knots: Any, axis: int, bounds_error: bool | None, fill_value: Any, x: Any) -> Array:
    at = cast(lift(x), FLOAT)
    result = curve(at)
    if not isinstance(fill_value, str):  # the only string is "extrapolate"
        if bounds_error is None or bounds_error:
            guard_any(_outside(at, knots))
        else:
            below, above = fill_value if isinstance(fill_value, tuple) else (fill_value, fill_value)
            at = at.reshape(at.shape + (1,) * (result.ndim - at.ndim))
            result = np.where(at < knots[0], below, np.where(at > knots[-1], above, result))
    return _placed(result, x, axis)


@rule(interpolate.interp1d.__call__)
def call_interp1d(self: Any, x: Any) -> Array:
    if type(self) is not interpolate.interp1d:
        raise refuse(f"a {type(self).__name__} cannot be traced")
    if self._kind in ("nearest", "nearest-up", "previous", "next"):
        curve = functools.partial(_steps, self._kind, self.x, np.moveaxis(self.y, self.axis, 0))
    elif self._kind == "spline":
        guard_any(np.isnan(lift(self.y)) | np.isnan(self.x).any())  # SciPy's spline is then a stand-in
        breaks, table = _as_pieces(self._spline)
        shape = table.shape[:2] + np.moveaxis(self.y, self.axis, 0).shape[1:]
        curve = functools.partial(_pieces, breaks, table.reshape(shape))
    else:
        return interp1d(self.x, self.y, "linear", self.axis, True, self.bounds_error, self.fill_value)(x)
    return _bounded(curve, self.x, self.axis, self.bounds_error, self.fill_value, x)


def _steps(kind: str, knots: np.ndarray, heights: np.ndarray, x: Array) -> Array:
    edges = {"previous": knots[1:], "next": knots[:-1]}.get(kind, knots[1:] / 2 + knots[:-1] / 2)
    if kind in ("previous", "next"):
        guard_any(_outside(x, knots))
    side: Any = "right" if kind in ("previous", "nearest-up") else "left"
    return rows_at(heights, np.searchsorted(lift(edges), x, side))


@rule(interpolate.RegularGridInterpolator.__call__)
def call_grid(self: Any, xi: Any, method: str | None = None) -> Array:
    if (method or self.method) != "linear":
        raise refuse("a RegularGridInterpolator is traced only with method='linear'")
    count = len(self.grid)
    points = np.stack(np.broadcast_arrays(*map(lift, xi)), -1) if isinstance(xi, tuple) else lift(xi)
    points = points.reshape(-1, count) if points.ndim == 1 and not isinstance(xi, tuple) else points
    coordinates = [cast(points[..., k], FLOAT) for k in range(count)]
    table = np.reshape(self.values, (-1, *self.values.shape[count:]))
    column = points.shape[:-1] + (1,) * (table.ndim - 1)
    cells = [continuous(segment(lift(knots), x)) for knots, x in zip(self.grid, coordinates)]
    shares = [(x - rows_at(g, i)) / rows_at(np.diff(g), i) for g, x, i in zip(self.grid, coordinates, cells)]
    strides = [math.prod(self.values.shape[k + 1 : count]) for k in range(count)]
    result: Any = 0.0
    for corner in itertools.product((0, 1), repeat=count):
        weight = math.prod(share if up else 1 - share for share, up in zip(shares, corner))
        row = sum((i + up) * stride for i, up, stride in zip(cells, corner, strides))
        result = result + np.reshape(weight, column) * rows_at(table, row)
    outside = functools.reduce(np.logical_or, map(_outside, coordinates, self.grid))
    missing = functools.reduce(np.logical_or, map(np.isnan, coordinates))
    if self.bounds_error:
        guard_any(outside | missing)
    elif self.fill_value is not None:
        result = np.where((outside & ~missing).reshape(column), self.fill_value, result)
    return result


RULES |= {
    interpolate.RectBivariateSpline.ev: functools.partial(call_bivariate, grid=False),
    interpolate.CubicSpline: functools.partial(_spline_through, interpolate.CubicSpline),
    make_interp_spline: functools.partial(_spline_through, make_interp_spline),
    interpolate.InterpolatedUnivariateSpline: lambda x, y: _spline_through(make_interp_spline, x, y),
}
