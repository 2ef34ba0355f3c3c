"""``numpy.polynomial``: series of each kind, by its three-term recurrence."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import polynomial as P

from ...values import RULES, as_array, lift, refuse

# The polynomial of degree n + 1 from x, n and those of degrees n and n - 1.
_RECURRENCES: dict[Any, Callable[..., Any]] = {
    P.Polynomial: lambda x, n, now, before: x * now,
    P.Chebyshev: lambda x, n, now, before: 2 * x * now - before if n else x,
    P.Legendre: lambda x, n, now, before: ((2 * n + 1) * x * now - n * before) / (n + 1),
    P.Laguerre: lambda x, n, now, before: ((2 * n + 1 - x) * now - n * before) / (n + 1),
    P.Hermite: lambda x, n, now, before: 2 * (x * now - n * before),
    P.HermiteE: lambda x, n, now, before: x * now - n * before,
}


def _series(kind: Any, x: Any, c: Any, tensor: bool = True) -> Any:
    points, coefficients = as_array(x), np.atleast_1d(lift(c))
    if tensor and coefficients.ndim > 1:
        coefficients = coefficients.reshape(coefficients.shape + (1,) * points.ndim)
    if kind is P.Polynomial:
        return np.polyval(coefficients[::-1], points)
    before: Any = 0.0
    now = np.ones_like(points, float)
    total = coefficients[0] * now
    for n, coefficient in enumerate(coefficients[1:]):
        before, now = now, _RECURRENCES[kind](points, n, now, before)
        total = total + coefficient * now
    return total


def _instance(kind: Any, coef: Any, domain: Any = None, window: Any = None) -> Callable[[Any], Any]:
    coefficients = lift(coef).copy()
    offset, factor = kind([1.0], domain, window).mapparms()
    return lambda x: _series(kind, offset + factor * as_array(x), coefficients)


def _call(self: Any, arg: Any) -> Any:
    if type(self) not in _RECURRENCES:
        raise refuse(f"a {type(self).__name__} cannot be traced")
    return _instance(type(self), self.coef, self.domain, self.window)(arg)


RULES[P.Polynomial.__call__] = _call
for _kind in _RECURRENCES:
    RULES[_kind] = functools.partial(_instance, _kind)
    RULES[_kind._val] = functools.partial(_series, _kind)
