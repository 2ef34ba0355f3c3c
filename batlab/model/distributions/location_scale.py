"""Distributions of mu + sigma * noise, and of its exponential. In a hierarchy they are non-centred."""

from typing import Any

import numpy as np

from batlab.model.distributions.base import Distribution, Mapped, Shape
from batlab.model.distributions.formulas import (
    LOG_PI,
    LOG_SQRT_2PI,
    TINY,
    Array,
    log_cosh,
    outside_is_zero,
    special,
)
from batlab.model.distributions.from_scipy import scipy_twin


class LocationScale(Distribution):
    """Near z = 0 the value, or its logarithm, is ``mu + sigma * z``: partial centring relies on that."""

    mu: Array
    sigma: Array
    _parameters: tuple[str, ...] = ("mu", "sigma")
    _in_units: tuple[str, ...] = ("mu", "sigma")
    _standard_z = True
    _guards_itself = _stacks = True

    def __init__(self, mu: Any = 0.0, sigma: Any = 1.0, *, shape: Shape = None) -> None:
        self._set(shape, mu=mu, sigma=sigma)
        self._require_positive("sigma")

    def _score(self, x: Array) -> Array:
        return (x - self.mu) / self.sigma

    def _typical(self) -> tuple[Array, Array]:
        return self.mu, self.sigma

    def _upper_quantile(self, u: np.ndarray) -> np.ndarray:
        return self._forward(-self._z_quantile(u)).value


class Normal(LocationScale):
    """The Gaussian distribution with mean `mu` and standard deviation `sigma`."""

    def _logpdf(self, x: Array) -> Array:
        return -0.5 * np.square(self._score(x)) - (np.log(self.sigma) + LOG_SQRT_2PI)

    def _forward(self, z: Array) -> Mapped:
        return Mapped(self.mu + self.sigma * z, -0.5 * np.square(z) - LOG_SQRT_2PI, np.log(self.sigma))

    def _inverse(self, x: Array) -> Array:
        return self._score(x)

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return special().ndtri(u)

    def _log_mass(self, low: Array | None, high: Array | None) -> Array:
        log_ndtr = special().log_ndtr
        if low is None:
            return 0.0 if high is None else log_ndtr(self._inverse(high))
        if high is None:
            return log_ndtr(-self._inverse(low))
        # Mirror the interval into the lower tail, where the logarithm never underflows.
        start, end = self._inverse(low), self._inverse(high)
        near, far = log_ndtr(np.minimum(end, -start)), log_ndtr(np.minimum(start, -end))
        return near + np.log(-np.expm1(far - near))

    def _quantile_between(self, u: np.ndarray, low: Array | None, high: Array | None) -> np.ndarray:
        log_mass = self._log_mass(low, high)
        below = np.logaddexp(np.log(u) + log_mass, -np.inf if low is None else self._log_mass(None, low))
        above = np.logaddexp(np.log1p(-u) + log_mass, -np.inf if high is None else self._log_mass(high, None))
        return self._forward(np.sign(above - below) * special().ndtri_exp(np.minimum(below, above))).value


class LogNormal(Normal):
    """The distribution whose logarithm is normal, with mean `mu` and standard deviation `sigma`."""

    _in_units = ()
    _guards_itself = False
    _support = 0.0, np.inf

    def _logpdf(self, x: Array) -> Array:
        logarithm = np.log(x)
        return outside_is_zero(np.logical_not(x <= 0), super()._logpdf(logarithm) - logarithm)

    def _forward(self, z: Array) -> Mapped:
        logarithm, log_density, log_jacobian = super()._forward(z)
        return Mapped(np.maximum(np.exp(logarithm), TINY), log_density, log_jacobian + logarithm)

    def _inverse(self, x: Array) -> Array:
        return self._score(np.log(x))

    def _typical(self) -> tuple[Array, Array]:
        return np.exp(self.mu), np.exp(self.mu) * self.sigma


class Cauchy(LocationScale):
    """The Cauchy, or Breit-Wigner, distribution with median `mu` and half width `sigma`."""

    def _logpdf(self, x: Array) -> Array:
        return -np.log1p(np.square(self._score(x))) - (np.log(self.sigma) + LOG_PI)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        score = self._score(x)
        return np.arctan2(1.0, -score) / np.pi, np.arctan2(1.0, score) / np.pi

    def _forward(self, z: Array) -> Mapped:
        stretch = log_cosh(z)
        return Mapped(self.mu + self.sigma * np.sinh(z), -stretch - LOG_PI, stretch + np.log(self.sigma))

    def _inverse(self, x: Array) -> Array:
        return np.arcsinh(self._score(x))

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return np.log(np.tan(np.pi / 2 * u))


class StudentT(LocationScale):
    """Student's t distribution with `nu` degrees of freedom, centre `mu` and scale `sigma`."""

    nu: Array
    _parameters = ("nu", "mu", "sigma")
    _standard_z = False

    def __init__(self, nu: Any, mu: Any = 0.0, sigma: Any = 1.0, *, shape: Shape = None) -> None:
        self._set(shape, nu=nu, mu=mu, sigma=sigma)
        self._require_positive("nu", "sigma")

    def _log_peak(self) -> Array:
        return -special().betaln(self.nu / 2, 0.5) - 0.5 * np.log(self.nu)

    def _logpdf(self, x: Array) -> Array:
        decay = np.log1p(np.square(self._score(x)) / self.nu)
        return (self._log_peak() - np.log(self.sigma)) - (self.nu + 1) / 2 * decay

    def _tails(self, x: Array) -> tuple[Array, Array]:
        score = self._score(x)
        return special().stdtr(self.nu, score), special().stdtr(self.nu, -score)

    def _forward(self, z: Array) -> Mapped:
        root = np.sqrt(self.nu)
        sinh = np.sinh(z / root)
        stretch = 0.5 * np.log1p(np.square(sinh))  # log cosh, keeping its digits when nu is large
        value = self.mu + self.sigma * root * sinh
        return Mapped(value, self._log_peak() - self.nu * stretch, stretch + np.log(self.sigma))

    def _inverse(self, x: Array) -> Array:
        return self._straighten(self._score(x))

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return self._straighten(special().stdtrit(self.nu, u))

    def _straighten(self, score: Array) -> Array:
        root = np.sqrt(self.nu)
        return root * np.arcsinh(score / root)


scipy_twin("norm", Normal)
scipy_twin("Normal", lambda normal: Normal(normal.mu, normal.sigma))
scipy_twin("StandardNormal", lambda _: Normal())
scipy_twin("lognorm", lambda s, scale: LogNormal(np.log(scale), s), loc=0)
scipy_twin("cauchy", Cauchy)
scipy_twin("t", StudentT)
