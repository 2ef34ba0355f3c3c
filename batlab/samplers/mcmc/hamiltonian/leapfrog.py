"""Hamiltonian dynamics in whitened space: a leapfrog step that subdivides itself where it must.

Where one step would change the energy a great deal it is redone in 2, 4 or 8 parts, and counts only if the
way back would be divided alike, which keeps the chain exact (the idea of WALNUTS, Bou-Rabee et al. 2025).
So a sharp corner of the posterior costs extra gradients there, not divergences or a small step everywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from batlab.jit import helper
from batlab.kernels.density import GRADIENT, LOG_P, Caller, evaluate
from batlab.kernels.philox import fill_normal, uniform
from batlab.kernels.tasks import THIN
from batlab.kernels.vectors import add_product, assign, dot, multiply
from batlab.samplers.mcmc.walker import GAIN, STEP, Walker, adapt_step_size

STATISTICS: dict[str, type] = {
    "diverging": np.bool_,
    "hit_wall": np.bool_,
    "irreversible": np.bool_,
    "n_steps": np.int32,
    "energy": np.float64,
    "step_size": np.float64,
    "acceptance_rate": np.float64,
}
_DIVERGING, _HIT_WALL, _CUT, _N_STEPS, _ENERGY, _STEP_SIZE, _ACCEPTANCE_RATE = range(len(STATISTICS))

Z, MOMENTUM, FORCE = range(3)  # the vectors of a point
CHOSEN, _WAY_BACK, FIRST_FREE = range(3)  # slots for points; the rest are the sampler's
# dynamics.log, of the trajectory under way:
START_ENERGY, ENDING, _GRADIENTS, _LEAPS, _ACCEPTANCE = range(5)
RUNNING, _IRREVERSIBLE, _WALL, _DIVERGED = range(4)  # its endings

_TOLERANCE = 5.0  # of one step's change in energy
_DIVERGENCE = 1000.0  # of a trajectory's
_CLIFF = 1e6  # a drop so far beyond the momentum is no divergence, but a huge constant for "forbidden"
_LONGEST_STRIDE = 60.0  # in whitened units; the likelihood is spared the call at the end of a longer one


class Dynamics(NamedTuple):
    scales: np.ndarray
    directions: np.ndarray
    stretches: np.ndarray
    components: np.ndarray
    points: np.ndarray
    densities: np.ndarray
    log: np.ndarray
    halvings: int
    caution: float  # the share of trajectories that take short steps


def new_dynamics(state: dict[str, np.ndarray], halvings: int) -> Dynamics:
    metric, dimension, slots = (state["scales"], state["directions"], state["stretches"]), len(state["z"]), 6
    space = np.empty((slots, 3, dimension)), np.empty((slots, GRADIENT + dimension)), np.empty(5)
    return Dynamics(*metric, np.empty(len(state["stretches"])), *space, halvings, float(state["caution"][0]))


@helper(_nrt=False, forceinline=True)
def _stretch(dynamics: Dynamics, vector: np.ndarray) -> None:
    directions, components = dynamics.directions, dynamics.components
    for k in range(len(components)):
        components[k] = dynamics.stretches[k] * dot(vector, directions[k])
    for k in range(len(components)):
        add_product(vector, vector, components[k], directions[k])


@helper(_nrt=False, forceinline=True)
def choose_step(walker: Walker, dynamics: Dynamics) -> float:
    """Short steps now and then take a chain into, and out of, corners too sharp for the tuned one."""
    short = walker.tuner[GAIN] == 0 and dynamics.caution > 0 and uniform(walker.stream) < dynamics.caution
    return walker.tuner[STEP] / 3 if short else walker.tuner[STEP]


@helper(_nrt=False, forceinline=True)
def launch(walker: Walker, dynamics: Dynamics, slot: int) -> float:
    """Put the chain's point in a slot with a fresh momentum; returns the energy."""
    point = dynamics.points[slot]
    assign(point[Z], walker.z)
    multiply(point[FORCE], dynamics.scales, walker.density[GRADIENT:])
    _stretch(dynamics, point[FORCE])
    fill_normal(walker.stream, point[MOMENTUM])
    assign(dynamics.log, 0.0)
    dynamics.log[START_ENERGY] = 0.5 * dot(point[MOMENTUM], point[MOMENTUM]) - walker.density[LOG_P]
    return dynamics.log[START_ENERGY]


