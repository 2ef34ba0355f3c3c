"""A rough ascent by L-BFGS, which takes a start to its mode for the price of a few MCMC steps.

SciPy's optimisers would hold the GIL and cost more in Python than a whole run of a small model.
"""

import math
from dataclasses import dataclass

import numpy as np

from batlab.jit import helper, kernel
from batlab.kernels.density import GRADIENT, Caller, end_row, evaluate
from batlab.kernels.tasks import POSITION, State
from batlab.kernels.vectors import add_product, assign, dot, multiply
from batlab.model.target import Target

WAYPOINTS = 18  # a path keeps its start, ever sparser iterates and, in all later rows, its end
_FIRST_STEP = 1e-3  # short, so as to stay in a narrow basin
_FINE = 0.002  # of the usual tolerance
_NARROWING = 1e-24  # of a variance; a climb that sees more is heading into a singularity


@dataclass(frozen=True)
class Climb:
    """How to climb; calling it advances a task.

    Attributes
    ----------
    fine_above
        Above this log-density a climb goes to the very top.
    scales
        A guess at the relative widths along the axes, the largest being 1. An axis with 0 is held.
    """

    fine_above: float = math.inf
    scales: np.ndarray | None = None
    iterations: int = 500

    def __call__(self, caller: Caller, end: int, target: Target, state: State, outputs: int) -> None:
        dimension = target.dimension
        memory = 16 if dimension > 100 else 16 + 3 * dimension  # strong correlations need all of the past
        settings = float(self.fine_above), np.ones(dimension) if self.scales is None else self.scales
        scratch = np.empty((7, dimension)), np.empty((2, memory, dimension)), np.empty((2, memory))
        paths = state["paths"], state["log_densities"]
        climb(caller, end, *paths, *settings, self.iterations, *scratch, np.empty(outputs))


@kernel(_nrt=False)
def climb(
    caller: Caller,
    end: int,
    paths: np.ndarray,
    log_densities: np.ndarray,
    fine_above: float,
    scales: np.ndarray,
    iterations: int,
    vectors: np.ndarray,
    pairs: np.ndarray,
    numbers: np.ndarray,
    out: np.ndarray,
) -> None:
    """One step is one whole climb, from ``paths[row, 0]``. Slopes and moves are in units of `scales`."""
    z, slope, trial, direction, variances = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    memory = pairs.shape[1]
    for row in range(caller.counters[POSITION], end):
        assign(z, paths[row, 0])
        assign(vectors[5], 0.0)
        assign(vectors[6], 0.0)
        log_p = log_densities[row, 0] = evaluate(caller, z, out)
        known, waypoint, next_kept, length, recent_gain, widest = 0, 1, 1.0, _FIRST_STEP / 4, 1.0, 0.0
        concave = False  # along the last step; if not, that taught nothing, and the next may be longer
        _gradient(caller, z, log_p, length, out, slope)
        multiply(slope, slope, scales)
        for iteration in range(1, iterations):
            assign(direction, slope)
            if known > 0:
                _precondition(direction, variances, pairs, numbers, known)
            norm = math.sqrt(dot(direction, direction))
            if not (0 < norm < math.inf and log_p > -math.inf):
                break
            length = min(norm if concave else 4 * length, 1 + 0.5 * math.sqrt(dot(z, z)))
            reached = -math.inf
            for _ in range(16):
                multiply(trial, direction, scales)
                add_product(trial, z, length / norm, trial)
                reached = evaluate(caller, trial, out)
                if reached > log_p:
                    break
                length /= 5
            if not reached > log_p:
                break
            move, change = pairs[0, known % memory], pairs[1, known % memory]
            multiply(move, direction, length / norm)
            assign(change, slope)
            assign(z, trial)
            _gradient(caller, z, reached, length, out, slope)
            multiply(slope, slope, scales)
            add_product(change, change, -1.0, slope)
            concave = dot(move, change) > 0
            known += concave
            recent_gain = min(0.5 * recent_gain, 1.0) + reached - log_p
            log_p = reached
            if iteration >= next_kept and waypoint < WAYPOINTS - 1:
                assign(paths[row, waypoint], z)
                log_densities[row, waypoint] = log_p
                waypoint, next_kept = waypoint + 1, 1.4 * iteration
            if concave:
                narrowest = _update_variances(move, change, vectors)
                widest = max(widest, narrowest)
                # The longer a climb has lasted, the more it must gain to go on: MCMC can do the rest.
                enough = (0.02 + 0.003 * iteration) * (_FINE if log_p > fine_above else 1.0)
                if recent_gain < enough or narrowest < _NARROWING * widest:
                    break
        for later in range(waypoint, WAYPOINTS):
            assign(paths[row, later], z)
            log_densities[row, later] = log_p
        if not end_row(caller):
            return


@helper(_nrt=False)
def _gradient(
    caller: Caller, z: np.ndarray, log_p: float, stride: float, out: np.ndarray, slope: np.ndarray
) -> None:
    """Take the gradient from the call just made, or by forward differences if it gave none."""
    if len(out) > GRADIENT:
        assign(slope, out[GRADIENT:])
        return
    for i in range(len(z)):
        centre = z[i]
        z[i] += min(3e-8 * (1 + abs(centre)), 1e-4 * stride + 1e-13 * abs(centre))
        rise = evaluate(caller, z, out) - log_p
        slope[i] = rise / (z[i] - centre) if rise > -math.inf else 0.0
        z[i] = centre


@helper(_nrt=False)
def _update_variances(move: np.ndarray, change: np.ndarray, vectors: np.ndarray) -> float:
    """Guess each axis's variance from recent moves and changes of slope; returns the least."""
    variances, moves, changes = vectors[4], vectors[5], vectors[6]
    curvature, weighted, least = dot(move, change), 0.0, 4.0
    for i in range(len(move)):
        moves[i] = 0.8 * moves[i] + move[i] * move[i] / curvature
        changes[i] = 0.8 * changes[i] + change[i] * change[i] / curvature
        variance = math.sqrt(moves[i] / changes[i])
        variances[i] = variance if variance < 4 else 4.0
        if 0 < variance < least:
            least = variance
        weighted += variances[i] * change[i] * change[i]
    multiply(variances, variances, curvature / weighted)
    return least


@helper(_nrt=False)
def _precondition(
    direction: np.ndarray, variances: np.ndarray, pairs: np.ndarray, numbers: np.ndarray, known: int
) -> None:
    """Multiply by the estimated inverse Hessian: the two-loop recursion."""
    memory = pairs.shape[1]
    oldest = max(known + 1 - memory, 0)  # the next slot may hold a pair that was not kept
    for age in range(known - oldest):
        k = (known - 1 - age) % memory
        numbers[0, k] = dot(pairs[0, k], pairs[1, k])
        numbers[1, k] = dot(pairs[0, k], direction) / numbers[0, k]
        add_product(direction, direction, -numbers[1, k], pairs[1, k])
    multiply(direction, direction, variances)
    for index in range(oldest, known):
        k = index % memory
        weight = numbers[1, k] - dot(pairs[1, k], direction) / numbers[0, k]
        add_product(direction, direction, weight, pairs[0, k])
