"""Special functions. The common ones are vector formulas; the rest run SciPy's C code, one lane at a time."""

import math
from collections.abc import Callable
from typing import Any

from batlab.compiler.llvm import gamma, gaussian
from batlab.compiler.llvm.calls import scipy_special
from batlab.compiler.primitives.elementwise import Elementwise, Partial

_ROOT_PI = math.sqrt(math.pi)
_ROOT_2PI = math.sqrt(2 * math.pi)
_DIFFERENCE_STEP = 1e-3


def _library(name: str, *partials: Partial | None) -> Elementwise:
    return Elementwise(name, partials, scipy_special(name), steep=True)


def _differences(name: str, position: int, scale: Callable[..., Any]) -> Partial:
    """A fourth-order difference, where a derivative has no closed form. The step follows `scale`."""

    def partial(m: Any, y: Any, *arguments: Any) -> Any:
        x, step = arguments[position], _DIFFERENCE_STEP * scale(m, *arguments)

        def at(offset: float) -> Any:
            return getattr(m, name)(*arguments[:position], x + offset * step, *arguments[position + 1 :])

        return (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step)

    return partial


def _by_differences(name: str, position: int) -> Partial:
    """For an argument that must stay positive."""
    return _differences(
        name, position, lambda m, *a: m.minimum(m.absolute(a[position]), m.sqrt(m.absolute(a[position])))
    )


def _gamma_density(m: Any, y: Any, a: Any, x: Any) -> Any:
    return m.exp((a - 1) * m.log(x) - x - m.gammaln(a))


def _beta_density(m: Any, y: Any, a: Any, b: Any, x: Any) -> Any:
    return m.exp((a - 1) * m.log(x) + (b - 1) * m.log1p(-x) - m.betaln(a, b))


def _student_density(m: Any, y: Any, nu: Any, x: Any) -> Any:
    return m.exp(-(nu + 1) / 2 * m.log1p(x * x / nu) - m.betaln(0.5, nu / 2)) / m.sqrt(nu)


def _inverse(name: str, forward: str, density: Partial, arity: int) -> Elementwise:
    """The inverse of `forward` in its last argument, differentiated implicitly."""

    def by_shape(position: int) -> Partial:
        slope = _by_differences(forward, position)
        return lambda m, y, *a: -slope(m, a[-1], *a[:-1], y) / density(m, a[-1], *a[:-1], y)

    shapes = [by_shape(position) for position in range(arity - 1)]
    return _library(name, *shapes, lambda m, y, *a: 1 / density(m, a[-1], *a[:-1], y))


def _negated(partial: Partial) -> Partial:
    return lambda *values: -partial(*values)


def _over(m: Any, difference: Any, x: Any, limit: float) -> Any:
    """A difference that vanishes with x, over x. Near zero it has no digits left, and the limit serves."""
    return m.where(m.less(m.absolute(x), 1e-8), limit, difference / x)


def _bessel(name: str, by_argument: Partial) -> Elementwise:
    return _library(name, _differences(name, 0, lambda m, v, x: m.sqrt(1 + m.absolute(v))), by_argument)


