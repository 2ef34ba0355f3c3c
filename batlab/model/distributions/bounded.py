"""Distributions on an interval."""

from typing import Any

import numpy as np

from batlab.model.distributions.base import Distribution, Mapped, Shape
from batlab.model.distributions.bijections import Interval
from batlab.model.distributions.formulas import TINY, Array, expit, logit, outside_is_zero, softplus, special
from batlab.model.distributions.from_scipy import scipy_twin

PERIOD = 2 * np.pi  # of z, for every Periodic


class Bounded(Distribution):
    """A distribution given by the two ends of its support."""

    low: Array
    high: Array
    _parameters = _in_units = ("low", "high")
    _standard_z = _stacks = True

    def __init__(self, low: Any, high: Any, *, shape: Shape = None) -> None:
        self._set(shape, low=low, high=high)
        self._require(self.low < self.high, "low must be less than high")

    @property
    def _support(self) -> tuple[Array, Array]:
        return self.low, self.high

    def _holds(self, x: Array) -> Array:
        return np.logical_and(x >= self.low, x <= self.high)

    def _typical(self) -> tuple[Array, Array]:
        return (self.low + self.high) / 2, (self.high - self.low) / 3


class Uniform(Bounded):
    """The flat distribution between `low` and `high`."""

    def __init__(self, low: Any = 0.0, high: Any = 1.0, *, shape: Shape = None) -> None:
        super().__init__(low, high, shape=shape)

    def _logpdf(self, x: Array) -> Array:
        return outside_is_zero(self._holds(x), -np.log(self.high - self.low))

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return (x - self.low) / (self.high - self.low), (self.high - x) / (self.high - self.low)

    def _forward(self, z: Array) -> Mapped:
        interval = Interval(self.low, self.high, self._fixed)
        log_density = interval.log_slope(z)
        return Mapped(interval.value(z), log_density, log_density + np.log(interval.width))

    def _inverse(self, x: Array) -> Array:
        return Interval(self.low, self.high, self._fixed).inverse(x)

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return logit(u) - Interval(self.low, self.high, self._fixed).offset


class LogUniform(Bounded):
    """The distribution between `low` and `high` whose logarithm is flat."""

    def __init__(self, low: Any, high: Any, *, shape: Shape = None) -> None:
        super().__init__(low, high, shape=shape)
        self._require_positive("low")

    def _span(self) -> Array:
        return np.log(self.high) - np.log(self.low)

    def _logpdf(self, x: Array) -> Array:
        return outside_is_zero(self._holds(x), -np.log(x) - np.log(self._span()))

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return np.log(x / self.low) / self._span(), np.log(self.high / x) / self._span()

    def _forward(self, z: Array) -> Mapped:
        logarithm = np.log(self.low) + self._span() * expit(z)
        log_density = z - 2 * softplus(z)
        value = np.minimum(np.maximum(np.exp(logarithm), self.low), self.high)
        return Mapped(value, log_density, log_density + logarithm + np.log(self._span()))

    def _inverse(self, x: Array) -> Array:
        return np.log((np.log(x) - np.log(self.low)) / (np.log(self.high) - np.log(x)))

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return logit(u)


class Periodic(Uniform):
    """The flat distribution of an angle or phase, for which `low` and `high` are the same point.

    Samplers step across that point, and summaries use circular means and wrapped intervals.
    """

    _circular = True

    def __init__(self, low: Any = 0.0, high: Any = 2 * np.pi, *, shape: Shape = None) -> None:
        super().__init__(low, high, shape=shape)

    def _forward(self, z: Array) -> Mapped:
        width = self.high - self.low
        turns = np.arctan2(np.sin(z), np.cos(z)) / PERIOD + 0.5  # a remainder would count as a jump
        value = self.low + width * np.minimum(turns, 1 - 2.0**-50)
        return Mapped(value, -np.log(PERIOD), np.log(width / PERIOD))

    def _inverse(self, x: Array) -> Array:
        turns = (x - self.low) / (self.high - self.low)
        return PERIOD * (turns - np.floor(turns) - 0.5)

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return PERIOD * (u - 0.5)


class Beta(Distribution):
    """The beta distribution on (0, 1), with mean ``a / (a + b)``."""

    a: Array
    b: Array
    _parameters = ("a", "b")
    _support = 0.0, 1.0
    _stacks = True

    def __init__(self, a: Any, b: Any, *, shape: Shape = None) -> None:
        self._set(shape, a=a, b=b)
        self._require_positive("a", "b")

    def _logpdf(self, x: Array) -> Array:
        a, b = self.a, self.b
        inside = special().xlogy(a - 1, x) + special().xlog1py(b - 1, -x) - special().betaln(a, b)
        return outside_is_zero(np.logical_and(x >= 0, x <= 1), inside)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return special().betainc(self.a, self.b, x), special().betainc(self.b, self.a, 1 - x)

    def _typical(self) -> tuple[Array, Array]:
        count = self.a + self.b
        return self.a / count, np.sqrt(self.a * self.b / (count + 1)) / count

    def _forward(self, z: Array) -> Mapped:
        odds, log_density, log_rate = BetaOdds(self.a, self.b).forward(z)
        value = np.clip(expit(odds), TINY, 1 - 2.0**-53)
        return Mapped(value, log_density, odds - 2 * softplus(odds) + log_rate)

    def _inverse(self, x: Array) -> Array:
        return BetaOdds(self.a, self.b).inverse(logit(x))

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return BetaOdds(self.a, self.b).z_quantile(u)


class BetaOdds:
    """The log-odds of a beta variable, standardised."""

    def __init__(self, a: Array, b: Array) -> None:
        self.a, self.b = a, b
        self.centre, self.spread = np.log(a / b), np.sqrt(1 / a + 1 / b)

    def forward(self, z: Array) -> Mapped:
        odds, log_spread = self.centre + self.spread * z, np.log(self.spread)
        constant = log_spread - special().betaln(self.a, self.b)
        return Mapped(odds, self.a * odds - (self.a + self.b) * softplus(odds) + constant, log_spread)

    def inverse(self, odds: Array) -> Array:
        return (odds - self.centre) / self.spread

    def z_quantile(self, u: np.ndarray) -> np.ndarray:
        return self.inverse(_log_quantile(self.a, self.b, u) - _log_quantile(self.b, self.a, 1 - u))


def _log_quantile(a: Array, b: Array, u: np.ndarray) -> np.ndarray:
    # With a small `a` the quantile underflows; its logarithm is then the series' first term.
    leading = (np.log(u) + np.log(a) + special().betaln(a, b)) / a
    return np.where(leading + np.log1p(b) < -40, leading, np.log(special().betaincinv(a, b, u)))


scipy_twin("uniform", lambda loc, scale: Uniform(loc, loc + scale))
scipy_twin("Uniform", lambda uniform: Uniform(uniform.a, uniform.b))
scipy_twin("loguniform", lambda a, b, scale: LogUniform(a * scale, b * scale), loc=0)
scipy_twin("beta", Beta, loc=0, scale=1)
