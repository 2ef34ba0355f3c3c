"""Smooth maps from the real line onto a support, shared by several distributions."""

import numpy as np

from batlab.errors import ModelError
from batlab.model.distributions.formulas import NEGLIGIBLE, Array, expit, is_symbolic, log_cosh, softplus

_LARGEST_EXPONENT = 600.0


class Interval:
    """A logistic map onto (low, high) that resolves values near zero as finely as floats do.

    The plain ``low + width * expit(t)`` rounds to 1e-16 of the width, which would ruin a narrow
    posterior in a very wide prior. So where the interval holds zero, t = 0 maps to zero exactly.
    That needs ends that are `fixed`, not functions of other parameters.
    """

    def __init__(self, low: Array, high: Array, fixed: bool) -> None:
        self.low, self.high, self.width = low, high, high - low
        self.spans_zero = fixed and (low < 0) & (high > 0)
        self.negative = fixed and high <= 0
        self.odds = np.where(self.spans_zero, -low / high, 1.0) if np.any(self.spans_zero) else 1.0
        self.offset = np.log(self.odds)

    def value(self, t: Array) -> Array:
        def from_zero() -> Array:
            growth = np.minimum(t, _LARGEST_EXPONENT)
            return np.expm1(growth) / (1 + self.odds * np.exp(growth)) * -self.low

        def from_an_end() -> Array:
            return _select(
                self.negative,
                lambda: self.high - self.width * expit(-t),
                lambda: self.low + self.width * expit(t),
            )

        x = _select(self.spans_zero, from_zero, from_an_end)
        low, high = self.low + margin(self.low, self.width), self.high - margin(self.high, self.width)
        return np.minimum(np.maximum(x, low), high)

    def log_slope(self, t: Array) -> Array:
        """log |dx/dt| - log(width): the density of t where x is uniform."""
        shifted = t + self.offset if np.any(self.offset) else t
        return shifted - 2 * softplus(shifted)

    def log_jacobian(self, t: Array) -> Array:
        return self.log_slope(t) + np.log(self.width)

    def inverse(self, x: Array) -> Array:
        return _select(
            self.spans_zero,
            lambda: np.log1p(-x / self.low) - np.log1p(-x / self.high),
            lambda: np.log((x - self.low) / (self.high - x)),
        )


def margin(bound: Array, scale: Array) -> Array:
    """How far inside a bound values stay, so that no step of a sampler meets log(0) or 1/0."""
    return np.abs(bound) * 2.0**-52 + NEGLIGIBLE * np.minimum(scale, 1.0)


def _select(mask: Array, if_true: Array, if_false: Array) -> Array:
    """`np.where` on a fixed mask, computing only the sides that it uses."""
    if np.all(mask):
        return if_true()
    return np.where(mask, if_true(), if_false()) if np.any(mask) else if_false()


class Standardised:
    """A map onto any support that sends z = 0 near `centre`, and a unit step to about `spread`."""

    def __init__(self, low: Array, high: Array, centre: Array, spread: Array, fixed: bool) -> None:
        below, above = is_bounded(low), is_bounded(high)
        self.interval = Interval(low, high, fixed) if below and above else None
        self.direction = int(below) - int(above)
        if self.interval and not fixed:
            self.origin, self.rate = 0.0, 1.0
        elif self.interval:
            inset = np.minimum(spread, high - low) / 4
            self.origin = self.interval.inverse(np.clip(centre, low + inset, high - inset))
            self.rate = np.minimum(1.0, spread / np.exp(self.interval.log_jacobian(self.origin)))
        elif self.direction:
            self.origin = low if below else high
            self.reach = spread * softplus(np.maximum(self.direction * (centre - self.origin) / spread, 0.0))
            self.rate = np.minimum(1.0, spread / self.reach)
        else:
            self.origin, self.reach = centre, spread

    def forward(self, z: Array) -> tuple[Array, Array]:
        """The value and the log-Jacobian."""
        if self.interval:
            t = self.origin + self.rate * z
            return self.interval.value(t), self.interval.log_jacobian(t) + np.log(self.rate)
        if self.direction:
            t = self.direction * self.rate * z
            distance = np.maximum(self.reach * np.exp(t), margin(self.origin, self.reach))
            return self.origin + self.direction * distance, t + np.log(self.reach * self.rate)
        # Growing exponentially far out, this makes even a power-law tail light in z.
        return self.origin + 2 * self.reach * np.sinh(z / 2), log_cosh(z / 2) + np.log(self.reach)

    def inverse(self, x: Array) -> Array:
        if self.interval:
            return (self.interval.inverse(x) - self.origin) / self.rate
        if self.direction:
            return np.log(self.direction * (x - self.origin) / self.reach) / (self.direction * self.rate)
        return 2 * np.arcsinh((x - self.origin) / (2 * self.reach))


class WholeNumbers:
    """The stand-in for a bijection onto the integers: each takes a unit interval of z."""

    def forward(self, z: Array) -> tuple[Array, Array]:
        return np.floor(z), 0.0

    def inverse(self, x: Array) -> Array:
        return x + 0.5


def is_bounded(end: Array) -> bool:
    """Whether this end of a support is finite."""
    if is_symbolic(end) or np.isfinite(end).all():
        return True
    if np.isfinite(end).any():
        raise ModelError(
            "Some elements of this prior have a bound where others have none. Give them separate entries."
        )
    return False