_library(
    "voigt_profile",
    _differences("voigt_profile", 0, lambda m, x, sigma, width: m.hypot(sigma, width)),
    _differences("voigt_profile", 1, lambda m, x, sigma, width: sigma),
    _differences("voigt_profile", 2, lambda m, x, sigma, width: m.hypot(sigma, width) + 1e-3 * m.absolute(x)),
)
Elementwise("gammaln", (lambda m, y, x: m.psi(x),), gamma.gammaln)
Elementwise("psi", (lambda m, y, x: m.trigamma(x),), gamma.digamma)
Elementwise("trigamma", (_by_differences("trigamma", 0),), gamma.trigamma, gamma.trigamma_reference)
_library("gamma", lambda m, y, x: (y, m.psi(x)))
_library("rgamma", lambda m, y, x: m.where(y, -y * m.psi(x), m.cos(math.pi * x) * m.gamma(1 - x)))
_library("betaln", lambda m, y, a, b: m.psi(a) - m.psi(a + b), lambda m, y, a, b: m.psi(b) - m.psi(a + b))
Elementwise("erf", (lambda m, y, x: (2 / _ROOT_PI, m.exp(-(x * x))),), gaussian.erf)
Elementwise("erfc", (lambda m, y, x: (-2 / _ROOT_PI, m.exp(-(x * x))),), gaussian.erfc)
Elementwise("erfcx", (lambda m, y, x: 2 * (x * y - 1 / _ROOT_PI),), gaussian.erfcx)
_library("erfinv", lambda m, y, x: (_ROOT_PI / 2, m.exp(y * y)))
_library("erfcinv", lambda m, y, x: (-_ROOT_PI / 2, m.exp(y * y)))
_library("dawsn", lambda m, y, x: 1 - 2 * x * y)
Elementwise("ndtr", (lambda m, y, x: (1 / _ROOT_2PI, m.exp(-0.5 * (x * x))),), gaussian.ndtr)
Elementwise(
    "log_ndtr", (lambda m, y, x: (2 / _ROOT_2PI, 1 / m.erfcx(-(x * math.sqrt(0.5)))),), gaussian.log_ndtr
)
_library("ndtri", lambda m, y, x: (_ROOT_2PI, m.exp(0.5 * (y * y))))
_library("ndtri_exp", lambda m, y, x: (_ROOT_2PI, m.exp(x + 0.5 * (y * y))))
_library(
    "owens_t",
    lambda m, y, h, a: (-0.5 / _ROOT_2PI, m.exp(-0.5 * h * h), m.erf(a * h * math.sqrt(0.5))),
    lambda m, y, h, a: m.exp(-0.5 * h * h * (1 + a * a)) / (2 * math.pi * (1 + a * a)),
)
_library("gammainc", _by_differences("gammainc", 0), _gamma_density)
_library("gammaincc", _by_differences("gammaincc", 0), _negated(_gamma_density))
_library("betainc", _by_differences("betainc", 0), _by_differences("betainc", 1), _beta_density)
_library("betaincc", _by_differences("betaincc", 0), _by_differences("betaincc", 1), _negated(_beta_density))
_library("stdtr", _by_differences("stdtr", 0), _student_density)
_inverse("gammaincinv", "gammainc", _gamma_density, 2)
_inverse("gammainccinv", "gammaincc", _negated(_gamma_density), 2)
_inverse("betaincinv", "betainc", _beta_density, 3)
_inverse("stdtrit", "stdtr", _student_density, 2)
_library("ellipk", lambda m, y, x: _over(m, (m.ellipe(x) / (1 - x) - y) / 2, x, math.pi / 8))
_library("ellipe", lambda m, y, x: _over(m, (y - m.ellipk(x)) / 2, x, -math.pi / 8))
_library("exp1", lambda m, y, x: -m.exp(-x) / x)
_library("expi", lambda m, y, x: m.exp(x) / x)
_library("i0", lambda m, y, x: m.i1(x))
_library("i1", lambda m, y, x: 0.5 * (m.i0(x) + m.iv(2, x)))
_library("i0e", lambda m, y, x: m.i1e(x) - m.sign(x) * y)
_library("i1e", lambda m, y, x: 0.5 * (m.i0e(x) + m.ive(2, x)) - m.sign(x) * y)
_library("j0", lambda m, y, x: (-1, m.j1(x)))
_library("j1", lambda m, y, x: m.where(m.equal(x, 0), 0.5, m.j0(x) - y / x))
_library("k0", lambda m, y, x: (-1, m.k1(x)))
_library("k1", lambda m, y, x: -m.k0(x) - y / x)
_library("k0e", lambda m, y, x: y - m.k1e(x))
_library("k1e", lambda m, y, x: y - m.k0e(x) - y / x)
_bessel("jv", lambda m, y, v, x: 0.5 * (m.jv(v - 1, x) - m.jv(v + 1, x)))
_bessel("iv", lambda m, y, v, x: 0.5 * (m.iv(v - 1, x) + m.iv(v + 1, x)))
_bessel("ive", lambda m, y, v, x: 0.5 * (m.ive(v - 1, x) + m.ive(v + 1, x)) - m.sign(x) * y)
_bessel("kv", lambda m, y, v, x: -m.kv(v - 1, x) - v * y / x)
_bessel("kve", lambda m, y, v, x: y - m.kve(v - 1, x) - v * y / x)
