"""The log-gamma function and its derivatives, which count likelihoods call once per data point.

Each moves its argument up by recurrence, to where the asymptotic series holds. Errors are about 1e-14,
absolute where the result is small.
"""

import math

import numpy as np

from batlab.compiler.llvm import functions as f
from batlab.compiler.llvm.calls import intrinsic, repaired, scipy_special, shared
from batlab.compiler.llvm.writer import Value, fma, select

_SHIFT = 8
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)


def _shifted(x: Value) -> tuple[Value, Value, Value]:
    """x + n, the product x (x + 1) ... (x + n - 1) and its derivative; n is 0 for large x."""
    product, slope = x, x.like(1.0)
    for step in range(1, _SHIFT):
        product, slope = product * (x + step), fma(slope, x + step, product)
    small = x < _SHIFT
    return select(small, x + _SHIFT, x), select(small, product, 1.0), select(small, slope, 0.0)


def _positive_or_scipy(usual: Value, name: str, x: Value) -> Value:
    return repaired(usual, (x > 1e-300) & (x < 1e300), scipy_special(name), x)


@shared
def gammaln(x: Value) -> Value:
    z, product, _ = _shifted(x)
    inverse = 1.0 / z
    series = f.polynomial(inverse * inverse, [b / (2 * k * (2 * k - 1)) for k, b in enumerate(_BERNOULLI, 1)])
    stirling = fma(z - 0.5, f.log(z), fma(series, inverse, 0.5 * math.log(2 * math.pi) - z))
    return _positive_or_scipy(select(x.equal(1) | x.equal(2), 0.0, stirling - f.log(product)), "gammaln", x)


@shared
def digamma(x: Value) -> Value:
    z, product, slope = _shifted(x)
    inverse = 1.0 / z
    series = f.polynomial(inverse * inverse, [b / (2 * k) for k, b in enumerate(_BERNOULLI, 1)])
    return _positive_or_scipy(f.log(z) - fma(series, inverse, 0.5) * inverse - slope / product, "psi", x)


@shared
def trigamma(x: Value) -> Value:
    positive = select(x < 0, 1.0 - x, x)
    inverse = 1.0 / (positive + _SHIFT)
    total = fma(fma(f.polynomial(inverse * inverse, _BERNOULLI), inverse, 0.5), inverse, 1.0) * inverse
    for step in range(_SHIFT):
        total = total + 1.0 / ((positive + step) * (positive + step))
    reflected = math.pi / f.sin((x - intrinsic("rint")(x)) * math.pi)
    return select(x < 0, reflected * reflected - total, total)


def trigamma_reference(x: np.ndarray) -> np.ndarray:
    from scipy.special import zeta

    return np.where(
        x < 0, (np.pi / np.sin(np.pi * (x - np.rint(x)))) ** 2 - zeta(2, 1 - x), zeta(2, np.abs(x))
    )
