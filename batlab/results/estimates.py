"""Estimates from weighted draws of one quantity. A weight of None means that all are equal."""

import math

import numpy as np

from batlab.numerics.periodic import circular_mean
from batlab.numerics.weights import kish_size

BIN_RULES = ("sqrt", "sturges", "rice", "scott", "fd")
_BOTH_SIDES = np.array([1 - 1e-12, 1 + 1e-12])
_MAX_BINS = 10_000
_RESOLVED_BINS = 2**44  # beyond this many, rounding blurs which bin a draw is in


def mean(values: np.ndarray, weights: np.ndarray | None) -> float:
    """The weighted mean, summed about one of the draws so that a large offset costs no digits."""
    origin = values[values.size // 2 if weights is None else weights.argmax()]
    origin = origin if math.isfinite(origin) else 0.0
    return float(origin + np.average(values - origin, weights=weights))


def std(values: np.ndarray, weights: np.ndarray | None) -> float:
    """The weighted standard deviation, with no small-sample correction."""
    deviations = values - mean(values, weights)
    unit = float(np.abs(deviations).max()) or 1.0  # squares of 1e200 or 1e-200 would leave the float range
    return unit * math.sqrt(np.average(np.square(deviations / unit), weights=weights))


def quantile(values: np.ndarray, weights: np.ndarray | None, q: float | np.ndarray | tuple) -> np.ndarray:
    """NumPy's quantiles for equal weights; otherwise the exact inverse of the weighted distribution."""
    if weights is None or np.isnan(values).any():
        return np.quantile(values, q)
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    # Where q falls on a step, to rounding, the two values beside it are averaged as for a median.
    ranks = np.searchsorted(cumulative[:-1], np.multiply.outer(cumulative[-1] * _BOTH_SIDES, q))
    below, above = values[order[ranks]]
    return below / 2 + above / 2


def bin_count(values: np.ndarray, weights: np.ndarray | None, bins: str | int) -> int:
    """The number of equal bins over the range of the draws that a rule asks for."""
    if isinstance(bins, int | np.integer) and bins > 0:
        return int(bins)
    if bins not in BIN_RULES:
        raise ValueError(f"bins must be a positive number or one of {', '.join(BIN_RULES)}, not {bins!r}.")
    size = values.size if weights is None else kish_size(weights)
    by_size = {"sqrt": math.sqrt(size), "sturges": math.log2(size) + 1, "rice": 2 * math.cbrt(size)}
    if (count := by_size.get(str(bins))) is None:
        quartiles = quantile(values, weights, (0.25, 0.75))
        spread = 2 * (quartiles[1] - quartiles[0]) if bins == "fd" else 0.0
        spread = spread or 3.5 * std(values, weights)
        count = np.ptp(values) * math.cbrt(size) / spread if spread else 1
    return max(1, math.ceil(min(count, 2.0**52) - 1e-9))


def marginal_mode(values: np.ndarray, weights: np.ndarray | None, bins: str | int) -> float:
    """The centre of the tallest bin; the first, if several tie."""
    if not np.isfinite(values).all():
        return math.nan
    count = bin_count(values, weights, bins)
    if bins == "fd" and count > _RESOLVED_BINS:  # outliers that far away cannot be the mode
        lower, upper = quantile(values, weights, (0.25, 0.75))
        near = np.abs(values - lower) <= 2**30 * (upper - lower)
        values, weights = values[near], None if weights is None else weights[near]
        count = bin_count(values, weights, bins)
    low, width = values.min(), np.ptp(values) / count
    if not width:
        return float(low)
    index = np.minimum(((values - low) / width).astype(np.int64), count - 1)
    if count <= _MAX_BINS:
        tallest = np.bincount(index, weights).argmax()
    else:  # heavy tails ask for very many bins, nearly all of them empty
        filled, position = np.unique(index, return_inverse=True)
        tallest = filled[np.bincount(position, weights).argmax()]
    return float(low + (tallest + 0.5) * width)


def unwrapped(values: np.ndarray, weights: np.ndarray | None, period: tuple[float, float]) -> np.ndarray:
    """Angles moved by whole periods to within half a period of their circular mean."""
    low, length = period[0], period[1] - period[0]
    centre = circular_mean(values, weights, period)
    offsets = (values - centre + length / 2) % length - length / 2
    # A peak at the ends of the period is reported at the lower end, whichever side its mean falls on.
    at_ends = low + length - centre < 0.2 * std(offsets, weights)
    return offsets + (centre - length if at_ends else centre)
