"""The base of distributions that have a quantile function, with a bijection that suits any of them."""

from functools import cached_property

import numpy as np

from batlab.model.distributions.base import Distribution, Mapped
from batlab.model.distributions.bijections import Standardised, WholeNumbers
from batlab.model.distributions.formulas import Array

_ONE_SIGMA = 0.15865525393145707  # the normal distribution's mass below -1


class Family(Distribution):
    """A subclass gives `_logpdf`, `_support` and `_quantile`, and may bring a better bijection."""

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        """Draws from uniform numbers; for a univariate family, the inverse of `_tails`' first value."""
        return self._forward(self._z_quantile(u)).value

    def _upper_quantile(self, u: np.ndarray) -> np.ndarray:
        """The value with mass `u` above it."""
        return self._quantile(1 - u)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        """The masses below and above `x`, which lies in the support; each is accurate where it is small."""
        raise NotImplementedError

    def _typical(self) -> tuple[Array, Array]:
        """A central value and a width, roughly."""
        low, middle, high = (self._quantile(np.array(u)) for u in (_ONE_SIGMA, 0.5, 1 - _ONE_SIGMA))
        return middle, (high - low) / 2

    def _log_mass(self, low: Array | None, high: Array | None) -> Array:
        """The logarithm of the mass between two points of the support; None is no limit."""
        if low is None:
            return 0.0 if high is None else np.log(self._tails(high)[0])
        below, above = self._tails(low)
        if high is None:
            return np.log(above)
        end_below, end_above = self._tails(high)
        # Two equal differences, each weighted by how little it cancels; a branch would not be smooth.
        return np.log((end_below - below) * above + (above - end_above) * below)

    def _quantile_between(self, u: np.ndarray, low: Array | None, high: Array | None) -> np.ndarray:
        mass = np.exp(self._log_mass(low, high))
        below = u * mass + (0.0 if low is None else self._tails(low)[0])
        above = (1 - u) * mass + (0.0 if high is None else self._tails(high)[1])
        return np.where(below < above, self._quantile(below), self._upper_quantile(above))

    def _bijection(self) -> Standardised | WholeNumbers:
        if self._discrete:
            return WholeNumbers()
        return self._fixed_bijection if self._fixed else Standardised(*self._support, *self._typical(), False)

    @cached_property
    def _fixed_bijection(self) -> Standardised:
        return Standardised(*self._support, *self._typical(), True)

    def _forward(self, z: Array) -> Mapped:
        x, log_jacobian = self._bijection().forward(z)
        if self._event_ndim:
            log_jacobian = np.sum(log_jacobian, axis=-1)
        log_density = self._logpdf(x)
        # Rounding can land on a pole of the density, where there is no mass.
        return Mapped(x, np.where(log_density == np.inf, -np.inf, log_density) + log_jacobian, log_jacobian)

    def _inverse(self, x: Array) -> Array:
        return self._bijection().inverse(x)

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return self._inverse(self._quantile(u))
