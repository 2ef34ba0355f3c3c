"""Parallel tempering: each chain is a ladder of random walks, from the posterior up to the prior."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from batlab.jit import helper, kernel
from batlab.kernels.density import LOG_LIKELIHOOD, LOG_P, Caller, evaluate
from batlab.kernels.philox import accepts, fill_normal, student_factor, uniform
from batlab.kernels.tasks import CLOCK, MOVES, THIN, State
from batlab.kernels.vectors import add_product, assign, dot
from batlab.model.target import Target
from batlab.numerics.periodic import wrap_number
from batlab.samplers.mcmc.base import MCMC
from batlab.samplers.mcmc.ladder import first_ladder, nearest_rungs, respace
from batlab.samplers.mcmc.metropolis import WILD_STEP, as_matrix
from batlab.samplers.mcmc.transition import Window
from batlab.samplers.mcmc.walker import (
    GAIN,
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
from batlab.settings import whole_number

_FREEDOM = 4.0  # of the proposals; the tails serve modes that the search missed
_DEEPEST = 1e14  # further below the mode, rounding would lose the prior beside the log-likelihood
_UNEVEN = 0.3  # the ladder is in tune when no pair rejects this much more than the average


class Ladder(NamedTuple):
    """The rungs, and the modes that the search found, as normal distributions along their own axes."""

    betas: np.ndarray
    points: np.ndarray
    densities: np.ndarray
    tuners: np.ndarray
    swaps: np.ndarray  # tries and rejections between each rung and the next
    centres: np.ndarray
    axes: np.ndarray
    widths: np.ndarray
    floor: np.ndarray


@dataclass(frozen=True, kw_only=True)
class ParallelTempering(MCMC):
    """For posteriors with separate modes. Each chain runs at several powers of the likelihood, from 1 to 0.

    Neighbouring rungs swap their points, and the posterior's rung also jumps straight between the modes that
    the initial search found. Only that rung is stored, so the draws are ordinary ones. No gradient is needed.

    Parameters
    ----------
    temperatures
        The number of rungs. By default burn-in chooses it, as it does their spacing.
    sweeps
        How often every rung moves for one draw.
    jumps
        False leaves crossing between modes to the swaps alone.
    convergence, max_cycles, cycle_length, keep_burn_in, prior_draws, climbs
        As for `MetropolisHastings`.
    """

    temperatures: int | None = None
    sweeps: int = 8
    max_cycles: int = 12

    statistics: ClassVar[dict[str, type]] = {"swap_rate": np.float64}
    crosses_modes: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check("temperatures", whole_number, 2, 10_000, optional=True)
        self.check("sweeps", whole_number)

    @property
    def may_recentre(self) -> bool:
        return False  # the rungs would each want their own centring

    def kernel(self) -> Any:
        return temper

    def arguments(self, target: Target, state: State) -> tuple[Any, ...]:
        ladder = Ladder(*(state[name] for name in Ladder._fields))
        return (
            ladder,
            self.jumps,
            np.array(target.periods, float),
            np.empty((2, target.dimension)),
            np.empty(2),
        )

    def moves_per_draw(self, state: State) -> int:
        return self.sweeps * (len(state["betas"]) + 1)

    def first_tuning(self, target: Target, z: np.ndarray, modes: Modes, mode: int) -> State:
        axes, widths, _ = np.linalg.svd([as_matrix(factor) for factor in modes.factors])
        betas = first_ladder(widths[np.argmin(widths.prod(axis=1))] ** -2, self.temperatures)
        tuner = new_tuner(2 / math.sqrt(len(z)), 30, aim=0.234 + 0.2 / len(z), gain=1, reversals=2)
        rungs = np.tile(z, (len(betas), 1)), np.full((len(betas), 2), np.nan), np.tile(tuner, (len(betas), 1))
        found = modes.points.copy(), np.ascontiguousarray(axes.swapaxes(1, 2)), widths
        ladder = Ladder(betas, *rungs, np.zeros((2, len(betas) - 1)), *found, modes.log_masses[:1] - _DEEPEST)
        return {"tuner": tuner, **ladder._asdict()}

    def cycle_moves(self, target: Target, cycle: int) -> int:
        return int((20 + 6 * target.dimension) * 1.6 ** min(cycle - 1, 8) * max(1, 8 / self.sweeps))

    def tune(self, target: Target, states: list[State], window: Window) -> bool:
        old = states[0]["betas"]
        tries, rejected = np.sum([state["swaps"] for state in states], axis=0)
        rejections = rejected / np.maximum(tries, 1)
        betas = respace(old, rejections, self.temperatures)
        even = (
            rejections.max() < rejections.mean() + _UNEVEN and abs(len(betas) - len(old)) <= 1 + len(old) // 8
        )
        tuned = bool(even and window.cycle >= 3)
        betas = old if tuned else betas
        heirs = nearest_rungs(old, betas)
        tuners = states[0]["tuners"][heirs]
        tuners[:, STEP] = np.exp(np.mean([np.log(state["tuners"][heirs, STEP]) for state in states], axis=0))
        tuners[:, REVERSALS] = 10
        for state in states:
            state.update(betas=betas, tuners=tuners.copy(), swaps=np.zeros((2, len(betas) - 1)))
            state.update(points=state["points"][heirs], densities=state["densities"][heirs])
        return tuned

    def freeze(self, state: State) -> None:
        state["tuners"][:, GAIN] = 0


@helper(_nrt=False)
def _step(stream: np.ndarray, ladder: Ladder, rung: int, trial: np.ndarray, noise: np.ndarray) -> bool:
    """Propose a step shaped like a random one of the modes, as wide as that mode is at this temperature.

    Returns whether it is short enough to be worth a look.
    """
    mode, beta = int(uniform(stream) * len(ladder.centres)), ladder.betas[rung]
    length = ladder.tuners[rung, STEP] * student_factor(stream, _FREEDOM, noise[:1])
    if beta == 0 and uniform(stream) < 0.3:  # walls shorten the tuned step, yet must be crossed
        length = 1.0
    fill_normal(stream, noise)
    assign(trial, 0.0)
    for k in range(len(noise)):
        width = 1 / math.sqrt(1 - beta + beta / ladder.widths[mode, k] ** 2)
        add_product(trial, trial, length * width * noise[k], ladder.axes[mode, k])
    tame = dot(trial, trial) < WILD_STEP**2
    add_product(trial, trial, 1.0, ladder.points[rung])
    return tame


@helper(_nrt=False)
def _jump(
    stream: np.ndarray, ladder: Ladder, periods: np.ndarray, trial: np.ndarray, offset: np.ndarray
) -> float:
    """Propose the coldest point's counterpart in another mode; returns the map's log-Jacobian.

    The pair of modes is drawn at random, and the same pair reversed undoes the jump.
    """
    count = len(ladder.centres)
    source = int(uniform(stream) * count)
    goal = (source + 1 + int(uniform(stream) * (count - 1))) % count
    add_product(offset, ladder.points[0], -1.0, ladder.centres[source])
    for i in range(len(offset)):
        offset[i] = wrap_number(offset[i], periods[i])
    assign(trial, 0.0)
    log_jacobian = 0.0
    for k in range(len(offset)):
        ratio = ladder.widths[goal, k] / ladder.widths[source, k]
        add_product(trial, trial, ratio * dot(offset, ladder.axes[source, k]), ladder.axes[goal, k])
        log_jacobian += math.log(ratio)
    for i in range(len(offset)):
        if 0 < periods[i] < 2 * abs(trial[i]):  # wrapped round, the jump could not be undone
            log_jacobian = -math.inf
    add_product(trial, trial, 1.0, ladder.centres[goal])
    return log_jacobian


@helper(_nrt=False)
def _swap(stream: np.ndarray, ladder: Ladder, parity: int) -> float:
    """Offer swaps to the even or the odd pairs; taking turns carries points along the ladder fastest."""
    betas, accepted = ladder.betas, 0
    for cold in range(parity, len(betas) - 1, 2):
        gain = ladder.densities[cold + 1, LOG_LIKELIHOOD] - ladder.densities[cold, LOG_LIKELIHOOD]
        ladder.swaps[0, cold] += 1
        if accepts(stream, (betas[cold] - betas[cold + 1]) * gain):
            accepted += 1
            for rows in (ladder.points, ladder.densities):
                for i in range(rows.shape[1]):
                    rows[cold, i], rows[cold + 1, i] = rows[cold + 1, i], rows[cold, i]
        else:
            ladder.swaps[1, cold] += 1
    return 2 * accepted / (len(betas) - 1)


@kernel(_nrt=False)
def temper(
    caller: Caller,
    walker: Walker,
    output: Output,
    steps: int,
    ladder: Ladder,
    jumps: bool,
    periods: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """A sweep is a move for each rung, then one for a jump and the swaps: one density call at most."""
    stream, counters, rungs, trial = walker.stream, caller.counters, len(ladder.betas), scratch[0]
    for rung in range(rungs):
        if not evaluate_start(caller, ladder.points[rung], ladder.densities[rung]):
            return
    for row in range(steps):
        while counters[MOVES] < counters[THIN]:
            begin_move(caller, walker)
            sweep, turn = divmod(counters[CLOCK], rungs + 1)
            rung = turn % rungs
            if turn < rungs:
                log_ratio = 0.0 if _step(stream, ladder, rung, trial, scratch[1]) else -math.inf
            elif jumps and len(ladder.centres) > 1:
                log_ratio = _jump(stream, ladder, periods, trial, scratch[1])
            else:
                log_ratio = -math.inf
            density, accepted = ladder.densities[rung], False
            if log_ratio > -math.inf and evaluate(caller, trial, out) > min(ladder.floor[0], density[LOG_P]):
                # Prior and likelihood apart: their sum would round away a very hot rung's likelihood.
                prior = (out[LOG_P] - out[LOG_LIKELIHOOD]) - (density[LOG_P] - density[LOG_LIKELIHOOD])
                likelihood = ladder.betas[rung] * (out[LOG_LIKELIHOOD] - density[LOG_LIKELIHOOD])
                accepted = accepts(stream, log_ratio + prior + likelihood)
            if not end_move(caller):
                return
            if accepted:
                assign(ladder.points[rung], trial)
                assign(density, out)
            if turn < rungs:
                adapt_step_size(ladder.tuners[rung], 1.0 if accepted else 0.0)
            else:
                walker.tally[0] += _swap(stream, ladder, sweep & 1) * (rungs + 1) / counters[THIN]
        assign(walker.z, ladder.points[0])
        assign(walker.density, ladder.densities[0])
        if not store(caller, walker, output, row, True):
            return
