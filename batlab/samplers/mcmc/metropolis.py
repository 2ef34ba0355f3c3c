"""Random-walk Metropolis-Hastings with a Student-t proposal."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from batlab.errors import ModelError
from batlab.jit import kernel
from batlab.kernels.density import LOG_P, Caller, evaluate
from batlab.kernels.philox import accepts, fill_normal, student_factor, uniform
from batlab.kernels.tasks import MOVES, THIN, State
from batlab.kernels.vectors import add_product, assign, dot, multiply
from batlab.model.target import Target
from batlab.samplers.mcmc.base import MCMC
from batlab.samplers.mcmc.covariance import factor_from_user, improve_factor
from batlab.samplers.mcmc.transition import Window
from batlab.samplers.mcmc.walker import (
    LARGEST_STEP,
    REVERSALS,
    STEP,
    Output,
    Walker,
    adapt_step_size,
    begin_move,
    end_move,
    evaluate_start,
    new_tuner,
    store,
)
from batlab.search.modes import Modes
from batlab.settings import one_of, satisfying

# A heavy tail's step of so many prior widths is rejected unseen: the likelihood may overflow out there.
WILD_STEP = 20.0
_HEAVY_SHARE = 1 / 8
_EASY_CYCLES = 7  # a posterior that takes longer is far from normal, and gets more long steps
_STEADY = math.log(2.5)  # a proposal is in tune if no axis's variance changes by more


@dataclass(frozen=True, kw_only=True)
class MetropolisHastings(MCMC):
    """A random walk whose proposal learns the posterior's covariance in burn-in. It needs no gradient.

    Parameters
    ----------
    degrees_of_freedom
        Of the Student-t proposal: 1 is BAT.jl's, and infinity makes it normal. The default mixes these two:
        normal steps are best near the mode, and one step in eight reaches far. Use 1 for Cauchy-like tails.
    acceptance
        The range of acceptance rates that counts as tuned.
    covariance
        The first proposal's scale matrix over the free parameters, in their own units at the starting
        point: a matrix, its diagonal, or one number. By default it follows the curvature at the mode.
    adapt
        False leaves the proposal as it starts.
    jumps
        False keeps this sampler's own steps even where there are several modes, which is then a doubt.
    convergence, max_cycles, cycle_length, keep_burn_in, prior_draws, climbs
        The test that ends burn-in; the limit and length of its cycles; whether to keep its draws; how many
        prior draws the search for modes looks at, and from how many of them it climbs.
    """

    degrees_of_freedom: float | None = None
    acceptance: tuple[float, float] = (0.15, 0.35)
    covariance: Any = None
    adapt: bool = True

    statistics: ClassVar[dict[str, type]] = {"accepted": np.float64}

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check(
            "degrees_of_freedom", satisfying, "at least 0.5, or None", lambda nu: nu >= 0.5, optional=True
        )
        self.check("adapt", one_of, (True, False))
        self.check("acceptance", satisfying, "(low, high) with 0 < low < high < 1", _is_range, tuple | list)
        object.__setattr__(self, "acceptance", tuple(map(float, self.acceptance)))
        if self.covariance is not None:
            self.check(
                "covariance",
                satisfying,
                "positive, or symmetric and positive definite",
                _is_covariance,
                object,
            )
            object.__setattr__(self, "covariance", _frozen(np.asarray(self.covariance, float).tolist()))

    def kernel(self) -> Any:
        return walk

    def arguments(self, target: Target, state: State) -> tuple[Any, ...]:
        freedom, share = (self.degrees_of_freedom, 1) if self.degrees_of_freedom else (1, state["heavy"][0])
        return state["factor"], float(freedom), float(share), np.empty((2, target.dimension)), np.empty(2)

    def first_tuning(self, target: Target, z: np.ndarray, modes: Modes, mode: int) -> State:
        dimension, (low, high) = target.dimension, self.acceptance
        step, factor = 2.38 / math.sqrt(dimension), as_matrix(modes.factors[mode])
        if self.covariance is not None:
            step, factor = 1.0, self._given_factor(target, z)
        # The best rate falls from 0.44 in one dimension to 0.234 in many.
        aim = min(max(0.234 + 0.25 / dimension, low + 0.2 * (high - low)), high - 0.2 * (high - low))
        tuner = new_tuner(step, 1e3, aim, float(self.adapt), 2)
        # The share of heavy-tailed steps now and after burn-in, in which no scout may leave its mode.
        heavy = _HEAVY_SHARE * np.array([len(modes.points) == 1, 1])
        return {"factor": factor, "tuner": tuner, "heavy": heavy}

    def cycle_moves(self, target: Target, cycle: int) -> int:
        dimension = target.dimension
        first = 40 + 15 * dimension + 2 * dimension**2
        return int(min(first * 1.5 ** min(cycle - 1, 20), max(5000, 25 * first)))

    def tune(self, target: Target, states: list[State], window: Window) -> bool:
        if not self.adapt:
            return True
        old = states[0]["factor"]
        factor, changes = improve_factor(old, window.z.reshape(-1, target.dimension), window.moves)
        # A walk's acceptance goes by its mean squared step, measured in the posterior's own widths.
        reach = [
            state["tuner"][STEP] * np.linalg.norm(np.linalg.solve(factor, state["factor"]))
            for state in states
        ]
        step = float(np.exp(np.log(reach).mean())) / math.sqrt(target.dimension)
        rate, (low, high) = window.statistics["accepted"].mean(), self.acceptance
        flat = target.periods.all() and step * np.abs(factor).max() > 3 * target.periods.max()
        struggling = window.cycle >= _EASY_CYCLES
        steady = np.abs(changes).max() < _STEADY * (2 if struggling else 1)
        tuned = (low <= rate <= high or (flat and rate > high)) and steady
        if window.cycle == _EASY_CYCLES and self.degrees_of_freedom is None:
            tuned = False
            for state in states:
                state["heavy"] *= 4
        self._set_proposal(states, step * factor, reversals=30 if tuned else 4)
        return bool(tuned and window.cycle > 1)

    def freeze(self, state: State) -> None:
        state["heavy"][0] = state["heavy"][1]

    @property
    def may_recentre(self) -> bool:
        return self.adapt

    def adopt_coordinates(self, states: list[State], z: np.ndarray) -> None:
        spread = z.std(axis=0)
        factor, _ = improve_factor(np.diag(spread), z, len(z))
        self._set_proposal(states, 2.38 / math.sqrt(len(spread)) * factor, reversals=2)

    def _set_proposal(self, states: list[State], factor: np.ndarray, reversals: float) -> None:
        for state in states:
            state["factor"] = np.array(factor, order="C")
            state["tuner"][[STEP, LARGEST_STEP, REVERSALS]] = 1.0, 10.0, reversals

    def _given_factor(self, target: Target, z: np.ndarray) -> np.ndarray:
        free, covariance = target.layout.columns("free"), np.array(self.covariance)
        if covariance.shape not in ((), (len(free),), (len(free), len(free))):
            raise ModelError(
                f"covariance has shape {covariance.shape}, but there are {len(free)} free parameters."
            )
        matrix = covariance if covariance.ndim == 2 else np.eye(len(free)) * covariance
        shifts = 1e-6 * np.eye(len(z))
        above, centre, below = (target.to_user(z + sign * shifts)[0][:, free] for sign in (1, 0, -1))
        # The smaller one-sided difference is the one that does not cross an angle's seam.
        rises = np.where(abs(above - centre) < abs(centre - below), above - centre, centre - below)
        return factor_from_user(matrix, rises.T / 1e-6)


def as_matrix(factor: np.ndarray) -> np.ndarray:
    return np.diag(factor) if factor.ndim == 1 else np.array(factor, order="C")


def _is_range(pair: Any) -> bool:
    return len(pair) == 2 and all(isinstance(x, int | float) for x in pair) and 0 < pair[0] < pair[1] < 1


def _is_covariance(value: Any) -> bool:
    try:
        matrix = np.asarray(value, float)
        matrix = matrix if matrix.ndim > 1 else np.diag(matrix.ravel())
        return bool(np.isfinite(np.linalg.cholesky(matrix)).all()) and np.allclose(matrix, matrix.T, atol=0)
    except (TypeError, ValueError):
        return False


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


@kernel(_nrt=False)
def walk(
    caller: Caller,
    walker: Walker,
    output: Output,
    steps: int,
    factor: np.ndarray,
    freedom: float,
    heavy_share: float,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    stream, z, density, tuner, tally = walker
    counters, noise, trial = caller.counters, scratch[0], scratch[1]
    if not evaluate_start(caller, z, density):
        return
    for row in range(steps):
        while counters[MOVES] < counters[THIN]:
            begin_move(caller, walker)
            tail = student_factor(stream, freedom, out[:1]) if uniform(stream) < heavy_share else 1.0
            fill_normal(stream, noise)
            for i in range(len(z)):
                trial[i] = dot(noise, factor[i])
            multiply(trial, trial, tail * tuner[STEP])
            wild = tail > 3 and dot(trial, trial) > WILD_STEP**2
            add_product(trial, trial, 1.0, z)
            accepted = not wild and accepts(stream, evaluate(caller, trial, out) - density[LOG_P])
            if not end_move(caller):
                return
            if accepted:
                assign(z, trial)
                assign(density, out)
                tally[0] += 1 / counters[THIN]
            adapt_step_size(tuner, 1.0 if accepted else 0.0)
        if not store(caller, walker, output, row, tally[0] > 0):
            return
