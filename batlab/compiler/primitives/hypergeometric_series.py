"""The derivatives of the hypergeometric functions by their parameters, which SciPy does not have.

Each sums the function's series with one parameter moved by a tiny imaginary step. The imaginary part of
the sum is then the derivative, with no difference taken and so no digits lost.
"""

import cmath
import math

from batlab.jit import helper, kernel

_STEP = 1e-30
_PRECISION = 1e-16
_AGREEMENT = 1e-9  # with SciPy's value; a sum that is further from it has lost too much to cancellation
_MOST_TERMS = 20_000
_LARGEST_SUM = 1e200
_SERIES_REACH = 0.7


@helper
def _is_negligible(term: complex, total: complex) -> bool:
    real, imag = _PRECISION * abs(total.real), _PRECISION * (abs(total.imag) + _STEP * abs(total.real))
    return not (abs(term.real) > real or abs(term.imag) > imag)


@helper
def _kummer(a: complex, b: complex, z: float) -> complex:
    """1F1. For negative z, Kummer's transformation gives a series whose terms do not alternate."""
    a, log_scale = (b - a, z) if z < 0 else (a, 0.0)
    term = total = 1 + 0j
    for n in range(_MOST_TERMS):
        ratio = (a + n) / (b + n) * (abs(z) / (n + 1))
        term *= ratio
        total += term
        if abs(total.real) > _LARGEST_SUM:
            term, total = term / _LARGEST_SUM, total / _LARGEST_SUM
            log_scale += math.log(_LARGEST_SUM)
        if n > abs(z) - b.real and abs(ratio.real) < 1 and _is_negligible(term, total):
            return total * math.exp(log_scale / 2) * math.exp(log_scale / 2)
    return complex(math.nan)


@helper
def _gauss_series(a: complex, b: complex, c: complex, z: float) -> tuple[complex, complex]:
    """2F1 and its derivative by z."""
    term, total, slope = 1 + 0j, 1 + 0j, 0j
    for n in range(_MOST_TERMS):
        ratio = (a + n) * (b + n) / (c + n)
        slope += term * ratio
        term *= ratio * (z / (n + 1))
        total += term
        if n > -c.real and abs(ratio.real) * z < n + 1 and _is_negligible(term, total):
            return total, slope
    return complex(math.nan), slope


@helper
def _gauss_step(
    a: complex, b: complex, c: complex, gap: float, step: float, value: complex, slope: complex
) -> tuple[complex, complex]:
    """2F1 and its derivative a step beyond z = 1 - gap, by the Taylor series of its differential equation."""
    z = 1 - gap
    drift, reach = c - (a + b + 1) * z, step / (z * gap)
    before, term = value, slope * step
    value, moment = before + term, term
    for n in range(_MOST_TERMS):
        pull = (a + n) * (b + n) * before * (step / (n + 1)) - (drift + (gap - z) * n) * term
        before, term = term, pull * (reach / (n + 2))
        value, moment = value + term, moment + (n + 2) * term
        if _is_negligible(term, value) and _is_negligible(before, value):
            break
    return value, moment / step


@helper
def _gauss(a: complex, b: complex, c: complex, z: float) -> complex:
    """2F1. Pfaff's transformation takes negative z into (0, 1), and steps that halve 1 - z approach 1."""
    factor, last_gap = 1 + 0j, 1 - z
    if z < 0:
        a, b = (a, c - b) if min(a.real, (c - b).real) > min(b.real, (c - a).real) else (b, c - a)
        factor, z, last_gap = cmath.exp(-a * math.log1p(-z)), z / (z - 1), 1 / (1 - z)
    if z <= _SERIES_REACH:
        return factor * _gauss_series(a, b, c, z)[0]
    if not last_gap > 1e-300:
        return complex(math.nan)
    (value, slope), gap = _gauss_series(a, b, c, 0.5), 0.5
    while gap > last_gap:
        following = max(gap / 2, last_gap)
        (value, slope), gap = _gauss_step(a, b, c, gap, gap - following, value, slope), following
    return factor * value


@helper
def _is_pole(x: float) -> bool:
    return not x > 0 and not x % 1 > 0


@helper
def _derivative(total: complex, value: float) -> float:
    return total.imag / _STEP if abs(total.real - value) <= _AGREEMENT * abs(value) else math.nan


@kernel(no_cfunc_wrapper=False)
def hyp1f1(position: float, value: float, a: float, b: float, z: float) -> float:
    """The derivative by the parameter at this position; NaN unless the series also gives SciPy's `value`."""
    if _is_pole(b):
        return math.nan
    return _derivative(
        _kummer(complex(a, _STEP * (position == 0)), complex(b, _STEP * (position == 1)), z), value
    )


@kernel(no_cfunc_wrapper=False)
def hyp2f1(position: float, value: float, a: float, b: float, c: float, z: float) -> float:
    """The same for 2F1, by a or c."""
    if _is_pole(c):
        return math.nan
    moved_a, moved_c = complex(a, _STEP * (position == 0)), complex(c, _STEP * (position == 2))
    return _derivative(_gauss(moved_a, complex(b), moved_c, z), value)
