"""A distribution cut to a range."""

from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.model.distributions.base import Distribution, Shape
from batlab.model.distributions.formulas import Array, is_symbolic, outside_is_zero, shape_of
from batlab.model.distributions.from_scipy import require_distribution, scipy_twin, shifted
from batlab.model.distributions.location_scale import Normal


class Truncated(Distribution):
    """The univariate distribution `dist` between `low` and `high`, ends included, normalised again."""

    _parameters = ("dist", "low", "high")

    def __init__(self, dist: Any, low: Any = None, high: Any = None, *, shape: Shape = None) -> None:
        self.dist = require_distribution(dist, "Truncated")
        if self.dist._event_ndim:
            raise ModelError(f"Truncated needs a univariate distribution, not {self.dist!r}.")
        self._discrete, self._elementwise = self.dist._discrete, self.dist._elementwise
        self.low, self.high = self._limit("low", low, -np.inf), self._limit("high", high, np.inf)
        self._set_shape(shape, self.dist.shape, shape_of(self.low), shape_of(self.high))
        with np.errstate(all="ignore"):
            self._log_kept = self.dist._log_mass(*self._between(None, None))
        self._require(self._log_kept > -np.inf, "it has no probability between low and high")
        if self.dist._valid is not True:
            self._require(self.dist._valid, "dist must be valid")

    def _limit(self, name: str, value: Any, absent: float) -> Array | None:
        limit = None if value is None else self._read(name, value, infinite=True)
        return None if limit is None or (not is_symbolic(limit) and np.all(limit == absent)) else limit

    @property
    def _support(self) -> tuple[Array, Array]:
        low, high = self.dist._support
        return _tighter(np.maximum, low, self.low), _tighter(np.minimum, high, self.high)

    def _between(self, low: Array | None, high: Array | None) -> tuple[Array | None, Array | None]:
        """The range (low, high] of `dist` that is left of this one."""
        start, end = self._support
        if self._discrete:
            if is_symbolic(start) or np.ndim(start):
                raise ModelError("A truncated distribution of counts needs a single, fixed low.")
            start, end = np.ceil(start) - 1, np.floor(end)
        cut_below = self.low is not None and not (self._discrete and start < self.dist._support[0])
        return (
            _tighter(np.maximum, start if cut_below else None, low),
            _tighter(np.minimum, None if self.high is None else end, high),
        )

    def _logpdf(self, x: Array) -> Array:
        log_density = self.dist._logpdf(x) - self._log_kept
        if self.low is not None:
            log_density = outside_is_zero(x >= self.low, log_density)
        return log_density if self.high is None else outside_is_zero(x <= self.high, log_density)

    def _log_mass(self, low: Array | None, high: Array | None) -> Array:
        return self.dist._log_mass(*self._between(low, high)) - self._log_kept

    def _quantile_between(self, u: np.ndarray, low: Array | None, high: Array | None) -> np.ndarray:
        return np.clip(self.dist._quantile_between(u, *self._between(low, high)), *self._support)

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        return self._quantile_between(u, None, None)

    def _typical(self) -> tuple[Array, Array]:
        return super()._typical() if self._fixed else self.dist._as_conditional()._typical()


def _tighter(pick: Any, first: Array | None, second: Array | None) -> Array | None:
    """The stricter of two limits, either of which may be absent."""
    if first is None or (second is not None and not is_symbolic(first) and np.isinf(first).all()):
        return second
    return first if second is None else pick(first, second)


def _truncnorm(a: Array, b: Array, loc: Array, scale: Array) -> Truncated:
    return Truncated(Normal(loc, scale), shifted(a, loc, scale), shifted(b, loc, scale))


scipy_twin("truncnorm", _truncnorm)
