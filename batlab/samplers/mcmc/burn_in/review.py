"""The end of a burn-in cycle: tune the chains of each mode, test them, and weigh the modes."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batlab.kernels.density import LOG_P
from batlab.kernels.tasks import State
from batlab.model.target import Target
from batlab.numerics.periodic import unwrap
from batlab.samplers.mcmc.groups import locate, log_mass
from batlab.samplers.mcmc.transition import Transition, Window
from batlab.search.mixture.weighing import NEGLIGIBLE

_PATIENCE = 7  # cycles, after which a chain that still has not settled is judged by what it has seen


@dataclass
class Group:
    """The chains in one mode, after a cycle."""

    members: list[int]
    window: Window
    tuned: bool
    statistic: float  # of the convergence test
    settled: bool  # tuned and converged among themselves

    @cached_property
    def log_mass(self) -> float:
        return log_mass(self.window.z, self.window.density[..., LOG_P])

    @cached_property
    def location(self) -> tuple[np.ndarray, np.ndarray]:
        return locate(self.window.z.reshape(-1, self.window.z.shape[-1]))

    def place(self, target: Target) -> str:
        """The centre as text, without the digits that a short cycle cannot know."""
        text = target.describe(self.location[0])
        return re.sub(r"(?<=[=\[ -])\d+\.\d{4,}(e[-+]\d+)?", lambda m: f"{float(m[0]):.5g}", text)

    def is_negligible_beside(self, heaviest: "Group") -> bool:
        """A low density is enough only if the mode would be negligible even at the prior's width."""
        dimension = self.window.z.shape[-1]
        least = heaviest.log_mass + np.log(NEGLIGIBLE)
        if self.window.density[..., LOG_P].mean() + 2 * dimension < least:
            return True
        if self.settled and heaviest.settled:
            return self.log_mass < least - 0.25 * (dimension - 1)
        return self.window.cycle >= _PATIENCE and self.log_mass < least - 2 * dimension


def review(
    algorithm: Transition,
    target: Target,
    states: list[State],
    members: list[int],
    trace: np.ndarray,
    moves: int,
    cycle: int,
) -> Group:
    """Tune and test the chains numbered `members`, from the recent `trace` of all chains."""
    states = [states[chain] for chain in members]
    trace = trace if len(members) == len(trace) else trace[members]
    z, density = unwrap(trace[..., : target.dimension], target.periods), trace[..., target.dimension :]
    tallies = np.array([state["tallies"] for state in states]).transpose(2, 0, 1)
    window = Window(z, density, dict(zip(algorithm.statistics, tallies)), moves * len(members), cycle)
    tuned = algorithm.tune(target, states, window)
    if not tuned and cycle < algorithm.max_cycles:
        return Group(members, window, tuned, np.inf, settled=False)
    statistic = algorithm.convergence.statistic(z if len(z) > 2 else _halves(z))
    converged = statistic <= algorithm.convergence.threshold and not _is_drifting(density[..., LOG_P])
    return Group(members, window, tuned, statistic, settled=tuned and converged)


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _is_drifting(log_p: np.ndarray) -> bool:
    """Chains that start together and climb together agree with each other all the way."""
    early, late = _halves(log_p).reshape(2, -1)
    return bool(abs(late.mean() - early.mean()) > 1.5 * late.std() + 0.1)
