"""The logarithm of coordinates that look like scales or rates, as in draws that come without their model."""

from dataclasses import dataclass

import numpy as np

_WIDE_RANGE = 4.0  # a positive coordinate qualifies if it varies by this factor


@dataclass(frozen=True)
class Logarithms:
    """A value that is not positive maps to NaN, and so gets no density."""

    axes: np.ndarray

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        y = x.copy()
        y[self.axes] = np.log(x[self.axes])
        return y, -y[self.axes].sum(axis=0)

    def inverse(self, y: np.ndarray) -> np.ndarray:
        x = y.copy()
        x[self.axes] = np.exp(y[self.axes])
        return x


def fit_logarithms(x: np.ndarray) -> Logarithms | None:
    """None if no coordinate qualifies."""
    low, high = x.min(axis=1), x.max(axis=1)
    axes = np.flatnonzero((low > 0) & (high > _WIDE_RANGE * low))
    return Logarithms(axes) if len(axes) else None
