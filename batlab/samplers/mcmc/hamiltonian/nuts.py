"""The No-U-Turn Sampler (Hoffman and Gelman 2014) with multinomial sampling (Betancourt 2017)."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from batlab.jit import helper, kernel
from batlab.kernels.density import Caller
from batlab.kernels.philox import uniform
from batlab.kernels.tasks import MOVES, THIN, State
from batlab.kernels.vectors import add_product, assign, dot, multiply
from batlab.model.target import Target
from batlab.samplers.mcmc.hamiltonian.base import Hamiltonian
from batlab.samplers.mcmc.hamiltonian.leapfrog import (
    CHOSEN,
    ENDING,
    FIRST_FREE,
    FORCE,
    MOMENTUM,
    RUNNING,
    STATISTICS,
    Dynamics,
    Z,
    choose_step,
    copy_position,
    land,
    launch,
    leap,
    new_dynamics,
)
from batlab.samplers.mcmc.walker import Output, Walker, begin_move, end_move, evaluate_start, store
from batlab.settings import whole_number

_TREE_DEPTH, _REACHED_MAX = len(STATISTICS), len(STATISTICS) + 1
_CANDIDATE = FIRST_FREE + 3
# A mark is left at each point that begins a subtree: its momentum, its predecessor's, and the sum before it.
_FIRST, _PREVIOUS, _SUM_BEFORE = range(3)


@dataclass(frozen=True, kw_only=True)
class NUTS(Hamiltonian):
    """Hamiltonian Monte Carlo that follows each trajectory until it turns back.

    Parameters
    ----------
    target_acceptance
        What the step size is tuned to. Burn-in raises it by itself if it sees divergences.
    metric
        "auto" adds to a diagonal metric those directions that pay for themselves, up to a dense one.
    max_depth
        A trajectory takes fewer than ``2**max_depth`` steps.
    max_halvings
        How often a step that fails may be halved on the spot; 0 gives the textbook sampler.
    jumps, convergence, max_cycles, cycle_length, keep_burn_in, prior_draws, climbs
        As for `MetropolisHastings`.
    """

    max_depth: int = 10

    statistics: ClassVar[dict[str, type]] = STATISTICS | {
        "tree_depth": np.int8,
        "reached_max_treedepth": np.bool_,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check("max_depth", whole_number, 1, 25)

    def kernel(self) -> Any:
        return grow_trees

    def arguments(self, target: Target, state: State) -> tuple[Any, ...]:
        depth, periods = min(int(state["depth"][0]), self.max_depth), target.periods
        laps = state["scales"] / np.where(periods > 0, periods, np.inf) if periods.any() else np.empty(0)
        scratch = np.empty((depth + 2, 3, target.dimension)), np.empty((2, target.dimension))
        return new_dynamics(state, self.max_halvings), depth, laps, *scratch

    def freeze(self, state: State) -> None:
        state["depth"][0] = self.max_depth


@helper(_nrt=False, forceinline=True)
def _turned(
    marks: np.ndarray, left: int, last: np.ndarray, total: np.ndarray, span: np.ndarray, deep: bool
) -> bool:
    """Whether the subtree from mark `left` to the `last` momentum has turned back; `span` gets its sum.

    In a `deep` one, each half is also tested with the nearest point of the other, as in Stan: a trajectory
    that has come full circle would pass the plain test.
    """
    first, right = marks[left], marks[left + 1]
    if deep:
        add_product(span, right[_SUM_BEFORE], -1.0, first[_SUM_BEFORE])
        add_product(span, span, 1.0, right[_FIRST])
        if dot(span, first[_FIRST]) <= 0 or dot(span, right[_FIRST]) <= 0:
            return True
        add_product(span, total, -1.0, right[_SUM_BEFORE])
        add_product(span, span, 1.0, right[_PREVIOUS])
        if dot(span, right[_PREVIOUS]) <= 0 or dot(span, last) <= 0:
            return True
    add_product(span, total, -1.0, first[_SUM_BEFORE])
    return dot(span, first[_FIRST]) <= 0 or dot(span, last) <= 0


@kernel(_nrt=False)
def grow_trees(
    caller: Caller,
    walker: Walker,
    output: Output,
    steps: int,
    dynamics: Dynamics,
    max_depth: int,
    laps: np.ndarray,
    marks: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The tree is built without recursion. Point i of a new half leaves mark 1 + (the number of ones in i),
    so the subtrees that end there begin at the marks just below it, and the old half is mark 0.
    """
    stream, counters, points = walker.stream, caller.counters, dynamics.points
    total, span = sums[0], sums[1]
    if not evaluate_start(caller, walker.z, walker.density):
        return
    for row in range(steps):
        while counters[MOVES] < counters[THIN]:
            begin_move(caller, walker)
            near, far, spare, step = FIRST_FREE, FIRST_FREE + 1, FIRST_FREE + 2, choose_step(walker, dynamics)
            energy = far_energy = start_energy = launch(walker, dynamics, np.int64(near))
            for vector in (Z, MOMENTUM, FORCE):
                assign(points[far, vector], points[near, vector])
            assign(total, points[near, MOMENTUM])
            assign(marks[0, _SUM_BEFORE], 0.0)
            weight, depth, moved, growing = 1.0, 0, False, True
            while growing and depth < max_depth:
                if uniform(stream) < 0.5:
                    near, far, energy, far_energy, step = far, near, far_energy, energy, -step
                assign(marks[0, _FIRST], points[far, MOMENTUM])
                added, mark, whole = 0.0, 1, False
                for index in range(1 << depth):
                    energy = leap(caller, dynamics, near, spare, step, energy)
                    if dynamics.log[ENDING] != RUNNING:
                        growing = False
                        break
                    near, spare = spare, near
                    momentum = points[near, MOMENTUM]
                    assign(marks[mark, _FIRST], momentum)
                    assign(marks[mark, _PREVIOUS], points[spare, MOMENTUM])
                    assign(marks[mark, _SUM_BEFORE], total)
                    add_product(total, total, 1.0, momentum)
                    share = math.exp(start_energy - energy if start_energy - energy < 600 else 600.0)
                    added += share
                    if index == 0 or uniform(stream) * added < share:
                        copy_position(dynamics, np.int64(_CANDIDATE), near)
                    level, ones = 0, index | (1 << depth)
                    while growing and (ones >> level) & 1 and level <= depth:
                        whole = level == depth
                        growing = not _turned(marks, mark - 1, momentum, total, span, level > 0)
                        if growing and len(laps) > 0:  # where an angle is free, nothing turns back
                            multiply(span, span, laps)
                            growing = step * step * dot(span, span) < 0.25
                        mark, level = mark - 1, level + 1
                    mark += 1
                    if not growing:
                        break
                if whole:
                    if added >= weight or uniform(stream) * weight < added:
                        copy_position(dynamics, np.int64(CHOSEN), np.int64(_CANDIDATE))
                        moved = True
                    weight, depth = weight + added, depth + 1
            if not end_move(caller):
                return
            land(caller, walker, dynamics, moved)
            walker.tally[_TREE_DEPTH] = depth
            walker.tally[_REACHED_MAX] += growing
        if not store(caller, walker, output, row, True):
            return
