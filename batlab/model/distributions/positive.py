"""Distributions of positive numbers, sampled in the logarithm."""

from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.model.distributions.base import Distribution, Mapped, Shape
from batlab.model.distributions.formulas import (
    LOG_2,
    LOG_PI,
    LOG_SQRT_2PI,
    NEGLIGIBLE,
    TINY,
    Array,
    outside_is_zero,
    softplus,
    special,
)
from batlab.model.distributions.from_scipy import scipy_twin


class Positive(Distribution):
    """A value of ``_unit * exp(z)``, the last parameter being the unit. `_standard_logpdf` is for unit 1."""

    _standard_z = _stacks = True
    _support = 0.0, np.inf

    @property
    def _unit(self) -> Array:
        return getattr(self, self._parameters[-1])

    def _standard_logpdf(self, y: Array) -> Array:
        raise NotImplementedError

    def _logpdf(self, x: Array) -> Array:
        inside = self._standard_logpdf(x / self._unit) - np.log(self._unit)
        return outside_is_zero(np.logical_not(x < 0), inside)

    def _typical(self) -> tuple[Array, Array]:
        return self._unit, self._unit

    def _forward(self, z: Array) -> Mapped:
        y = np.exp(z)
        value = self._unit * np.maximum(y, NEGLIGIBLE)
        return Mapped(value, self._standard_logpdf(y) + z, z + np.log(self._unit))

    def _inverse(self, x: Array) -> Array:
        return np.log(x / self._unit)


class Half(Positive):
    """The positive half of a symmetric distribution."""

    sigma: Array
    _parameters = _in_units = ("sigma",)

    def __init__(self, sigma: Any = 1.0, *, shape: Shape = None) -> None:
        self._set(shape, sigma=sigma)
        self._require_positive("sigma")


class HalfNormal(Half):
    """The absolute value of a normal variable with mean 0 and standard deviation `sigma`."""

    def _standard_logpdf(self, y: Array) -> Array:
        return (LOG_2 - LOG_SQRT_2PI) - 0.5 * np.square(y)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        y = x / (self.sigma * np.sqrt(2))
        return special().erf(y), special().erfc(y)

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return np.log(np.sqrt(2) * special().erfinv(u))

    def _upper_quantile(self, u: np.ndarray) -> np.ndarray:
        return -self.sigma * special().ndtri(u / 2)


class HalfCauchy(Half):
    """The absolute value of a Cauchy variable with median 0 and half width `sigma`."""

    def _standard_logpdf(self, y: Array) -> Array:
        return (LOG_2 - LOG_PI) - np.log1p(np.square(y))

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return np.arctan2(x, self.sigma) * (2 / np.pi), np.arctan2(self.sigma, x) * (2 / np.pi)

    def _forward(self, z: Array) -> Mapped:
        # The logarithm has exponential tails. Growing as z^2 / 2 far out, it has normal ones in z.
        root = np.sqrt(1 + z * z / 4)
        logarithm, log_slope = z * root, np.log(2 * root - 1 / root)
        log_density = (LOG_2 - LOG_PI) + logarithm - softplus(2 * logarithm) + log_slope
        value = self.sigma * np.clip(np.exp(logarithm), NEGLIGIBLE, 1 / NEGLIGIBLE)
        return Mapped(value, log_density, logarithm + log_slope + np.log(self.sigma))

    def _inverse(self, x: Array) -> Array:
        return self._z_of_ratio(x / self.sigma)

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return self._z_of_ratio(np.tan(np.pi / 2 * u))

    @staticmethod
    def _z_of_ratio(ratio: Array) -> Array:
        return 2 * np.sinh(np.arcsinh(np.log(ratio)) / 2)

    def _upper_quantile(self, u: np.ndarray) -> np.ndarray:
        return self.sigma / np.tan(np.pi / 2 * u)


class ScaleOrRate(Positive):
    """A family that takes either its scale or the reciprocal, its rate."""

    scale: Array
    _in_units = ("scale",)

    def _choose_scale(self, scale: Any, rate: Any) -> Any:
        if rate is None:
            return 1.0 if scale is None else scale
        if scale is not None:
            raise ModelError(f"Give {type(self).__name__} its scale or its rate (1 / scale), not both.")
        with np.errstate(divide="ignore"):
            return 1 / self._read("rate", rate)


class Exponential(ScaleOrRate):
    """The exponential distribution with mean `scale`, or with `rate` = 1 / `scale`."""

    _parameters = ("scale",)

    def __init__(self, scale: Any = None, *, rate: Any = None, shape: Shape = None) -> None:
        self._set(shape, scale=self._choose_scale(scale, rate))
        self._require_positive("scale")

    def _standard_logpdf(self, y: Array) -> Array:
        return -y

    def _log_mass(self, low: Array | None, high: Array | None) -> Array:
        start = 0.0 if low is None else low
        return (0.0 if high is None else np.log(-np.expm1((start - high) / self.scale))) - start / self.scale

    def _quantile_between(self, u: np.ndarray, low: Array | None, high: Array | None) -> np.ndarray:
        start = 0.0 if low is None else low
        share = 1.0 if high is None else -np.expm1((start - high) / self.scale)
        return start - self.scale * np.log1p(-u * share)

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return np.log(-np.log1p(-u))


class Gamma(ScaleOrRate):
    """The gamma distribution with shape `alpha` and mean ``alpha * scale``; `rate` is 1 / `scale`."""

    alpha: Array
    _parameters = ("alpha", "scale")
    _standard_z = False

    def __init__(self, alpha: Any, scale: Any = None, *, rate: Any = None, shape: Shape = None) -> None:
        self._set(shape, alpha=alpha, scale=self._choose_scale(scale, rate))
        self._require_positive("alpha", "scale")

    def _standard_logpdf(self, y: Array) -> Array:
        return special().xlogy(self.alpha - 1, y) - y - special().gammaln(self.alpha)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return special().gammainc(self.alpha, x / self.scale), special().gammaincc(self.alpha, x / self.scale)

    def _typical(self) -> tuple[Array, Array]:
        return self.alpha * self.scale, np.sqrt(self.alpha) * self.scale

    def _forward(self, z: Array) -> Mapped:
        alpha, root = self.alpha, np.sqrt(self.alpha)
        t = z / root
        ratio = np.exp(t)  # to the mean
        constant = (alpha - 0.5) * np.log(alpha) - special().gammaln(alpha)
        value = np.maximum(alpha * self.scale * ratio, TINY)
        return Mapped(value, alpha * (t - ratio) + constant, t + np.log(root * self.scale))

    def _inverse(self, x: Array) -> Array:
        return np.sqrt(self.alpha) * np.log(x / (self.alpha * self.scale))

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        # With a small alpha the quantile underflows; its logarithm is then the series' first term.
        leading = (np.log(u) + special().gammaln(self.alpha + 1)) / self.alpha
        logarithm = np.where(leading < -40, leading, np.log(special().gammaincinv(self.alpha, u)))
        return np.sqrt(self.alpha) * (logarithm - np.log(self.alpha))

    def _upper_quantile(self, u: np.ndarray) -> np.ndarray:
        return self.scale * special().gammainccinv(self.alpha, u)


scipy_twin("halfnorm", HalfNormal, loc=0)
scipy_twin("halfcauchy", HalfCauchy, loc=0)
scipy_twin("expon", Exponential, loc=0)
scipy_twin("gamma", Gamma, loc=0)
