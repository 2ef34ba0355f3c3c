"""The error function and its relatives, all from one polynomial for erfcx(x) = exp(x^2) erfc(x).

Relative errors are a few ulp, growing with x^2 in the far tails as those of `exp(-x * x)` do.
"""

import math
from functools import cache

import numpy as np

from batlab.compiler.llvm import functions as f
from batlab.compiler.llvm.calls import intrinsic, shared
from batlab.compiler.llvm.writer import Value, fma, select

_MIDDLE = 4.0  # (x - 4) / (x + 4) maps the positive axis to (-1, 1)
_DEGREE = 23
_ROOT_HALF = math.sqrt(0.5)
_ERF_SERIES = [2 / math.sqrt(math.pi) * (-1) ** k / (math.factorial(k) * (2 * k + 1)) for k in range(13)]


@cache
def _coefficients() -> list[float]:
    """Of (x + 1/2) erfcx(x), which stays near 0.6. Many nodes average SciPy's rounding errors away."""
    from scipy.fft import dct
    from scipy.special import erfcx

    nodes = 1024
    x = _MIDDLE / np.tan(np.pi / 2 * (np.arange(nodes) + 0.5) / nodes) ** 2
    series = dct((x + 0.5) * erfcx(x))[: _DEGREE + 1] / nodes
    series[0] /= 2
    return np.polynomial.chebyshev.cheb2poly(series).tolist()


def _erfcx_of_size(x: Value) -> Value:
    size = abs(x)
    return f.polynomial(1.0 - 2 * _MIDDLE / (size + _MIDDLE), _coefficients()) / (size + 0.5)


def _erfc_of_size(x: Value) -> Value:
    return _erfcx_of_size(x) * f.exp(-(x * x))


@shared
def erfcx(x: Value) -> Value:
    return select(x < 0, fma(f.exp(x * x), 2.0, -_erfcx_of_size(x)), _erfcx_of_size(x))


@shared
def erfc(x: Value) -> Value:
    return select(x < 0, 2.0 - _erfc_of_size(x), _erfc_of_size(x))


@shared
def erf(x: Value) -> Value:
    far = intrinsic("copysign")(1.0 - _erfc_of_size(x), x)
    return select(abs(x) < 0.5, f.polynomial(x * x, _ERF_SERIES) * x, far)


def _smaller_tail(x: Value) -> tuple[Value, Value]:
    """The normal probability beyond |x| as a factor and an exponent."""
    return _erfcx_of_size(x * _ROOT_HALF) * 0.5, -0.5 * (x * x)


@shared
def ndtr(x: Value) -> Value:
    factor, exponent = _smaller_tail(x)
    tail = factor * f.exp(exponent)
    return select(x < 0, tail, 1.0 - tail)


@shared
def log_ndtr(x: Value) -> Value:
    factor, exponent = _smaller_tail(x)
    tail = factor * f.exp(exponent)
    rounded = 1.0 - tail
    return f.log(select(x < 0, factor, rounded)) + select(x < 0, exponent, ((1.0 - rounded) - tail) / rounded)
