"""The statistical check that every sampler must pass.

Each case maps posterior draws to numbers that are exactly uniform on (0, 1). Means of functions of these
are compared with their known values, in units of a Monte Carlo error taken from batches of the draws
themselves, so nothing here trusts the library's own diagnostics. Weighted draws are welcome.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import batlab as bat

BATCHES = 48
LARGEST_PULL = 5.0  # a correct sampler exceeds it once in 100,000 comparisons; a case makes up to 18
LARGEST_ERROR = 0.02  # of the share below the median, so that no sampler passes by being noisy


class Case(NamedTuple):
    build: Callable[[], "bat.Posterior"]
    uniforms: Callable[..., list[np.ndarray]]


def _correlated():
    precision = np.linalg.inv(_COVARIANCE) - np.eye(2) / 4  # what the prior leaves to the likelihood
    shift = np.linalg.solve(_COVARIANCE, _MEAN)
    return bat.Posterior(
        lambda x: shift @ x - 0.5 * x @ precision @ x, bat.Prior(x=bat.Normal(0, 2, shape=2))
    )


_MEAN, _COVARIANCE = np.array([1.0, -0.5]), np.array([[1.0, 0.45], [0.45, 0.25]])


def _correlated_uniforms(x):
    whitened = (x - _MEAN) @ np.linalg.inv(np.linalg.cholesky(_COVARIANCE)).T
    return [*special.ndtr(whitened).T, stats.chi2.cdf((whitened**2).sum(axis=1), 2)]


def _counts():
    prior = bat.Prior(p=bat.Uniform(0, 1), rate=bat.Exponential(2.0))
    return bat.Posterior(lambda p, rate: 6 * np.log1p(-p) + 2 * np.log(rate) - rate, prior)


def _ordered():
    def log_likelihood(a, b):
        return np.where(a < b, 0.0, -np.inf)

    return bat.Posterior(log_likelihood, bat.Prior(a=bat.Normal(0, 1), b=bat.Normal(0, 1)))


def _angle():
    return bat.Posterior(lambda phi: 2 * np.cos(phi), bat.Prior(phi=bat.Periodic(0, 2 * np.pi)))


def _banana():
    prior = bat.Prior(x=bat.Normal(0, 1), y=bat.Uniform(-8, 24))
    return bat.Posterior(lambda x, y: -0.5 * ((y - 0.5 * x**2) / 0.7) ** 2, prior)


def _hierarchy():
    prior = bat.Prior(mu=bat.Normal(0, 1), theta=lambda mu: bat.Normal(mu, 1))
    return bat.Posterior(lambda theta: -0.5 * (theta - 1.5) ** 2, prior)


CASES = {
    "correlated": Case(_correlated, _correlated_uniforms),
    "counts": Case(_counts, lambda p, rate: [stats.beta.cdf(p, 1, 7), stats.gamma.cdf(rate, 3, scale=2 / 3)]),
    "ordered": Case(_ordered, lambda a, b: [special.ndtr(-a) ** 2, special.ndtr(b) ** 2]),
    "angle": Case(_angle, lambda phi: [stats.vonmises.cdf((phi + np.pi) % (2 * np.pi) - np.pi, 2)]),
    "banana": Case(_banana, lambda x, y: [special.ndtr(x), special.ndtr((y - 0.5 * x**2) / 0.7)]),
    "hierarchy": Case(
        _hierarchy,
        lambda mu, theta: [
            special.ndtr((mu - 0.5) / np.sqrt(2 / 3)),
            special.ndtr(2**0.5 * (theta - (mu + 1.5) / 2)),
        ],
    ),
}


def pulls(uniform, weight=None):
    """(estimate - truth) / error, and the errors, for six summaries of one would-be uniform variable."""
    weight = np.ones(len(uniform)) if weight is None else weight
    score = special.ndtri(np.clip(uniform, 1e-12, 1 - 1e-12))
    summaries = [(uniform < 0.5) - 0.5, (uniform < 0.1) - 0.1, (uniform > 0.9) - 0.1, score, score**2 - 1]
    summaries.append((np.abs(uniform - 0.5) < 0.25) - 0.5)
    starts = np.arange(BATCHES) * len(uniform) // BATCHES
    sums, weights = np.add.reduceat(summaries * weight, starts, axis=1), np.add.reduceat(weight, starts)
    estimates = sums.sum(axis=1) / weights.sum()
    errors = np.sqrt(BATCHES) * (sums - estimates[:, None] * weights).std(axis=1, ddof=1) / weights.sum()
    return estimates / errors, errors


def check_uniform(uniforms, weight=None):
    for index, uniform in enumerate(uniforms):
        pull, error = pulls(np.ravel(uniform), weight)
        assert np.abs(pull).max() < LARGEST_PULL, f"variable {index} is biased: pulls {pull.round(1)}"
        assert error[0] < LARGEST_ERROR, f"variable {index} is too noisy to judge: error {error[0]:.3f}"


def check_sampler(algorithm, case, *, ordered=False, **options):
    """Sample a case and assert that the draws are right.

    Pass `ordered` for draws that come sorted, as on a grid; batches then take them at random.
    """
    build, uniforms = CASES[case]
    samples = bat.sample(build(), algorithm, **{"seed": 1, "progress": False, **options})
    layout, arrays = samples.layout, samples.arrays
    values = arrays.value.reshape(-1, layout.size)
    order = np.random.default_rng(0).permutation(len(values)) if ordered else slice(None)
    entries = {e.name: values[order, layout.slices[e.name]].reshape(-1, *e.shape) for e in layout.entries}
    check_uniform(uniforms(**entries), None if arrays.weight is None else arrays.weight.ravel()[order])
    return samples
