"""Formulas for the methods of SciPy's families that call C++ code, or work on masked parts of arrays."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats
from scipy.stats import _continuous_distns

from ....values import RULES, Operand, continuous, dispatch, guard_any, lift


def _branches(cond: Any, args: Any, yes: Any, no: Any = None, *, fill_value: Any = None, **_: Any) -> Any:
    """SciPy's private helper that evaluates each formula only where it is used."""
    args = args if isinstance(args, tuple) else (args,)
    if not isinstance(cond, Operand) and np.ndim(cond) == 0:
        return yes(*args) if cond else fill_value if no is None else no(*args)
    return dispatch(np.where, continuous(cond), yes(*args), fill_value if no is None else no(*args))


if hasattr(_continuous_distns, "xpx"):
    RULES[_continuous_distns.xpx.apply_where] = _branches
if hasattr(_continuous_distns, "_lazywhere"):  # its name before SciPy 1.16
    RULES[_continuous_distns._lazywhere] = lambda cond, arrays, f, fillvalue=None, f2=None: _branches(
        cond, tuple(arrays), f, f2, fill_value=fillvalue
    )
if hasattr(_continuous_distns, "_lazyselect"):
    RULES[_continuous_distns._lazyselect] = lambda conditions, formulas, arrays, default=0: dispatch(
        np.select, [continuous(x) for x in conditions[::-1]], [f(*arrays) for f in formulas[::-1]], default
    )


def _log_normal_mass(a: Any, b: Any) -> Any:
    """The logarithm of a unit Gaussian's mass between two points, accurate in either tail."""
    mirrored = continuous(a > 0)
    low, high = np.where(mirrored, -b, a), np.where(mirrored, -a, b)
    upper = special.log_ndtr(high)
    return upper + np.log(-np.expm1(special.log_ndtr(low) - upper))


def _truncated_normal_ppf(q: Any, a: Any, b: Any) -> Any:
    mirrored = continuous(a > 0)
    start, share = np.where(mirrored, -b, a), np.where(mirrored, np.log1p(-q), np.log(q))
    z = special.ndtri_exp(np.logaddexp(special.log_ndtr(start), share + _log_normal_mass(a, b)))
    return np.where(mirrored, -z, z)


def _log_of(share: Any, rest: Any) -> Any:
    """The logarithm of a probability, given it and its complement."""
    return np.where(continuous(share < 0.5), np.log(share), np.log1p(-rest))


def _generic_log(name: str, complement: str) -> Callable[..., Any]:
    return lambda self, *args: _log_of(*[dispatch(getattr(self, hook), *args) for hook in (name, complement)])


def _skew_normal_cdf(x: Any, a: Any) -> Any:
    value = special.ndtr(x) - 2 * special.owens_t(x, a)
    guard_any(lift((value < 1e-6) & (a > 0)))  # digits cancel there, and SciPy integrates the density
    return value


def _student_logpdf(x: Any, df: Any) -> Any:
    if not isinstance(df, Operand) and np.any(np.isinf(df)):
        finite = _student_logpdf(x, np.minimum(df, 1e300))
        return np.where(np.isinf(df), dispatch(stats.norm._logpdf, x), finite)
    constant = np.log(special.poch(0.5 * df, 0.5)) - 0.5 * np.log(df * np.pi)
    return constant - (df + 1) / 2 * np.log1p(x * x / df)


def _cotangent(q: Any) -> Any:
    """cot(pi q), accurate at both ends."""
    return np.where(continuous(q < 0.5), 1 / np.tan(np.pi * q), -1 / np.tan(np.pi * (1 - q)))


def _from_log(family: Any, hook: str) -> Callable[..., Any]:
    return lambda *args: np.exp(dispatch(getattr(family, hook), *args))


_HOOKS: dict[str, Any] = {
    "uniform": {"_pdf": lambda x: 1 + 0 * x},
    "t": {"_logpdf": _student_logpdf, "_pdf": _from_log(stats.t, "_logpdf")},
    "beta": {
        "_pdf": _from_log(stats.beta, "_logpdf"),
        "_ppf": lambda q, a, b: special.betaincinv(a, b, q),
        "_isf": lambda q, a, b: 1 - special.betaincinv(b, a, q),
    },
    "cauchy": {"_ppf": lambda q: -_cotangent(q), "_isf": _cotangent},
    "truncnorm": {
        "_logpdf": lambda x, a, b: -0.5 * x * x - (0.5 * np.log(2 * np.pi) + _log_normal_mass(a, b)),
        "_logcdf": lambda x, a, b: _log_normal_mass(a, x) - _log_normal_mass(a, b),
        "_logsf": lambda x, a, b: _log_normal_mass(x, b) - _log_normal_mass(a, b),
        "_ppf": _truncated_normal_ppf,
        "_isf": lambda q, a, b: -_truncated_normal_ppf(q, -b, -a),
    },
    "skewnorm": {"_cdf": _skew_normal_cdf},
    "skellam": {
        "_pmf": lambda k, a, b: (
            np.exp(k / 2 * np.log(a / b) - (np.sqrt(a) - np.sqrt(b)) ** 2)
            * special.ive(abs(k), 2 * np.sqrt(a * b))
        ),
    },
    "binom": {
        "_pmf": _from_log(stats.binom, "_logpmf"),
        "_cdf": lambda k, n, p: special.betaincc(np.floor(k) + 1, n - np.floor(k), p),
        "_sf": lambda k, n, p: special.betainc(np.floor(k) + 1, n - np.floor(k), p),
    },
    "nbinom": {
        "_pmf": _from_log(stats.nbinom, "_logpmf"),
        "_cdf": lambda k, n, p: special.betainc(n, np.floor(k) + 1, p),
        "_sf": lambda k, n, p: special.betaincc(n, np.floor(k) + 1, p),
        "_logcdf": lambda *args: _generic_log("_cdf", "_sf")(stats.nbinom, *args),
    },
}


for _family, _formulas in _HOOKS.items():
    for _hook, _formula in _formulas.items():
        if _own := vars(type(getattr(stats, _family))).get(_hook):
            RULES[_own] = functools.partial(lambda formula, self, *args: formula(*args), _formula)
RULES[stats.rv_continuous._logcdf] = _generic_log("_cdf", "_sf")
RULES[stats.rv_continuous._logsf] = _generic_log("_sf", "_cdf")
