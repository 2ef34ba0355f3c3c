"""Chains that jump between the modes which the search has weighed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from batlab.kernels.density import LOG_LIKELIHOOD, LOG_P, raise_failure
from batlab.kernels.philox import new_stream
from batlab.kernels.tasks import Batch, Buffers, NaNs, State, extract, flattened, new_state
from batlab.model.target import Target
from batlab.numerics.weights import shares_from_logs
from batlab.results import Provenance, Samples
from batlab.results.findings import runs as found
from batlab.samplers.interface import Dispatcher, Exported, Saved, Session, empty_buffers
from batlab.samplers.mcmc.transition import Transition
from batlab.samplers.options import Options
from batlab.search.mixture import moves
from batlab.search.mixture.normals import NormalMixture
from batlab.search.modes import Modes
from batlab.seeds import split_seed

_BURN_IN = 50  # draws
_MOST_SWEEPS = 40
_HEAVY = 0.03  # chains must often enter a mode with this share of the mass, and leave it
_LEAST_ENTRIES = 10  # in each chain, on average


@dataclass(frozen=True)
class _Draw:
    """Advances a chain, and stores its draws in the user's coordinates."""

    moves: moves.MixtureMoves
    mode_of: np.ndarray

    def __call__(
        self, target: Target, state: State, steps: int, out: Buffers | None, stop: np.ndarray
    ) -> None:
        assert out is not None
        self.store(
            target,
            self.moves.fill(target, state, np.empty((steps, moves.POINT + target.dimension)), stop),
            out,
        )
        raise_failure(target, state)

    def store(self, target: Target, trace: np.ndarray, out: Buffers) -> None:
        z, modes = trace[:, moves.POINT :], self.mode_of[trace[:, moves.COMPONENT].astype(int)]
        if (stray := modes < 0).any():  # from a component as wide as the prior
            fitted = self.mode_of >= 0
            modes[stray] = self.mode_of[fitted][self.moves.mixture.terms(z[stray])[fitted].argmax(axis=0)]
        values, log_prior = target.to_user(z)
        columns = {"value": values, "log_density": log_prior + trace[:, LOG_LIKELIHOOD], "mode": modes}
        columns |= {"log_ratio": trace[:, moves.LOG_RATIO], "accepted": trace[:, moves.JUMPS]}
        columns["proposal_log_ratio"] = trace[:, moves.PROPOSAL_LOG_RATIO]
        for name, column in columns.items():
            out[name][: len(trace)] = column


class JumpSession(Session):
    """Takes over from any MCMC sampler where several modes hold mass."""

    message = "burn-in between the modes"

    def __init__(self, algorithm: Transition, target: Target, options: Options, saved: Saved) -> None:
        self.target, self._algorithm, self._options = target, algorithm, options
        self.columns = {"mode": np.int16, "accepted": float, "log_ratio": float, "proposal_log_ratio": float}
        self._record, self._arrays = dict(saved.state["jumps"]), extract(saved.arrays, "own")
        self._states = [extract(saved.arrays, str(chain)) for chain in range(options.chains)]
        mixture = NormalMixture(*(self._arrays[name] for name in NormalMixture._fields))
        self._burn_in = Batch(moves.MixtureMoves(mixture, self._record["sweeps"]), self._states, _BURN_IN)
        sweeps = self._record["sweeps"] * options.thin
        self._draw = _Draw(moves.MixtureMoves(mixture, sweeps), self._arrays["mode_of"])
        self.chains, self.ready = Batch(self._draw, self._states), self._record["ready"]

    @staticmethod
    def first_state(target: Target, options: Options, modes: Modes, report: dict[str, Any]) -> Saved:
        """The chains begin in different modes, so that R-hat shows whether they mix."""
        weighed, dimension = modes.weighed, target.dimension
        assert weighed is not None
        masses = shares_from_logs(weighed.log_masses)
        heavy = max(1, int((masses > _HEAVY).sum()))
        groups = {"own": weighed.mixture._asdict() | {"mode_of": weighed.mode_of, "masses": masses}}
        for chain in range(options.chains):
            groups[str(chain)] = new_state(
                dimension,
                z=weighed.draws[chain % heavy].copy(),
                density=np.full(2, np.nan),
                stream=new_stream(split_seed(options.seed, "jumps"), chain, 1),
                component=np.array(moves.FREE),
                trace=np.zeros((_BURN_IN, moves.POINT + dimension)),
            )
        sweeps = 1 if target.costly else int(min(1.2 / max(weighed.acceptance, 1e-3), _MOST_SWEEPS))
        record = {"sweeps": sweeps, "ready": False, "nans": list(modes.nans), "search": report}
        return Saved({"jumps": record}, flattened(groups), [])

    def step(self, dispatcher: Dispatcher) -> None:
        if dispatcher.run(self._burn_in):
            self._record.update(
                ready=True, nans=list(NaNs(*self._record["nans"]).including(self.target, self._states))
            )
            if self._algorithm.keep_burn_in:
                self._arrays["burn-in"] = np.concatenate([state["trace"] for state in self._states])
            for chain, state in enumerate(self._states):
                stream = new_stream(split_seed(self._options.seed, "jumps"), chain, 0)
                state.update(new_state(self.target.dimension, stream=stream, trace=np.empty(0)))
            self.ready = True

    def nans(self) -> NaNs:
        return NaNs(*self._record["nans"]).including(self.target, self._states) if self.ready else NaNs()

    def export(self) -> Exported:
        groups = {"own": self._arrays, **{str(chain): state for chain, state in enumerate(self._states)}}
        return {"jumps": self._record}, flattened(groups)

    def known_densities(self) -> tuple[np.ndarray, np.ndarray]:
        z, log_p = (
            np.array([s["z"] for s in self._states]),
            np.array([s["density"][LOG_P] for s in self._states]),
        )
        return z[np.isfinite(log_p)], log_p[np.isfinite(log_p)]

    def describe(self, draws: Buffers) -> dict[str, Any]:
        report, masses = self._record["search"], self._arrays["masses"]
        findings = found.on_search(report)
        modes = draws["mode"][:, :20_000]
        for mode in np.flatnonzero((masses > _HEAVY) & (masses < 1 - _HEAVY)) if modes.size else ():
            inside = modes == mode
            entries = (inside[:, 1:] & ~inside[:, :-1]).sum(axis=1)
            if entries.mean() < _LEAST_ENTRIES or not entries.all():
                findings.append(found.rare_jumps(int(mode), float(masses[mode]), int(entries.sum())))
                break
        steps = _BURN_IN * self._record["sweeps"] * moves.CALLS_PER_SWEEP
        figures = {"cycles": 1, "steps": steps, "prior_draws": report["prior_draws"]}
        metadata = {"thin": self._options.thin, "burn_in": figures, "search": report}
        return {"findings": findings, "metadata": metadata, "burn_in": self._kept_draws()}

    def _kept_draws(self) -> Samples | None:
        if (trace := self._arrays.get("burn-in")) is None:
            return None
        self._draw.store(self.target, trace, rows := empty_buffers(self.target, self.columns, len(trace)))
        value, log_density = (
            rows[n].reshape(-1, _BURN_IN, *rows[n].shape[1:]) for n in ("value", "log_density")
        )
        origin = Provenance(self._algorithm, self._options.seed, findings=(found.burn_in_draws(),))
        return Samples(self.target.layout, value, log_density=log_density, provenance=origin)
