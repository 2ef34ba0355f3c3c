"""Finding where a posterior lies within its prior, by sequential Monte Carlo."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from batlab.errors import IntegrationError
from batlab.evidence.evaluator import Evaluator
from batlab.results.estimates import kish_size

_PARTICLES = {False: 3000, True: 400}  # by whether the model is slow
_PERSISTENCE = 5  # how many times longer the search may be, to find a likelihood above zero
_SCOUTS = 200
_BATCH = 20_000
_MAX_STAGES = 1000


@dataclass
class Swarm:
    """Particles, with the log of the evidence gathered on their way from the prior."""

    points: np.ndarray  # (dimension, n)
    log_density: np.ndarray
    log_likelihood: np.ndarray
    log_z: float
    scouts: "Swarm | None" = None  # the prior's draws of highest likelihood, which resampling may lose

    def keep(self, rows: np.ndarray) -> None:
        self.points = self.points.take(rows, axis=1)
        self.log_density, self.log_likelihood = self.log_density[rows], self.log_likelihood[rows]


def locate(evaluator: Evaluator, search: int, rng: np.random.Generator) -> Swarm:
    """Rough posterior draws: raise the likelihood's power from 0 to 1, resampling and moving on the way.

    It begins with `search` draws from the prior: the more, the narrower a side peak that it can find.
    """
    count = _PARTICLES[evaluator.slow]
    swarm, power = _from_prior(evaluator, max(count, search), rng), 0.0
    for _ in range(_MAX_STAGES):
        best = swarm.log_likelihood.max()
        step = _next_step(swarm.log_likelihood - best, 1 - power, count)
        log_weight = step * (swarm.log_likelihood - best)
        swarm.log_z += step * best + logsumexp(log_weight) - np.log(len(log_weight))
        power = 1.0 if step == 1 - power else power + step
        cumulative = np.cumsum(np.exp(log_weight))
        swarm.keep(np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1]))
        _move(swarm, power, evaluator, rng)
        if power == 1:
            return swarm
    raise IntegrationError(
        f"The posterior was not reached from the prior in {_MAX_STAGES:,} stages. Sample it first, with "
        "init= if you know where it lies, and integrate the samples with AHMI or BridgeSampling."
    )


def _from_prior(evaluator: Evaluator, search: int, rng: np.random.Generator) -> Swarm:
    found, tried = [], 0
    while tried < _PERSISTENCE * search:
        points = evaluator.target.sample_prior(min(search, _BATCH), rng).T
        log_density, log_likelihood = evaluator(points)
        found.append(np.vstack([points, log_density, log_likelihood])[:, log_density > -np.inf])
        tried, hits = tried + points.shape[1], sum(part.shape[1] for part in found)
        if tried >= search and hits >= 10 + 2 * len(points):
            table = np.hstack(found)
            best = table[:, np.argsort(table[-1])[-_SCOUTS:]]
            scouts = Swarm(best[:-2], best[-2], best[-1], 0.0)
            return Swarm(table[:-2], table[-2], table[-1], float(np.log(hits / tried)), scouts)
    raise IntegrationError(
        f"The likelihood is above zero at only {hits} of {tried:,} draws from the prior, too few "
        "to find the posterior. Sample it with init= at a point of non-zero likelihood, and integrate the "
        "samples with AHMI or BridgeSampling."
    )


def _next_step(log_likelihood: np.ndarray, room: float, count: int) -> float:
    """The largest rise of the power that leaves the particles worth half of `count`."""

    def gentle(step: float) -> bool:
        return kish_size(np.exp(step * log_likelihood)) >= min(count, len(log_likelihood)) / 2

    if gentle(room):
        return room
    low, high = -700.0, float(np.log(room))
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if gentle(np.exp(middle)) else (low, middle)
    return float(np.exp(low))


def _move(swarm: Swarm, power: float, evaluator: Evaluator, rng: np.random.Generator) -> None:
    """Metropolis steps along differences between particles, which suit any shape and scale."""
    dimension, count = swarm.points.shape
    periods = evaluator.target.periods
    circular, period = periods > 0, periods[periods > 0, None]
    guides, accepted = swarm.points.copy(), 0.0
    wanted = (2 + dimension / 2) * (2 if power == 1 else 1)
    for _ in range(int(8 * wanted)):
        # A whole difference hops between modes; fractions of it explore within one.
        stretch = np.where(
            rng.random(count) < 0.1, 1, 2 / np.sqrt(dimension) * 10 ** -(rng.random(count) ** 2)
        )
        first, second, third, fourth = (guides[:, rng.permutation(count)] for _ in range(4))
        points = swarm.points + stretch * (first - second) + 1e-6 * rng.normal(size=count) * (third - fourth)
        points[circular] = (points[circular] + period / 2) % period - period / 2
        log_density, log_likelihood = evaluator(points)
        with np.errstate(invalid="ignore"):
            prior_gain = (log_density - log_likelihood) - (swarm.log_density - swarm.log_likelihood)
            moves = prior_gain + power * (log_likelihood - swarm.log_likelihood) > -rng.exponential(
                size=count
            )
        swarm.points[:, moves] = points[:, moves]
        swarm.log_density[moves], swarm.log_likelihood[moves] = log_density[moves], log_likelihood[moves]
        accepted += moves.mean()
        if accepted >= wanted:
            break
