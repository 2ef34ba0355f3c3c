"""The base of MCMC samplers. A run searches for modes, then tunes chains in one or jumps between several."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.jit import is_compiled
from batlab.kernels.tasks import Batch, Buffers, NaNs, extract, position
from batlab.model.target import Target
from batlab.samplers.interface import Dispatcher, Exported, Saved, Session
from batlab.samplers.mcmc.burn_in.session import ChainSession
from batlab.samplers.mcmc.jumps import JumpSession
from batlab.samplers.mcmc.transition import Transition
from batlab.samplers.options import Options
from batlab.search.climb import climb
from batlab.search.modes import Modes, ModeSearch
from batlab.search.replay import Replay


@dataclass(frozen=True, kw_only=True)
class MCMC(Transition):
    """A new one supplies the abstract methods of `Transition`."""

    def begin(self, target: Target, options: Options, saved: Saved | None = None) -> Session:
        if saved is not None and "jumps" in saved.state:
            return JumpSession(self, target, options, saved)
        if saved is not None and saved.state.get("record", {}).get("cycle"):
            return ChainSession(self, target, options, saved)
        return _SearchSession(self, target, options, saved or Saved({}, {}, []))

    def is_compiled(self) -> bool:
        return is_compiled(self.kernel(), climb)


class _SearchSession(Session):
    """The saved arrays may hold "separate": points of modes that chains failed to move between."""

    ready, message = False, "searching for modes"

    def __init__(self, algorithm: Transition, target: Target, options: Options, saved: Saved) -> None:
        self.target, self.columns, self.chains = target, algorithm.statistics, Batch(algorithm.advance, [])
        self._algorithm, self._options, self._saved = algorithm, options, saved
        self._init = _initial_points(target, options.init, options.chains)
        self._separate = saved.arrays.get("separate")
        search = ModeSearch(
            target,
            options.seed,
            self._init if self._separate is None else self._separate,
            "thorough" if algorithm.crosses_modes and options.search == "auto" else options.search,
            algorithm.prior_draws,
            algorithm.climbs,
            algorithm.uses_gradient,
            separate=self._separate is not None,
        )
        saved_rounds = saved.state.get("search", {}).get("rounds", []), saved.arrays
        self._search = Replay(search.rounds(), saved_rounds, remember=options.checkpoint is not None)

    def step(self, dispatcher: Dispatcher) -> Session | None:
        if self._search.batch is not None and dispatcher.run(self._search.batch):
            with np.errstate(all="ignore"):
                self._search.next_round()
        return self._hand_over(self._search.result) if self._search.batch is None else None

    def nans(self) -> NaNs:
        return NaNs()

    def export(self) -> Exported:
        rounds, arrays = self._search.export()
        return {"search": {"rounds": rounds}}, arrays | (
            {} if self._separate is None else {"separate": self._separate}
        )

    def describe(self, draws: Buffers) -> dict[str, Any]:
        return {"metadata": {"thin": self._options.thin}}

    def known_densities(self) -> tuple[np.ndarray, np.ndarray]:
        task = extract(self._saved.arrays, "0")
        if "points" not in task or "heights" not in task:  # which only older checkpoints hold
            return super().known_densities()
        known = np.flatnonzero(np.isfinite(task["heights"][: position(task)]))[:4]
        return task["points"][known], task["heights"][known]

    def _hand_over(self, modes: Modes) -> Session:
        algorithm, target, options = self._algorithm, self.target, self._options
        jumping = modes.weighed is not None and algorithm.jumps and not algorithm.crosses_modes
        values, log_prior = target.to_user(modes.points if jumping else modes.points[:1])
        tops = zip(values.tolist(), (log_prior + modes.log_likelihoods[: len(values)]).tolist())
        report = modes.report | {"modes": [{"point": point, "log_density": log_p} for point, log_p in tops]}
        if jumping:
            return JumpSession(
                algorithm, target, options, JumpSession.first_state(target, options, modes, report)
            )
        session = ChainSession(algorithm, target, options, None)
        session.place_chains(modes, self._init, report, may_search_again=self._separate is None)
        return session


def _initial_points(target: Target, init: Any, chains: int) -> np.ndarray:
    """The user's `init` as one unbounded point per chain, or as no rows."""
    if init is None:
        return np.empty((0, target.dimension))
    points = [init] if hasattr(init, "keys") else init  # such as the Series of samples.mean()
    if not isinstance(points, Sequence) or not all(hasattr(point, "keys") for point in points):
        raise ModelError(
            f"init must be a dict of parameter values, or a list of one per chain, not {init!r}."
        )
    if len(points) not in (1, chains):
        raise ModelError(f"init has {len(points)} points for {chains} chains. Give one, or one per chain.")
    return np.resize([target.from_point(dict(point)) for point in points], (chains, target.dimension))
