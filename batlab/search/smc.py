"""Tempered sequential Monte Carlo, which finds where a posterior lies within its prior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from batlab.errors import IntegrationError
from batlab.numerics.weights import kish_size, systematic_resample
from batlab.search.evaluator import Evaluator
from batlab.search.forbidden import forbidden_level

_PARTICLES = {False: 3000, True: 400}  # by whether the model is costly
_MAX_TRIES = 5  # times the prior draws asked for, where few of them have a likelihood above zero
_BEST_FROM_PRIOR = 200
_BATCH = 20_000
_MAX_STAGES = 1000


@dataclass
class Particles:
    """Equally weighted points, with the estimate of ln Z from the tempering so far."""

    points: np.ndarray  # (dimension, n)
    log_density: np.ndarray
    log_likelihood: np.ndarray
    log_z: float

    def take(self, rows: np.ndarray) -> "Particles":
        points = self.points.take(rows, axis=1)
        return Particles(points, self.log_density[rows], self.log_likelihood[rows], self.log_z)


def run_smc(evaluator: Evaluator, prior_draws: int, rng: np.random.Generator) -> tuple[Particles, Particles]:
    """Rough posterior draws: raise the likelihood's power from 0 to 1, and resample and move at each stage.

    It begins with `prior_draws` points from the prior: the more, the narrower a side peak that it can find.
    The best of them are returned second, since resampling may lose such a peak.
    """
    count = _PARTICLES[evaluator.target.costly]
    particles, power = _from_prior(evaluator, max(count, prior_draws), rng), 0.0
    best_from_prior = particles.take(np.argsort(particles.log_likelihood)[-_BEST_FROM_PRIOR:])
    for _ in range(_MAX_STAGES):
        best = particles.log_likelihood.max()
        step = _next_step(particles.log_likelihood - best, 1 - power, count)
        log_weight = step * (particles.log_likelihood - best)
        particles.log_z += step * best + logsumexp(log_weight) - np.log(len(log_weight))
        power = 1.0 if step == 1 - power else power + step
        particles = particles.take(systematic_resample(np.exp(log_weight), count, rng.random()))
        _move(particles, power, evaluator, rng)
        if power == 1:
            return particles, best_from_prior
    raise IntegrationError(
        f"The posterior was not reached from the prior in {_MAX_STAGES:,} stages. To sample it, give "
        "init= if you know where it lies."
    )


def _from_prior(evaluator: Evaluator, prior_draws: int, rng: np.random.Generator) -> Particles:
    found, tried, forbidden = [], 0, -np.inf
    while tried < _MAX_TRIES * prior_draws:
        points = evaluator.target.sample_prior(min(prior_draws, _BATCH), rng).T
        log_density, log_likelihood = evaluator(points)
        forbidden = max(forbidden, forbidden_level(log_likelihood))
        allowed = (log_density > -np.inf) & (log_likelihood > forbidden)
        found.append(np.vstack([points, log_density, log_likelihood])[:, allowed])
        tried, hits = tried + points.shape[1], sum(part.shape[1] for part in found)
        if tried >= prior_draws and hits >= 10 + 2 * len(points):
            table = np.hstack(found)
            return Particles(table[:-2], table[-2], table[-1], float(np.log(hits / tried)))
    if not hits and (cause := evaluator.target.why_zero()):
        raise IntegrationError(f"The likelihood is zero at all {tried:,} draws from the prior. {cause}")
    raise IntegrationError(
        f"The likelihood is above zero at only {hits} of {tried:,} draws from the prior, too few "
        "to find the posterior. To sample it, give init= a point of non-zero likelihood."
    )


def _next_step(log_likelihood: np.ndarray, remaining: float, count: int) -> float:
    """The largest rise of the power that keeps an effective sample size of half of `count`."""

    def keeps_ess(step: float) -> bool:
        return kish_size(np.exp(step * log_likelihood)) >= min(count, len(log_likelihood)) / 2

    if keeps_ess(remaining):
        return remaining
    low, high = -700.0, float(np.log(remaining))
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if keeps_ess(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def _move(particles: Particles, power: float, evaluator: Evaluator, rng: np.random.Generator) -> None:
    """Differential evolution: Metropolis steps along differences of particles, which suit any shape."""
    dimension, count = particles.points.shape
    circular = evaluator.target.periods > 0
    period = evaluator.target.periods[circular, None]
    ensemble, accepted = particles.points.copy(), 0.0
    wanted = (2 + dimension / 2) * (2 if power == 1 else 1)
    for _ in range(int(8 * wanted)):
        # A whole difference hops between modes; fractions of it explore within one.
        hops = rng.random(count) < 0.1
        stretch = np.where(hops, 1, 2 / np.sqrt(dimension) * 10 ** -(rng.random(count) ** 2))
        first, second, third, fourth = (ensemble[:, rng.permutation(count)] for _ in range(4))
        jitter = 1e-6 * rng.normal(size=count) * (third - fourth)
        points = particles.points + stretch * (first - second) + jitter
        points[circular] = (points[circular] + period / 2) % period - period / 2
        log_density, log_likelihood = evaluator(points)
        with np.errstate(invalid="ignore"):
            prior_gain = (log_density - log_likelihood) - (particles.log_density - particles.log_likelihood)
            gain = prior_gain + power * (log_likelihood - particles.log_likelihood)
        moves = gain > -rng.exponential(size=count)
        particles.points[:, moves] = points[:, moves]
        particles.log_density[moves] = log_density[moves]
        particles.log_likelihood[moves] = log_likelihood[moves]
        accepted += moves.mean()
        if accepted >= wanted:
            break