@helper(_nrt=False, forceinline=True)
def leap(caller: Caller, dynamics: Dynamics, source: int, goal: int, step: float, energy: float) -> float:
    """Take one step from a point of this energy; returns the new energy, or sets the log's ENDING."""
    log, scales = dynamics.log, dynamics.scales
    parts, needed, reached = 1, 0, energy  # `needed` is 0 on the way out, then the parts it took
    while True:
        start, end, density = dynamics.points[source], dynamics.points[goal], dynamics.densities[goal]
        z, momentum, force = end[Z], end[MOMENTUM], end[FORCE]
        small, arrival = step / parts, math.inf
        for _ in range(parts):
            add_product(momentum, start[MOMENTUM], 0.5 * small, start[FORCE])
            arrival = math.inf
            if not small * small * dot(momentum, momentum) < _LONGEST_STRIDE**2 + 10 * len(z):
                break
            multiply(force, momentum, small)
            _stretch(dynamics, force)
            add_product(z, start[Z], scales, force)
            log[_GRADIENTS] += 1
            log_p = evaluate(caller, z, density)
            if log_p == -math.inf:
                arrival = -math.inf
                break
            multiply(force, scales, density[GRADIENT:])
            _stretch(dynamics, force)
            add_product(momentum, momentum, 0.5 * small, force)
            kinetic = 0.5 * dot(momentum, momentum)
            arrival, start = kinetic - log_p, end
            if arrival - reached > _CLIFF * (1 + kinetic):
                arrival = -math.inf
                break
        decided = arrival == -math.inf or abs(arrival - reached) <= _TOLERANCE
        if needed == 0 and (decided or parts >> dynamics.halvings):
            if arrival == -math.inf:
                log[ENDING] = _WALL
            elif not arrival - log[START_ENERGY] < _DIVERGENCE:
                log[ENDING] = _DIVERGED
            needed, reached, parts = parts, arrival, 1
            source, goal, step = goal, _WAY_BACK, -step
        elif decided:
            log[ENDING] = _IRREVERSIBLE
        else:
            parts *= 2
        if parts == needed or log[ENDING] != RUNNING:
            break
    log[_LEAPS] += 1
    if needed == 1 and log[ENDING] == RUNNING:  # a divided step tells the tuner that the step is too long
        log[_ACCEPTANCE] += 1.0 if reached < log[START_ENERGY] else math.exp(log[START_ENERGY] - reached)
    return reached


@helper(_nrt=False, forceinline=True)
def copy_position(dynamics: Dynamics, goal: int, source: int) -> None:
    assign(dynamics.points[goal, Z], dynamics.points[source, Z])
    assign(dynamics.densities[goal], dynamics.densities[source])


@helper(_nrt=False, forceinline=True)
def land(caller: Caller, walker: Walker, dynamics: Dynamics, moved: bool) -> None:
    """Finish a trajectory: go to the CHOSEN point if `moved`, tally and tune."""
    log, tally = dynamics.log, walker.tally
    if moved:
        assign(walker.z, dynamics.points[CHOSEN, Z])
        assign(walker.density, dynamics.densities[CHOSEN])
    acceptance = log[_ACCEPTANCE] / log[_LEAPS]
    tally[_DIVERGING] += log[ENDING] == _DIVERGED
    tally[_HIT_WALL] += log[ENDING] == _WALL
    tally[_CUT] += log[ENDING] == _IRREVERSIBLE
    tally[_N_STEPS] += log[_GRADIENTS]
    tally[_ENERGY], tally[_STEP_SIZE] = log[START_ENERGY], walker.tuner[STEP]
    tally[_ACCEPTANCE_RATE] += acceptance / caller.counters[THIN]
    adapt_step_size(walker.tuner, acceptance)
