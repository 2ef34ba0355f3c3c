"""A mixture of normal distributions in unbounded space, in the form that kernels take."""

import math
from typing import NamedTuple

import numpy as np

from batlab.jit import helper
from batlab.kernels.philox import uniform
from batlab.kernels.vectors import dot
from batlab.numerics.periodic import wrap, wrap_number

_IGNORED = 40.0  # a term so far below the largest changes no bit of their sum


class NormalMixture(NamedTuple):
    """On a periodic coordinate, each component ends half a period from its centre."""

    centres: np.ndarray  # (component, coordinate)
    factors: np.ndarray  # lower triangular, with covariance F F'
    inverses: np.ndarray  # of the factors
    log_peaks: np.ndarray  # each component's weighted log-density at its centre
    cumulative: np.ndarray  # the weights, summed up to 1
    periods: np.ndarray

    def terms(self, z: np.ndarray) -> np.ndarray:
        """Each component's weighted log-density at rows of points, as (component, point)."""
        parts = zip(self.centres, self.inverses, self.log_peaks)
        return np.array([p - 0.5 * ((wrap(z - c, self.periods) @ w.T) ** 2).sum(axis=1) for c, w, p in parts])


def normal_mixture(
    centres: np.ndarray, factors: np.ndarray, log_weights: np.ndarray, periods: np.ndarray
) -> NormalMixture:
    """`factors` must be lower triangular; the weights need not sum to 1."""
    log_weights = log_weights - np.logaddexp.reduce(log_weights)
    scales = np.einsum("kdd->kd", factors)
    inverses = np.tril(np.linalg.inv(factors / scales[:, :, None])) / scales[:, None, :]
    log_peaks = log_weights - np.log(scales).sum(axis=1) - 0.5 * centres.shape[1] * math.log(2 * math.pi)
    arrays = centres, factors, inverses, log_peaks, np.cumsum(np.exp(log_weights)), periods
    return NormalMixture(*(np.array(array, float, order="C") for array in arrays))


def triangular(factor: np.ndarray) -> np.ndarray:
    """The lower triangular factor of the covariance F F', without squaring F's condition number."""
    upper = np.asarray(np.linalg.qr(factor.T, mode="r"))
    return upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0)


@helper(_nrt=False)
def whiten(
    mixture: NormalMixture, k: int, z: np.ndarray, offset: np.ndarray, out: np.ndarray, most: float
) -> float:
    """Put z in component k's standard coordinates; returns their squared length, or inf if over `most`."""
    total = 0.0
    for i in range(len(z)):
        offset[i] = wrap_number(z[i] - mixture.centres[k, i], mixture.periods[i])
        out[i] = dot(offset[: i + 1], mixture.inverses[k, i])
        total += out[i] * out[i]
        if total > most:
            return math.inf
    return total


@helper(_nrt=False)
def log_density(mixture: NormalMixture, z: np.ndarray, terms: np.ndarray, scratch: np.ndarray) -> float:
    """The mixture's log-density. `terms` gets the running sum of the components' shares."""
    largest, total = -math.inf, 0.0
    for k in range(len(terms)):
        most = 2 * (mixture.log_peaks[k] - largest + _IGNORED)
        terms[k] = mixture.log_peaks[k] - 0.5 * whiten(mixture, k, z, scratch[0], scratch[1], most)
        largest = max(largest, terms[k])
    for k in range(len(terms)):
        terms[k] = math.exp(terms[k] - largest) if terms[k] > largest - _IGNORED else 0.0
        total += terms[k]
        terms[k] = total
    return largest + math.log(total)


@helper(_nrt=False)
def pick(stream: np.ndarray, cumulative: np.ndarray) -> int:
    """A random index, by weights that are given as their running sum."""
    mark, low, high = uniform(stream) * cumulative[-1], 0, len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > mark:
            high = middle
        else:
            low = middle + 1
    return low
