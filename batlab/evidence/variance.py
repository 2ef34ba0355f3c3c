"""The Monte Carlo error of sums over Markov chains."""

import numpy as np

from batlab.numerics.autocorrelation import geyer_sum

_FINE_BLOCKS = 2048
_COARSE_BLOCKS = 128


def variance_of_sum(residuals: np.ndarray, chain: np.ndarray | None) -> float:
    """The variance of ``residuals.sum()``, by Geyer's initial positive sequence.

    The residuals must be centred on their common mean, so that chains which disagree with each other
    count as a long autocorrelation. `chain` labels runs of rows, and is None for independent rows.
    """
    if chain is None:
        return float(residuals @ residuals)
    fine = _in_blocks(np.split(residuals, np.flatnonzero(np.diff(chain)) + 1), _FINE_BLOCKS)
    near, far = _geyer(fine), _geyer(_in_blocks(fine, _COARSE_BLOCKS))
    # The sequence ends early where correlation skips lags, as in an ensemble's walkers flattened into one
    # chain. Coarse blocks see that, but are noisy, so they count only when clearly larger.
    return far if far > 1.6 * near else near


def _in_blocks(series: list[np.ndarray], blocks: int) -> list[np.ndarray]:
    """Sums over blocks, which leave the variance of the total as it is."""
    size = -(-sum(map(len, series)) // blocks)
    return [np.add.reduceat(values, np.arange(0, len(values), size)) for values in series]


def _geyer(series: list[np.ndarray]) -> float:
    lags = 2 * (max(map(len, series)) // 2 + 1)
    power = sum(np.abs(np.fft.rfft(values, 2 * lags)) ** 2 for values in series)
    products = np.fft.irfft(power)[:lags]
    # Antithetic chains do beat independent draws, but the estimate of by how much is noisy.
    return float(max(geyer_sum(products), products[0] / 2))


def relative_variance(terms: np.ndarray, weight: np.ndarray, chain: np.ndarray | None) -> float:
    """The variance of the weighted mean of `terms`, over that mean squared."""
    total = weight @ terms
    return variance_of_sum(weight * (terms / total - 1 / weight.sum()), chain)


def effective_size(values: np.ndarray, weight: np.ndarray, chain: np.ndarray | None) -> float:
    """How many independent draws would fix the mean of `values` as well."""
    share = weight / weight.sum()
    centred = values - share @ values
    variance = variance_of_sum(share * centred, chain)
    return float(share @ centred**2 / variance) if variance > 0 else float(len(values))
