"""Metropolis-Hastings moves within and between the components of a mixture.

With the posterior p and the mixture q = sum of w_k q_k, the chain samples a point and a component together,
from p(z) w_k q_k(z) / q(z). Summed over k that is p, however poor the mixture: a poor one only slows it down.
In a component's standard coordinates, a move that keeps a standard normal is accepted by the change in
ln p - ln q alone, even if it ends in another component. So each mode gets steps of its own size.
"""

import math
from dataclasses import dataclass

import numpy as np

from batlab.jit import kernel
from batlab.kernels.density import LOG_LIKELIHOOD, LOG_P, Caller, evaluate, new_caller, raise_failure
from batlab.kernels.philox import accepts, fill_normal, seek, uniform
from batlab.kernels.tasks import HALT, NANS, POSITION, State, position
from batlab.kernels.vectors import add_product, assign, dot, multiply
from batlab.model.target import Target
from batlab.search.mixture.normals import NormalMixture, log_density, pick, whiten

# A row of a trace, before the point: the density's two outputs, then these.
LOG_RATIO, PROPOSAL_LOG_RATIO, COMPONENT, JUMPS, POINT = range(2, 7)
_TRANSPORT, _INDEPENDENT, _CRANK_NICOLSON, _RANDOM_WALK = range(4)  # the moves of a sweep
CALLS_PER_SWEEP = 4
FREE = -1


@dataclass(frozen=True)
class MixtureMoves:
    """Advances a chain whose state has "z", "stream", and the "component" that holds it, or FREE."""

    mixture: NormalMixture
    sweeps: int  # for each step

    def fill(self, target: Target, state: State, rows: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Take a step for each row, and return those that were finished. The caller raises failures."""
        start, mixture = position(state), self.mixture
        scratch = np.empty((7, target.dimension)), np.empty(len(mixture.centres)), np.empty(2)
        chain = state["stream"], state["z"], state["density"], int(state["component"])
        _sweep(new_caller(target.density, state, stop), *chain, self.sweeps, mixture, rows, *scratch)
        return rows[: position(state) - start]

    def __call__(self, target: Target, state: State, steps: int, _: object, stop: np.ndarray) -> None:
        """As a task that writes to its own "trace"."""
        self.fill(target, state, state["trace"][position(state) :][:steps], stop)
        raise_failure(target, state)


@kernel(_nrt=False)
def _sweep(
    caller: Caller,
    stream: np.ndarray,
    position: np.ndarray,
    density: np.ndarray,
    held: int,
    sweeps: int,
    mixture: NormalMixture,
    rows: np.ndarray,
    vectors: np.ndarray,
    terms: np.ndarray,
    out: np.ndarray,
) -> None:
    """A step that is cut short leaves no mark, so that it can be taken again."""
    counters, z, trial, standard, noise, scratch = (
        caller.counters,
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        vectors[4:],
    )
    for index in range(len(rows)):
        row = rows[index]
        seek(stream, counters[POSITION])
        nans, component, row[JUMPS] = counters[NANS], held, 0.0
        assign(z, position)
        row[LOG_P], row[LOG_LIKELIHOOD] = density[LOG_P], density[LOG_LIKELIHOOD]
        if math.isnan(row[LOG_P]):
            row[LOG_P] = evaluate(caller, z, out)
            row[LOG_LIKELIHOOD] = out[LOG_LIKELIHOOD]
        for turn in range(sweeps * CALLS_PER_SWEEP):
            move = turn % CALLS_PER_SWEEP
            if move == 0:
                row[LOG_RATIO] = row[LOG_P] - log_density(mixture, z, terms, scratch)
                row[COMPONENT] = pick(stream, terms)
                component = held if held != FREE else int(row[COMPONENT])
            goal = pick(stream, mixture.cumulative) if move <= _INDEPENDENT and held == FREE else component
            # The new standard coordinates are keep x the old ones + fresh x noise.
            fresh = 1.0 if move == _INDEPENDENT else math.exp(-3 * uniform(stream))
            keep = math.sqrt(1 - fresh * fresh)
            if move == _RANDOM_WALK:
                keep, fresh = 1.0, 5 * fresh / math.sqrt(len(z))
            before = whiten(mixture, component, z, scratch[0], standard, math.inf)
            fill_normal(stream, noise)
            multiply(standard, standard, keep)
            add_product(standard, standard, fresh, noise)
            inside, log_p, log_ratio = True, -math.inf, -math.inf
            for i in range(len(z)):
                offset = dot(standard[: i + 1], mixture.factors[goal, i])
                inside = inside and not 0 < mixture.periods[i] < 2 * abs(offset)
                trial[i] = mixture.centres[goal, i] + offset
            if inside:
                log_p = evaluate(caller, trial, out)
            if log_p > -math.inf:
                log_ratio = log_p - log_density(mixture, trial, terms, scratch)
            if move == _INDEPENDENT:
                row[PROPOSAL_LOG_RATIO] = log_ratio
            gain = log_ratio - row[LOG_RATIO]
            if move == _RANDOM_WALK:
                gain += 0.5 * (before - dot(standard, standard))
            if accepts(stream, gain):
                assign(z, trial)
                row[LOG_P], row[LOG_LIKELIHOOD], row[LOG_RATIO] = log_p, out[LOG_LIKELIHOOD], log_ratio
                row[JUMPS] += (move == _INDEPENDENT) / sweeps
                component = goal
        if counters[HALT] != 0:
            counters[NANS] = nans
            return
        if held == FREE:
            row[COMPONENT] = component
        assign(position, z)
        assign(row[POINT:], z)
        assign(density, row)
        counters[POSITION] += 1
