"""Relative weights of draws, and resampling by them."""

import numpy as np


def from_logs(log_weights: np.ndarray) -> np.ndarray:
    """The weights with these logarithms, scaled so that the largest is 1 unless all are 0."""
    largest = log_weights.max(initial=-np.inf)
    weights = log_weights - (largest if largest > -np.inf else 0.0)
    with np.errstate(under="ignore"):
        return np.exp(weights, out=weights)


def shares_from_logs(log_weights: np.ndarray) -> np.ndarray:
    """The weights with these logarithms, scaled so that they sum to 1."""
    return np.exp(log_weights - np.logaddexp.reduce(log_weights))


def kish_size(weights: np.ndarray) -> float:
    """How many equally weighted independent draws these weights are worth."""
    if not weights.size or not (largest := weights.max()) > 0:
        return 0.0
    scaled = weights / largest
    return float(scaled.sum() ** 2 / np.square(scaled).sum())


def systematic_resample(weights: np.ndarray, count: int, offset: float | np.ndarray = 0.5) -> np.ndarray:
    """`count` rising indices into the flattened weights, each repeated in proportion to its weight.

    The total weight is cut into `count` equal shares, and `offset`, between 0 and 1, is where the pick
    falls within a share. Pass ``rng.random()`` for unbiased picks, or ``rng.random(count)`` to stratify.
    """
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative[:-1], (np.arange(count) + offset) * (cumulative[-1] / count))
