"""``scipy.special`` functions that are not operations of the graph, in terms of those that are."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ...dispatch import RULES, dispatch, rule
from ...values import (
    FLOAT,
    FORMULAS,
    Array,
    Complex,
    as_array,
    cast,
    continuous,
    guard_any,
    lift,
    primitive,
    refuse,
)
from ..numpy.reductions import log_sum_exp

_ASYMPTOTIC_FROM = 1e3  # beyond this, a difference of two gammaln loses digits
_LARGEST_PARAMETER = 1e6
_ZETA_TERMS, _ZETA_CORRECTIONS = 10, 8


def _times_log(x: Array, y: Array, log: np.ufunc, harmless: float) -> Array:
    """x log y, which is 0 where x is 0 and y is not NaN."""
    vanishes = x == 0
    if not vanishes.node.is_constant:
        return x * log(np.where(continuous(vanishes & ~(y > harmless - 1) & (y == y)), harmless, y))
    if not np.any(np.asarray(vanishes)):
        return x * log(y)
    return np.where(vanishes, np.minimum(abs(y), 0.0), x * log(y))


def _log_pochhammer(z: Any, m: Any) -> Any:
    def tail(x: Any) -> Any:
        return 1 / (12 * x) - 1 / (360 * x**3)

    stirling = (z - 0.5) * np.log1p(m / z) + m * np.log(z + m) - m + tail(z + m) - tail(z)
    far = continuous((z > _ASYMPTOTIC_FROM) & (z + m > _ASYMPTOTIC_FROM))
    return np.where(far, stirling, special.gammaln(z + m) - special.gammaln(z))


def _for_positive(logarithm: Array, *arguments: Array) -> Any:
    """A ratio of gamma functions from its logarithm. The plain call sees to their poles and signs."""
    for x in arguments:
        guard_any(x <= 0)
    return np.exp(logarithm)


def _binomial(n: Array, k: Array) -> Any:
    rest = n - k + 1
    sign = np.where(continuous((rest < 0) & (np.floor(rest) % 2 == 1)), -1.0, 1.0)
    logarithm = special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(rest)
    return sign * _for_positive(logarithm, n + 1, k + 1)


def _f_distribution(function: np.ufunc, m: Array, n: Array, x: Array) -> Any:
    guard_any(np.isinf(m + n))
    share = np.where(continuous(x == np.inf), 1.0, m * x / (m * x + n))
    return np.where((m > 0) & (n > 0) & (x >= 0), function(m / 2, n / 2, share), np.nan)


def _relative_entropy(x: Any, y: Any) -> Any:
    inside = np.where(continuous((x == 0) & (y == y)), 0.0, x * np.log(x / y))
    return np.where((x < 0) & (y == y) | (y < 0) & (x == x), np.inf, inside)


def _ratio_at_zero(numerator: Any, x: Any, limit: Any, slope: Any = 0.0) -> Any:
    """numerator / x, given its limit and its slope where x is zero."""
    return np.where(continuous(x == 0), limit + x * primitive("finite_or_zero", slope), numerator / x)


def _box_cox(logarithm: Any, power: Any) -> Any:
    return _ratio_at_zero(np.expm1(power * logarithm), power, logarithm, logarithm**2 / 2)


def _log_of_inverse_box_cox(y: Any, power: Any) -> Any:
    return _ratio_at_zero(np.log1p(power * y), power, y, -(y**2) / 2)


def _poisson_tail(function: np.ufunc, k: Array, mean: Array) -> Any:
    guard_any(~np.isfinite(k) & (mean == 0))
    return np.where(k < 0, np.nan, function(np.floor(k) + 1, mean))


def _pseudo_huber(delta: Array, r: Array) -> Any:
    guard_any(np.isnan(delta + r) & (delta == 0) | np.isnan(delta) & (r == 0))
    return np.where(delta < 0, np.inf, _ratio_at_zero(delta * r * r, np.hypot(delta, r) + delta, 0.0))


def _power_minus_one(x: Array, y: Array) -> Any:
    return np.where(continuous((x > 0) & (x != 1) & (y != 0)), np.expm1(y * np.log(x)), x**y - 1)


def _unless_infinite(formula: Callable[..., Any]) -> Callable[..., Any]:
    """The formula, with infinite arguments left to the plain call."""

    def guarded(*arguments: Array) -> Any:
        for x in arguments:
            guard_any(np.isinf(x))
        return formula(*arguments)

    return guarded


def _orthogonal(kind: Any, n: Array, x: Array) -> Any:
    degree = np.asarray(n)
    if degree.ndim or degree % 1 or degree < 0:
        raise refuse("an orthogonal polynomial is traced only for one whole degree")
    return dispatch(kind.basis(int(degree)), x)


def _zeta(s: Any, q: Any) -> Any:
    """The sum of (q + k)^-s: its first terms, then the Euler-Maclaurin formula, which holds for all s > 0."""
    start, orders = q + _ZETA_TERMS, range(2 * _ZETA_CORRECTIONS, 0, -2)
    weights, corrections = special.bernoulli(orders[0]) / special.factorial(range(orders[0] + 1)), 0.0
    for k in orders:
        corrections = weights[k] + corrections * ((s + k - 1) * (s + k)) / (start * start)
    total = np.exp(-s * np.log(start)) * (start / (s - 1) + 0.5 + corrections * s / start)
    for k in reversed(range(_ZETA_TERMS)):
        total = total + np.exp(-s * np.log(q + k))
    guard_any(~((s > 0) & (lift(q) > 0) & np.isfinite(total)))
    return total


def _hypergeometric(name: str, largest: float, *arguments: Array) -> Any:
    """SciPy may never return from huge arguments, and compiled code also computes the paths not taken."""
    bounded = []
    for x, limit in zip(arguments, [_LARGEST_PARAMETER] * (len(arguments) - 1) + [largest]):
        inside = continuous(abs(x) <= limit)
        guard_any(~inside)
        bounded.append(np.where(inside, x, 0.5))
    return primitive(f"bounded_{name}", *bounded)


FORMULAS.update(
    xlogy=lambda x, y: _times_log(x, y, np.log, 1.0),
    xlog1py=lambda x, y: _times_log(x, y, np.log1p, 0.0),
    logit=lambda p: np.log(p) - np.log1p(-p),
    log_expit=lambda x: -primitive("softplus", -x),
    loggamma=lambda x: np.where(x >= 0, special.gammaln(x), np.nan),
    beta=lambda a, b: _for_positive(special.betaln(a, b), a, b),
    poch=lambda z, m: _for_positive(_log_pochhammer(z, m), z, z + m),
    binom=_binomial,
    entr=lambda x: np.where(x < 0, -np.inf, -special.xlogy(x, x)),
    rel_entr=_relative_entropy,
    kl_div=_unless_infinite(lambda x, y: _relative_entropy(x, y) - x + y),
    huber=lambda delta, r: np.where(
        delta < 0, np.inf, np.minimum(abs(r), delta) * (abs(r) - 0.5 * np.minimum(abs(r), delta))
    ),
    pseudo_huber=_unless_infinite(_pseudo_huber),
    exprel=_unless_infinite(lambda x: _ratio_at_zero(np.expm1(x), x, 1.0, 0.5)),
    boxcox=lambda x, power: _box_cox(np.log(x), power),
    boxcox1p=lambda x, power: _box_cox(np.log1p(x), power),
    inv_boxcox=lambda y, power: np.exp(_log_of_inverse_box_cox(y, power)),
    inv_boxcox1p=lambda y, power: np.expm1(_log_of_inverse_box_cox(y, power)),
    exp10=lambda x: 10.0**x,
    powm1=_unless_infinite(_power_minus_one),
    cosm1=lambda x: -2 * np.sin(x / 2) ** 2,
    erfi=_unless_infinite(lambda x: 2 / np.sqrt(np.pi) * np.exp(x * x) * special.dawsn(x)),
    kn=lambda n, x: special.kv(np.trunc(n), x),
    eval_legendre=lambda n, x: _orthogonal(np.polynomial.Legendre, n, x),
    eval_chebyt=lambda n, x: _orthogonal(np.polynomial.Chebyshev, n, x),
    eval_hermite=lambda n, x: _orthogonal(np.polynomial.Hermite, n, x),
    hyp1f1=lambda a, b, z: _hypergeometric("hyp1f1", _LARGEST_PARAMETER, a, b, z),
    hyp2f1=lambda a, b, c, z: _hypergeometric("hyp2f1", np.finfo(float).max, a, b, c, z),
    zetac=lambda s: _zeta(s, 2.0),
    chdtr=lambda df, x: special.gammainc(df / 2, x / 2),
    chdtrc=lambda df, x: special.gammaincc(df / 2, x / 2),
    chdtri=lambda df, p: np.where((p < 0) | (p > 1), np.nan, 2 * special.gammainccinv(df / 2, p)),
    pdtr=lambda k, mean: _poisson_tail(special.gammaincc, k, mean),
    pdtrc=lambda k, mean: _poisson_tail(special.gammainc, k, mean),
    fdtr=lambda m, n, x: _f_distribution(special.betainc, m, n, x),
    fdtrc=lambda m, n, x: _f_distribution(special.betaincc, m, n, x),
)


@rule(special.logsumexp)
def logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False) -> Any:
    if b is None:
        return log_sum_exp(a, axis, keepdims=keepdims)
    x, weights = np.broadcast_arrays(lift(a), lift(b))
    return log_sum_exp(
        np.where(continuous(weights == 0), -np.inf, x), axis, keepdims=keepdims, weights=weights
    )


@rule(special.softmax)
def softmax(x: Any, axis: Any = None) -> Any:
    weights = np.exp(lift(x) - primitive("steady", np.max(lift(x), axis, keepdims=True)))
    return weights / weights.sum(axis, keepdims=True)


@rule(special.polygamma)
def polygamma(n: int, x: Any) -> Any:
    if np.ndim(n) or n % 1 or n < 0:
        raise refuse("polygamma is traced only for one whole order")
    if n < 2:
        return primitive("trigamma" if n else "psi", x)
    return (-1.0) ** (n + 1) * special.factorial(n) * zeta(n + 1.0, x)


@rule(special.zeta)
def zeta(x: Any, q: Any = None) -> Any:
    s = cast(lift(x), FLOAT)
    if q is None:
        return _zeta(s, 1.0)
    total = _zeta(np.where(continuous(s < 1), 2.0, s), cast(lift(q), FLOAT))
    return np.where(s < 1, np.nan, total)


@rule(special.lambertw)
def lambertw(z: Any, k: Any = 0, tol: float = 1e-8) -> Complex:
    branch = np.asarray(k)
    if isinstance(z, Complex) or not np.isin(branch, (0, -1)).all() or tol > 1e-8:
        raise refuse("lambertw is traced only for real numbers, on the branches 0 and -1, at full precision")
    w = primitive("lambertw", z, branch)
    guard_any(np.isnan(w))  # complex or infinite
    return Complex(w, 0.0)


@rule(special.multigammaln)
def multigammaln(a: Any, d: int) -> Any:
    guard_any(as_array(a) <= (d - 1) / 2)
    return d * (d - 1) / 4 * np.log(np.pi) + sum(special.gammaln(as_array(a) - j / 2) for j in range(d))


@rule(special.spherical_jn)
def spherical_jn(n: Any, z: Any) -> Any:
    x = lift(z)
    guard_any((x < 0) | (x == np.inf))
    bessel = np.sqrt(np.pi / (2 * x)) * special.jv(np.asarray(n) + 0.5, x)
    return np.where(continuous(x == 0), (np.asarray(n) == 0) + (np.asarray(n) == 1) * x / 3, bessel)


RULES |= {
    special.log_softmax: lambda x, axis=None: lift(x) - log_sum_exp(x, axis, keepdims=True),
    special.factorial: lambda n: np.where(as_array(n) < 0, 0.0, special.gamma(as_array(n) + 1.0)),
}
