"""Autocorrelations, and the integrated times that Geyer's and Sokal's rules draw from them."""

import math

import numpy as np

from batlab.jit import helper, kernel

_BLOCK = 2048  # draws per partial sum: they stay in the fastest cache, and float32 keeps its digits
_DIRECT_PAIRS = 384  # beyond about this many pairs of lags, an FFT is cheaper
_SOKAL_WINDOW = 5


def autocovariance(chains: np.ndarray) -> np.ndarray:
    """The autocovariance of centred (chain, draw) values at every lag, averaged over the chains."""
    length = chains.shape[1]
    padded = min(factor << math.ceil(math.log2(max(2 * length / factor, 1))) for factor in (1, 3, 5))
    power = np.zeros(padded // 2 + 1)
    for chain in chains:
        spectrum = np.fft.rfft(chain, padded)
        power += spectrum.real**2 + spectrum.imag**2
    return np.fft.irfft(power, padded)[:length] / chains.size


def autocorrelation(draws: np.ndarray) -> np.ndarray:
    """The autocorrelation of (draw,) or (chain, draw) values at every lag; NaN if they never move."""
    chains = np.atleast_2d(draws).astype(float)
    chains -= chains[:, :1].copy()
    chains -= chains.mean(axis=1, keepdims=True)
    unit = np.abs(chains).max()
    if not 0 < unit < math.inf:
        return np.full(chains.shape[1], np.nan)
    covariance = autocovariance(chains / unit)
    return covariance / covariance[0]


def autocorrelation_time(draws: np.ndarray, method: str = "geyer") -> float:
    """The integrated autocorrelation time of the chains laid end to end, as BAT.jl finds it."""
    rho = autocorrelation(np.ravel(draws))
    if np.isnan(rho[0]):
        return math.nan
    if method == "sokal":
        times = 2 * np.cumsum(rho) - 1
        return float(times[np.argmax(np.arange(rho.size) >= _SOKAL_WINDOW * times)])
    return geyer_sum(rho, monotone=True)


def geyer_sum(covariance: np.ndarray, *, monotone: bool = False) -> float:
    """The sum of an autocovariance over positive and negative lags, up to where noise takes over.

    Geyer's (1992) rule adds pairs of neighbouring lags while they are positive. With `monotone`, no pair
    counts for more than the one before it.
    """
    pairs = np.minimum.accumulate(_pairs(covariance)) if monotone else _pairs(covariance)
    positive = pairs[: np.argmax(np.append(pairs, 0) <= 0)]
    return float(2 * positive.sum() - covariance[0])


def _pairs(covariance: np.ndarray) -> np.ndarray:
    return covariance[: covariance.size // 2 * 2].reshape(-1, 2).sum(axis=1)


def multi_chain_ess(series: np.ndarray) -> float:
    """The ESS of the mean of a float32 (chain, draw) array of order one, which this overwrites.

    It follows Vehtari et al. (2021), arXiv:1903.08008: chains that disagree lower it.
    """
    between = _centre(series)
    pairs, work = np.zeros(_DIRECT_PAIRS), np.empty(_BLOCK + 8, np.float32)
    time = _geyer_time(series, between, pairs, 0, work)
    if time == math.inf:
        pairs = _pairs(autocovariance(series))
        time = _geyer_time(series, between, pairs, pairs.size, work)
    return series.size / max(time, 1 / math.log10(series.size))


@kernel(fastmath={"reassoc", "contract"})
def _centre(series: np.ndarray) -> float:
    """Subtract each chain's mean, and return the variance of those means."""
    chains, length = series.shape
    total, squares = 0.0, 0.0
    for chain in range(chains):
        mean = 0.0
        for draw in range(length):
            mean += series[chain, draw]
        mean /= length
        for draw in range(length):
            series[chain, draw] -= np.float32(mean)
        total += mean
        squares += mean * mean
    return (squares - total * total / chains) / (chains - 1) if chains > 1 else 0.0


@helper(fastmath={"reassoc", "contract"})
def _covariance_at(series: np.ndarray, lag: int) -> float:
    total = 0.0
    for chain in range(series.shape[0]):
        for draw in range(series.shape[1] - lag):
            total += series[chain, draw] * series[chain, np.uint64(draw + lag)]
    return total / series.size


@helper(fastmath={"reassoc", "contract"})
def _add_four_pairs(series: np.ndarray, first: int, pairs: np.ndarray, work: np.ndarray) -> None:
    """Set pairs[k] to the autocovariance at lag 2k plus that at 2k + 1, for four k from `first`."""
    length, lag = series.shape[1], 2 * first
    for chain in range(series.shape[0]):
        for start in range(0, length - lag, _BLOCK):
            # Summing neighbours first gives both lags of a pair from one product.
            left = length - lag - start - 1
            filled = left if left < _BLOCK + 8 else _BLOCK + 8
            for i in range(filled):
                at = np.uint64(start + lag + i)
                work[i] = series[chain, at] + series[chain, at + np.uint64(1)]
            if filled < _BLOCK + 8:
                work[filled] = series[chain, length - 1]
                for i in range(filled + 1, filled + 8 if filled < _BLOCK else _BLOCK + 8):
                    work[i] = 0
            a = b = c = d = np.float32(0)
            for i in range(filled + 1 if filled < _BLOCK else _BLOCK):
                value = series[chain, np.uint64(start + i)]
                a += value * work[i]
                b += value * work[i + 2]
                c += value * work[i + 4]
                d += value * work[i + 6]
            pairs[first] += a / series.size
            pairs[first + 1] += b / series.size
            pairs[first + 2] += c / series.size
            pairs[first + 3] += d / series.size


@kernel
def _geyer_time(series: np.ndarray, between: float, pairs: np.ndarray, known: int, work: np.ndarray) -> float:
    """Geyer's initial monotone sequence, computing `pairs` beyond the `known` ones only as needed.

    Returns inf if `pairs` is too short, and NaN if the series is constant.
    """
    length = series.shape[1]
    variance = _covariance_at(series, np.int64(0))
    within, pooled = variance * length / (length - 1), variance + between
    if pooled < 1e-12:
        return math.nan
    total, ceiling = 0.0, math.inf
    for index in range(pairs.size):
        if index == known:
            _add_four_pairs(series, index, pairs, work)
            known += 4
        pair = 2 - (2 * within - pairs[index]) / pooled
        if index == 0:
            pair += (within - variance) / pooled  # the correlation at lag 0 is 1 by definition
        if pair <= 0 or 2 * index + 4 >= length:
            # The last even lag, if positive, steadies the estimate for antithetic chains.
            even = 1 - (within - _covariance_at(series, np.int64(2 * index))) / pooled
            return 2 * total - 1 + (even if even > 0 else 0.0)
        ceiling = pair if pair < ceiling else ceiling
        total += ceiling
    return math.inf
