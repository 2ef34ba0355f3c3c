"""The test densities of the BAT.jl paper, as likelihoods under wide uniform priors.

Given as priors they would be transformed away, and test nothing. Every figure here describes the
posterior, that is the density cut to the prior's box; only for the Cauchy does the cut exceed 1e-10.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import ndtr

from batlab.model.distributions.bounded import Uniform
from batlab.model.posterior import Posterior
from batlab.model.prior import Prior
from batlab.seeds import generator

_LOG_2PI = float(np.log(2 * np.pi))


@dataclass(frozen=True, eq=False)
class Density:
    """A posterior over the vector ``x`` whose every property is known."""

    name: str
    log_likelihood: Callable[[np.ndarray], float]
    half_width: np.ndarray  # of the prior, which is centred on zero
    draw: Callable[[int, np.random.Generator], np.ndarray]
    marginal_cdf: Callable[[int, np.ndarray], np.ndarray]  # of (coordinate, values)
    modes: np.ndarray  # (modes, dimension), all equally high
    mean: np.ndarray
    variance: np.ndarray
    log_mass: float = 0.0  # of the density within the prior's box

    @property
    def dimension(self) -> int:
        return len(self.half_width)

    @cached_property
    def posterior(self) -> Posterior:
        prior = Prior(x=Uniform(-self.half_width, self.half_width, shape=self.dimension))
        return Posterior(self.log_likelihood, prior)

    @property
    def log_z(self) -> float:
        """The exact log-evidence. ``exp(estimate - log_z)`` is the paper's integral, whose target is 1."""
        return self.log_mass - float(np.log(2 * self.half_width).sum())

    def sample(self, count: int, seed: int) -> np.ndarray:
        """Independent draws, (count, dimension)."""
        return self.draw(count, generator(seed, "density", self.name))


def normal(dimension: int = 2) -> Density:
    """The correlated normal. Above 35 dimensions, where the paper's recipe fails, correlations stay 0.95."""
    if dimension == 2:
        mean, deviation, correlation = np.array([15.0, 10.0]), np.array([1.5, 2.5]), 0.4
    else:
        index = np.arange(1, dimension + 1)
        correlation = np.sqrt(0.2 * (1 + min(dimension, 35) / 10))
        mean, deviation = 5.0 + 5 * index, correlation * 4 * (1 + index / 20)
    correlations = correlation + (1 - correlation) * np.eye(dimension)
    factor = deviation[:, None] * np.linalg.cholesky(correlations)
    whiten, constant = np.linalg.inv(factor), np.log(np.diag(factor)).sum() + dimension * _LOG_2PI / 2

    def log_likelihood(x: np.ndarray) -> float:
        return -0.5 * np.sum((whiten @ (x - mean)) ** 2) - constant

    return Density(
        "normal",
        log_likelihood,
        half_width=2 * mean + 20 * deviation,
        draw=lambda count, rng: mean + rng.standard_normal((count, dimension)) @ factor.T,
        marginal_cdf=lambda j, values: ndtr((values - mean[j]) / deviation[j]),
        modes=mean[None],
        mean=mean,
        variance=deviation**2,
    )


def cauchy(dimension: int = 2) -> Density:
    """Cauchy coordinates of width `scale`; the first two have peaks at both `mu` and `-mu`."""
    mu, scale = (5.0, 4.0) if dimension == 2 else (5.0 * dimension, 0.2 * dimension)
    centre, edge = np.where(np.arange(dimension) < 2, mu, 0.0), mu + 50 * scale
    # A peak's mass lies evenly in the angle arctan((x - centre) / scale).
    low, high = (np.arctan((end - centre) / scale) for end in (-edge, edge))

    def log_likelihood(x: np.ndarray) -> float:
        peaks = 1 / (1 + ((x - centre) / scale) ** 2) + 1 / (1 + ((x + centre) / scale) ** 2)
        return np.sum(np.log(peaks / (2 * np.pi * scale)))

    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        shape = (count, dimension)
        return rng.choice([-1, 1], shape) * (centre + scale * np.tan(rng.uniform(low, high, shape)))

    def marginal_cdf(j: int, values: np.ndarray) -> np.ndarray:
        angles = np.arctan((values - centre[j]) / scale) + np.arctan((values + centre[j]) / scale)
        return np.clip(0.5 + angles / (2 * (high[j] - low[j])), 0, 1)

    def square_integral(angle: np.ndarray) -> np.ndarray:
        cross_term = 2 * centre * scale * np.log(np.cos(angle))
        return centre**2 * angle - cross_term + scale**2 * (np.tan(angle) - angle)

    top = np.sqrt(max(0.0, 2 * mu * np.hypot(mu, scale) - mu**2 - scale**2))
    modes = np.unique(list(product(*[(-top, top) if j < 2 else (0.0,) for j in range(dimension)])), axis=0)
    return Density(
        "cauchy",
        log_likelihood,
        half_width=np.full(dimension, edge),
        draw=draw,
        marginal_cdf=marginal_cdf,
        modes=modes,
        mean=np.zeros(dimension),
        variance=(square_integral(high) - square_integral(low)) / (high - low),
        log_mass=float(np.log((high - low) / np.pi).sum()),
    )


def funnel(dimension: int = 2) -> Density:
    """x[0] has standard deviation `spread`, and the others ``exp(x[0])``."""
    spread = 1.0 if dimension == 2 else 0.25
    others = dimension - 1
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)

    def log_likelihood(x: np.ndarray) -> float:
        squares = (x[0] / spread) ** 2 + np.sum(x[1:] ** 2) * np.exp(-2 * x[0])
        return -0.5 * (squares + dimension * _LOG_2PI) - np.log(spread) - others * x[0]

    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        x = rng.standard_normal((count, dimension))
        x[:, 0] *= spread
        x[:, 1:] *= np.exp(x[:, :1])
        return x

    def marginal_cdf(j: int, values: np.ndarray) -> np.ndarray:
        if j == 0:
            return ndtr(values / spread)
        return ndtr(np.multiply.outer(values, np.exp(-spread * nodes))) @ weights / weights.sum()

    neck = -others * spread**2
    return Density(
        "funnel",
        log_likelihood,
        half_width=np.r_[10 * spread + abs(neck), np.full(others, 10 * np.exp(5.5 * spread))],
        draw=draw,
        marginal_cdf=marginal_cdf,
        modes=np.r_[neck, np.zeros(others)][None],
        mean=np.zeros(dimension),
        variance=np.r_[spread**2, np.full(others, np.exp(2 * spread**2))],
    )
