"""The settings and tuning that NUTS and HMC share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from batlab.kernels.density import GRADIENT
from batlab.kernels.tasks import Buffers, State
from batlab.model.target import Target
from batlab.samplers.mcmc.base import MCMC
from batlab.samplers.mcmc.convergence import ConvergenceTest, GelmanRubin
from batlab.samplers.mcmc.hamiltonian.metric import Metric, diagonal_metric, fit_metric
from batlab.samplers.mcmc.transition import Window
from batlab.samplers.mcmc.walker import AIM, STEP, new_tuner
from batlab.search.modes import Modes
from batlab.settings import number_between, one_of, whole_number

_LARGEST_STEP = 1.9  # the leapfrog is unstable from 2 on a standard normal
_HIGHEST_AIM = 0.97
_CAUTION = 0.25  # once a long burn-in with sharp corners has shown the need
_FIRST_CYCLES = (12, 24, 48)
_LONGEST_CYCLE = 500
# Effective draws, and as many more for each further cycle: a curved posterior shows its corners late.
_ENOUGH_DRAWS = 60


@dataclass(frozen=True, kw_only=True)
class Hamiltonian(MCMC):
    """A sampler that follows the gradient."""

    target_acceptance: float = 0.8
    metric: Literal["auto", "diagonal", "dense"] = "auto"
    max_halvings: int = 3
    convergence: ConvergenceTest = GelmanRubin(threshold=1.25)  # noqa: RUF009 (frozen)
    max_cycles: int = 14

    uses_gradient = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check("target_acceptance", number_between, 0, 1)
        self.check("metric", one_of, ("auto", "diagonal", "dense"))
        self.check("max_halvings", whole_number, 0, 20)

    def first_tuning(self, target: Target, z: np.ndarray, modes: Modes, mode: int) -> State:
        tuner = _tuner(target.dimension**-0.25, self.target_acceptance, reversals=1)
        # Long trajectories are wasted while the metric is poor.
        metric = diagonal_metric(modes.factors[mode])
        return {"tuner": tuner, "depth": np.array([4]), "caution": np.zeros(1), **metric._asdict()}

    def cycle_moves(self, target: Target, cycle: int) -> int:
        if cycle <= len(_FIRST_CYCLES):
            return _FIRST_CYCLES[cycle - 1]
        return int(min(_FIRST_CYCLES[-1] * 1.4 ** min(cycle - len(_FIRST_CYCLES), 20), _LONGEST_CYCLE))

    def tune(self, target: Target, states: list[State], window: Window) -> bool:
        z, gradient = (a.reshape(-1, target.dimension) for a in (window.z, window.density[..., GRADIENT:]))
        z, gradient = z - z.mean(axis=0), gradient - gradient.mean(axis=0)
        old = Metric(*(states[0][name] for name in Metric._fields))
        new = fit_metric(z, gradient, old, self.metric, walled=window.statistics["hit_wall"].mean() > 0.2)
        narrowing, softening = np.nan_to_num(
            np.divide(old.extents(z, gradient), new.extents(z, gradient)), nan=1
        )
        step = np.exp(np.log([state["tuner"][STEP] for state in states]).mean())
        aim, rate = states[0]["tuner"][AIM], window.statistics["acceptance_rate"].mean()

        slack = 1.1 + 0.03 * window.cycle  # heavy tails never let the estimates settle
        steady = narrowing * softening < slack and 1 / slack**1.5 < softening < slack**1.5
        on_aim = rate > aim - 0.1 and (rate < aim + 0.1 or step > 0.7 * _LARGEST_STEP)
        enough = _ENOUGH_DRAWS * (window.cycle - 2) * min(1, len(states) / 4)
        informed = steady and _effective_draws(window.z) > enough
        tuned = window.cycle >= len(_FIRST_CYCLES) and (informed or window.cycle > 8) and on_aim
        if window.cycle >= len(_FIRST_CYCLES) and aim < _HIGHEST_AIM and _is_rough(window):
            aim, step, tuned = min(1 - (1 - aim) / 2, _HIGHEST_AIM), 0.75 * step, False
        if window.cycle > len(_FIRST_CYCLES) + 1 and window.statistics["irreversible"].any():
            for state in states:
                state["caution"][0] = _CAUTION
        step *= np.clip(softening, 0.7, 1.15) if tuned else np.clip(softening, 1e-3, 1e3)
        self._retune(states, new, _tuner(step, aim, reversals=max(2, window.cycle**2 / (2 if steady else 4))))
        return bool(tuned)

    def is_mistuned(self, draws: Buffers) -> bool:
        return bool(draws["irreversible"].mean() > 0.08)

    def adopt_coordinates(self, states: list[State], z: np.ndarray) -> None:
        tuner = _tuner(0.8 * z.shape[1] ** -0.25, states[0]["tuner"][AIM], reversals=1)
        self._retune(states, diagonal_metric(np.maximum(z.std(axis=0), 1e-100)), tuner)

    def _retune(self, states: list[State], metric: Metric, tuner: np.ndarray) -> None:
        for state in states:
            state.update(metric._asdict(), tuner=tuner.copy(), depth=state["depth"] + 1)


def _is_rough(window: Window) -> bool:
    """Divided steps that cannot be undone make a chain stick; a slow burn-in shows that it matters here."""
    bearable = 0.15 if window.cycle == len(_FIRST_CYCLES) else 0.04
    return bool(window.statistics["diverging"].any() or window.statistics["irreversible"].mean() > bearable)


def _effective_draws(z: np.ndarray) -> float:
    """Of the slowest coordinate of z (chain, draw, dimension), judged by the size of its moves."""
    moves = (np.diff(z, axis=1) ** 2).mean(axis=(0, 1)) / z.var(axis=(0, 1))
    return z.shape[0] * z.shape[1] * moves.min() / max(4 - moves.min(), 1)


def _tuner(step: float, aim: float, reversals: float) -> np.ndarray:
    # The nearer the aim is to 1, the less the acceptance changes with the step.
    return new_tuner(min(step, 0.99 * _LARGEST_STEP), _LARGEST_STEP, aim, 0.2 / min(1 - aim, 0.2), reversals)
