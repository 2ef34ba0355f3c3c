"""Hamiltonian Monte Carlo with trajectories of a set length (Neal 2011)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from batlab.jit import kernel
from batlab.kernels.density import Caller
from batlab.kernels.philox import accepts, uniform
from batlab.kernels.tasks import MOVES, THIN, State
from batlab.model.target import Target
from batlab.samplers.mcmc.hamiltonian.base import Hamiltonian
from batlab.samplers.mcmc.hamiltonian.leapfrog import (
    CHOSEN,
    ENDING,
    FIRST_FREE,
    RUNNING,
    STATISTICS,
    Dynamics,
    choose_step,
    copy_position,
    land,
    launch,
    leap,
    new_dynamics,
)
from batlab.samplers.mcmc.walker import Output, Walker, begin_move, end_move, evaluate_start, store
from batlab.settings import positive_number, whole_number


@dataclass(frozen=True, kw_only=True)
class HMC(Hamiltonian):
    """Hamiltonian Monte Carlo that accepts or rejects the end of each trajectory.

    Parameters
    ----------
    length
        A trajectory's mean length, in the posterior's standard deviations; a normal posterior is crossed in
        pi/2. Each one's is drawn between 0 and twice this, so that none returns to its start again and again.
    max_steps
        The most steps in a trajectory.
    target_acceptance, metric, max_halvings
        As for `NUTS`.
    jumps, convergence, max_cycles, cycle_length, keep_burn_in, prior_draws, climbs
        As for `MetropolisHastings`.
    """

    length: float = 2.0
    max_steps: int = 1024

    statistics: ClassVar[dict[str, type]] = STATISTICS

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check("length", positive_number)
        self.check("max_steps", whole_number)

    def kernel(self) -> Any:
        return follow_trajectories

    def arguments(self, target: Target, state: State) -> tuple[Any, ...]:
        most = min(2 ** int(state["depth"][0]), self.max_steps)
        return new_dynamics(state, self.max_halvings), float(self.length), most

    def freeze(self, state: State) -> None:
        state["depth"][0] = self.max_steps.bit_length()


@kernel(_nrt=False)
def follow_trajectories(
    caller: Caller, walker: Walker, output: Output, steps: int, dynamics: Dynamics, length: float, most: int
) -> None:
    counters = caller.counters
    if not evaluate_start(caller, walker.z, walker.density):
        return
    for row in range(steps):
        while counters[MOVES] < counters[THIN]:
            begin_move(caller, walker)
            here, there, step = FIRST_FREE, FIRST_FREE + 1, choose_step(walker, dynamics)
            energy = start_energy = launch(walker, dynamics, np.int64(here))
            for _ in range(1 + int(uniform(walker.stream) * min(2 * length / step, most))):
                energy = leap(caller, dynamics, here, there, step, energy)
                here, there = there, here
                if dynamics.log[ENDING] != RUNNING:
                    break
            if not end_move(caller):
                return
            copy_position(dynamics, np.int64(CHOSEN), here)
            moved = dynamics.log[ENDING] == RUNNING and accepts(walker.stream, start_energy - energy)
            land(caller, walker, dynamics, moved)
        if not store(caller, walker, output, row, True):
            return
