"""The rules of ``scipy.integrate``. Those here use fixed points; adaptive ones have their own files."""

from typing import Any

import numpy as np
from scipy import integrate

from ...stand_ins.proxy import wrap
from ...values import RULES, Array, guard_any, lift, rule
from ..numpy.numerics import as_matrix, trapezoid, trapezoids
from . import _ode, _quadrature  # noqa: F401  (importing a module registers its rules)

RULES[integrate.trapezoid] = trapezoid


@rule(integrate.cumulative_trapezoid)
def cumulative_trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None) -> Array:
    totals = np.cumsum(trapezoids(y, x, dx, axis), -1)
    if initial not in (None, 0):
        raise ValueError("`initial` must be `None` or `0`")
    if initial == 0:
        totals = np.concatenate([np.zeros((*totals.shape[:-1], 1)), totals], -1)
    return np.moveaxis(totals, -1, axis)


@rule(integrate.simpson)
def simpson(y: Any, x: Any = None, *, dx: Any = 1.0, axis: int = -1) -> Array:
    heights = np.moveaxis(lift(y), axis, -1)
    count = heights.shape[-1]
    if count < 3:
        return trapezoid(y, x, dx, axis)
    points = lift(np.arange(count) * dx if x is None else x)
    h = np.diff(points if points.ndim == 1 else np.moveaxis(points, axis, -1))
    guard_any((h[..., 1:] * h[..., :-1] * (h[..., 1:] + h[..., :-1])) == 0)  # SciPy leaves such terms out
    paired = (count - 1) // 2 * 2
    left, right = h[..., 0:paired:2], h[..., 1:paired:2]
    sixth, weights = (left + right) / 6, np.zeros_like(h, float, shape=(*h.shape[:-1], count))
    weights[..., 0:paired:2] += sixth * (2 - right / left)
    weights[..., 1:paired:2] += sixth * (left + right) ** 2 / (left * right)
    weights[..., 2 : paired + 1 : 2] += sixth * (2 - left / right)
    if paired < count - 1:  # the last interval lies under the parabola through the last three points
        a, b = h[..., -2], h[..., -1]
        last = [-(b**3) / (6 * a * (a + b)), b * (b + 3 * a) / (6 * a), b * (2 * b + 3 * a) / (6 * (a + b))]
        weights[..., -3:] += np.stack(last, -1)
    return np.sum(weights * heights, -1)


@rule(integrate.cumulative_simpson)
def cumulative_simpson(
    y: Any, *, x: Any = None, dx: float = 1.0, axis: int = -1, initial: Any = None
) -> Array:
    options: dict[str, Any] = {"dx": float(dx)} if x is None else {"x": np.asarray(x)}
    options["initial"] = None if initial is None else 0
    totals = as_matrix(lambda basis: integrate.cumulative_simpson(basis, axis=0, **options), y, axis)
    return np.moveaxis(totals, 0, axis) + (0 if initial is None else initial)


@rule(integrate.fixed_quad, calls_back=True)
def fixed_quad(func: Any, a: Any, b: Any, args: tuple = (), n: int = 5) -> tuple:
    guard_any(np.isinf(lift(a)) | np.isinf(lift(b)))
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (b - a) / 2 * np.sum(weights * lift(func(wrap((b - a) * (nodes + 1) / 2 + a), *args)), -1), None
