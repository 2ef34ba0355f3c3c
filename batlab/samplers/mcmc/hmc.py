"""Hamiltonian Monte Carlo with trajectories of a set length (Neal 2011)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from batlab.jit import kernel
from batlab.samplers.chain import State
from batlab.samplers.mcmc.hamiltonian import Hamiltonian
from batlab.samplers.mcmc.leapfrog import (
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
from batlab.samplers.mcmc.philox import accepts, uniform
from batlab.samplers.mcmc.state import (
    MOVES,
    THIN,
    Probe,
    Sink,
    Walker,
    begin_move,
    end_move,
    evaluate_start,
    store,
)

if TYPE_CHECKING:
    from batlab.model.target import Target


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
    convergence, max_cycles, cycle_length, keep_burn_in, prior_draws, climbs
        As for `MetropolisHastings`.
    """

    length: float = 2.0
    max_steps: int = 1024

    statistics: ClassVar[dict[str, type]] = STATISTICS

    def __post_init__(self) -> None:
        super().__post_init__()
        self.require("length", "a positive number", lambda length: 0 < length < np.inf)
        self.require_count("max_steps", 1)

    def kernel(self) -> Any:
        return follow_trajectories

    def arguments(self, target: "Target", state: State) -> tuple[Any, ...]:
        most = min(2 ** int(state["depth"][0]), self.max_steps)
        return new_dynamics(state, self.max_halvings), float(self.length), most

    def freeze(self, state: State) -> None:
        state["depth"][0] = self.max_steps.bit_length()


@kernel(_nrt=False)
def follow_trajectories(
    probe: Probe, walker: Walker, sink: Sink, steps: int, dynamics: Dynamics, length: float, most: int
) -> None:
    counters = probe.counters
    if not evaluate_start(probe, walker.z, walker.density):
        return
    for row in range(steps):
        while counters[MOVES] < counters[THIN]:
            begin_move(probe, walker)
            here, there, step = FIRST_FREE, FIRST_FREE + 1, choose_step(walker, dynamics)
            energy = start_energy = launch(walker, dynamics, np.int64(here))
            for _ in range(1 + int(uniform(walker.stream) * min(2 * length / step, most))):
                energy = leap(probe, dynamics, here, there, step, energy)
                here, there = there, here
                if dynamics.log[ENDING] != RUNNING:
                    break
            if not end_move(probe):
                return
            copy_position(dynamics, np.int64(CHOSEN), here)
            moved = dynamics.log[ENDING] == RUNNING and accepts(walker.stream, start_energy - energy)
            land(probe, walker, dynamics, moved)
        if not store(probe, walker, sink, row, True):
            return
