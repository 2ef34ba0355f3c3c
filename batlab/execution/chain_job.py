"""Markov chains as a job: burn-in round by round, then the draws."""

from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from batlab.execution import audit
from batlab.execution.job import Control, Stage, nan_text
from batlab.execution.scheduler import Crew
from batlab.execution.stepped import SteppedJob, for_seconds, joined
from batlab.execution.store import Store
from batlab.results import Samples
from batlab.results.provenance import Provenance
from batlab.samplers.chain import Buffers, ChainAlgorithm, State, position

if TYPE_CHECKING:
    from batlab.model.target import Target


class ChainJob(SteppedJob):
    """Drives any `ChainAlgorithm`."""

    @property
    def patience(self) -> int:
        return 100 if getattr(self.algorithm, "uses_gradient", False) else 1000

    def begin(self, saved: tuple[dict[str, Any], dict[str, np.ndarray]] | None) -> Store:
        options = self.options
        self._tuned = False
        if saved is None:
            self._burn_in = self.algorithm.begin(
                self.target, chains=options.chains, seed=options.seed, thin=options.thin, init=options.init
            )
        else:
            self._burn_in = self.algorithm.restore(self.target, *saved)
        self.target, self._tuned = self._burn_in.target, self._burn_in.finished
        return Store(self.algorithm.buffers(self.target, options.chains, 0))

    def export(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return self._burn_in.export()

    def tune(self, crew: Crew, control: Control, until: float) -> bool:
        burn_in = self._burn_in

        def work(index: int, steps: int, seconds: float) -> int:
            return self._advance(index, steps, seconds, control, storing=False)

        while not burn_in.finished:
            if not crew.advance([position(state) for state in burn_in.states], burn_in.steps, work, until):
                return False
            self.intact = False
            burn_in.end_round()
            self.target, self.intact = burn_in.target, True
            if perf_counter() >= until and not burn_in.finished:
                return False
        self._tuned = True
        return True

    def draw(self, chain: int, steps: int, seconds: float, control: Control) -> int:
        return self._advance(chain, steps, seconds, control, storing=True)

    def points_to_verify(self, start: int, stop: int) -> np.ndarray:
        if self.options.chains < audit.POINTS:
            return super().points_to_verify(start, stop)
        # Where the chains stand now, which spares a short run the cost of mapping draws back.
        return np.array([state["z"] for state in self._burn_in.states[: audit.POINTS]])

    def stage(self) -> Stage:
        stage = super().stage()
        return stage if self._tuned else Stage(self._burn_in.message, 0, stage.total, tuning=True)

    def caution(self) -> str | None:
        return nan_text(*self._burn_in.nans(self._burn_in.states)) if self._tuned else None

    def describe(self, draws: int) -> dict[str, Any]:
        burn_in = self._burn_in
        if not self._tuned:  # another thread may be rearranging it
            return {"metadata": {"thin": self.options.thin}}
        kept = burn_in.kept()
        if kept is not None:
            origin = Provenance(self.algorithm, self.options.seed, doubts=("These are burn-in draws.",))
            kept = Samples(self.layout, kept["value"], log_density=kept["log_density"], provenance=origin)
        return {
            "doubts": burn_in.doubts(self.store.buffers["value"][:, :draws]),
            "notes": [*burn_in.notes, *filter(None, [self.caution()])],
            "metadata": {"thin": self.options.thin, "burn_in": burn_in.summary()},
            "burn_in": kept,
        }

    def _advance(self, index: int, steps: int, seconds: float, control: Control, *, storing: bool) -> int:
        states, store, target = self._burn_in.states, self.store, self.target
        if self.workers is None:
            out = store.unwritten(index) if storing else None
            taken, failed_at = self.algorithm.advance(target, states[index], steps, out, control.flag)
            if storing:
                store.counts[index] += taken
            if failed_at is not None:
                raise target.failure(failed_at)
            return taken
        doing = (
            f"advancing chain {index}" if storing else f"advancing chain {index} ({self._burn_in.message})"
        )
        arguments = (target.centring, self.algorithm, states[index], steps, seconds, storing)
        answer = self.remotely(control, doing, _advance_in_worker, *arguments)
        if answer is None:
            return 0
        states[index], taken, rows = answer
        return store.append(index, rows) if storing else taken


def _advance_in_worker(
    target: "Target",
    centring: np.ndarray,
    algorithm: ChainAlgorithm,
    state: State,
    steps: int,
    seconds: float,
    storing: bool,
) -> tuple[State, int, Buffers]:
    if not np.array_equal(centring, target.centring):
        target = target.with_centring(centring)
    parts: list[Buffers] = []
    taken = 0
    for count in for_seconds(steps, seconds):
        out = algorithm.buffers(target, count) if storing else None
        advanced, failed_at = algorithm.advance(target, state, count, out)
        if failed_at is not None:
            raise target.failure(failed_at)
        taken += advanced
        parts.append(out or {})
    return state, taken, joined(parts)
