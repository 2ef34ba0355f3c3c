"""Jobs whose chains fill a Store step by step: where they run, when they end, and what is checked."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, replace
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from batlab.cpus import available_cpus
from batlab.execution import audit
from batlab.execution.goal import Goal, first_goal, standing
from batlab.execution.job import Control, Job, Stage
from batlab.execution.options import Options
from batlab.execution.saver import Saver
from batlab.execution.scheduler import CHUNK_SECONDS, Crew
from batlab.execution.store import Store
from batlab.io.checkpoint import Checkpoint, Moment, samples_from_buffers
from batlab.results.provenance import Provenance
from batlab.samplers.chain import Buffers
from batlab.workers.blas import limited_blas
from batlab.workers.pool import Abandoned, Workers, fork_now

if TYPE_CHECKING:
    from batlab.model.target import Target
    from batlab.results import Samples

_REMOTE_CHUNK_SECONDS = 0.25
_AUDIT_SECONDS = 10.0


class SteppedJob(Job):
    """Subclasses say how a chain advances, and what there is to know beyond its draws."""

    extendable = True
    self_timed = (
        False  # whether `draw` in this process keeps to its seconds, however many steps it is offered
    )

    def __init__(
        self, source: Any, target: "Target", algorithm: Any, options: Options, held: Checkpoint | None = None
    ) -> None:
        super().__init__(source, target.layout, algorithm, options)
        self._adopt(target)
        self.workers: Workers | None = None
        self._refuted: list[Any] = []  # for each backend given up, the draws at which it was wrong
        self._final: Samples | None = None
        self._audited = 0
        self._pace = (0.0, 0)  # a time, and the draws of all chains by then
        self._step_seconds = 0.0
        self.intact = True  # False while the chains' state is being rearranged, and unfit to be saved
        fork_now(options.executor)  # in the caller's thread, which could later be anywhere
        if held is None:
            self.store = self.begin(None)
            self.goal = first_goal(options, target.backend, self.patience, self.store)
        else:
            self._take_up(held)
        self._saver = None if options.checkpoint is None else Saver(self, target.fingerprint, held)

    @property
    @abstractmethod
    def patience(self) -> int:
        """The default cap on draws, in multiples of what independent ones would need."""

    @abstractmethod
    def begin(self, saved: tuple[dict[str, Any], dict[str, np.ndarray]] | None) -> Store:
        """Set the chains up on `target`, anew or as `export` left them, and return an empty Store."""

    @abstractmethod
    def draw(self, chain: int, steps: int, seconds: float, control: Control) -> int:
        """Add up to `steps` draws of one chain to the store, and return how many."""

    @abstractmethod
    def describe(self, draws: int) -> dict[str, Any]:
        """The fields of the Provenance that the algorithm knows best."""

    def points_to_verify(self, start: int, stop: int) -> np.ndarray:
        """A few unbounded points where the posterior is, given that draws `start` to `stop` are new."""
        return audit.unbounded(self.target, audit.spread_draws(self.store, start, stop)[0])

    def tune(self, crew: Crew, control: Control, until: float) -> bool:
        """Work on what precedes the draws; whether it is over."""
        return True

    def export(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The state of the chains, as JSON and arrays."""
        return {}, {}

    def work(self, control: Control) -> None:
        while not (self.finished or control.halted):
            with ExitStack() as cleanup:
                self._work_on_one_backend(self._hire(control, cleanup), control)

    def stage(self) -> Stage:
        goal = self.goal
        message = "sampling" if goal.ess is None else f"sampling to ESS {goal.ess:,.0f}"
        return Stage(message, self._finished_draws(self.store), goal.draws)

    def seconds_left(self) -> float:
        (then, before), done = self._pace, sum(self.store.counts)
        left = max(0, self.goal.draws * self.options.chains - done)
        return left * (perf_counter() - then) / (done - before) if then and done > before else math.inf

    def samples(self, *doubts: str) -> "Samples":
        final = self._final
        return final if final is not None and not doubts else self._collect(not self.finished, doubts)

    def wrap_up(self, control: Control, *, failed: bool = False) -> None:
        # A stop must not wait for more calls of a slow likelihood, which has no faster backend to check.
        if not failed and (self.target.backend != "python" or self._step_seconds < 0.05):
            self._audit()
        if self._saver is not None and self.intact:
            self._saver.save(self, control)

    def check_extension(self, draws: int) -> None:
        super().check_extension(draws)
        self.store.check_fit(draws + min(self.goal.draws, self.store.most_draws))

    def extend(self, draws: int, *, from_finished: bool) -> None:
        self.finished, self._final = False, None
        if from_finished or self.goal.ess is None:
            self.goal = Goal(draws + (self._finished_draws(self.store) if from_finished else self.goal.draws))
        else:
            self.goal = replace(self.goal, draws=self.goal.draws + draws, cap=self.goal.cap + draws)

    def record(self) -> Moment:
        """What a checkpoint holds beside the draws."""
        chains, arrays = self.export()
        state = {"goal": asdict(self.goal), "refuted": self._refuted, "chains": chains}
        draws = self._finished_draws(self.store)
        return Moment(state, arrays, draws, self.layout, self._provenance(draws, not self.finished, ()))

    def remotely(self, control: Control, doing: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call ``function(target, *arguments)`` on a worker; None if a halt came and it did not answer."""
        assert self.workers is not None
        try:
            return self.workers.call(function, *arguments, doing=doing, give_up=lambda: control.halted)
        except Abandoned:
            return None

    def _adopt(self, target: "Target") -> None:
        self.target = target.concurrent() if (self.options.threads or 1) > 1 else target

    def _start_over(self) -> None:
        self.store = self.begin(None)
        self._audited = 0
        self.finished, self._final = False, None
        if self.goal.first:  # it followed the ESS of the draws now discarded
            self.goal = first_goal(self.options, self.target.backend, self.patience, self.store)

    def _take_up(self, held: Checkpoint) -> None:
        self._refuted = held.state["refuted"]
        for values in self._refuted:
            self._adopt(self.target.verified(audit.unbounded(self.target, np.array(values))))
        self.store = self.begin((held.state["chains"], held.read_state_arrays()))
        self.goal = Goal(**held.state["goal"])
        self.store.check_fit(max(held.counts))
        self.store.reserve(max(min(self.goal.draws, self.store.most_draws), *held.counts))
        held.read_draws(self.store.buffers)
        self.store.counts[:] = held.counts
        audit.check_same_likelihood(self.target, self.store, held.path)

    def _hire(self, control: Control, cleanup: ExitStack) -> Crew:
        options = self.options
        # Follows the chains and not the threads, because BLAS rounds differently with its thread count.
        control.blas_threads = max(1, available_cpus() // options.chains)
        cleanup.enter_context(limited_blas(control.blas_threads))
        if options.executor is None:
            threads = options.threads or (available_cpus() if self.target.thread_safe else 1)
            return cleanup.enter_context(
                Crew(min(threads, options.chains), control, CHUNK_SECONDS, self_timed=self.self_timed)
            )
        self.workers = Workers(
            options.executor,
            self.target,
            processes=min(options.threads or available_cpus(), options.chains),
            blas_threads=control.blas_threads,
        )
        cleanup.enter_context(self.workers)
        cleanup.callback(setattr, self, "workers", None)
        return cleanup.enter_context(Crew(options.chains, control, _REMOTE_CHUNK_SECONDS, self_timed=True))

    def _work_on_one_backend(self, crew: Crew, control: Control) -> None:
        restarts, audit_due = len(self._refuted), perf_counter() + _AUDIT_SECONDS
        self._pace = (0.0, 0)
        while not (self.finished or control.halted) and len(self._refuted) == restarts:
            until = min(audit_due, math.inf if self._saver is None else self._saver.due)
            if self.tune(crew, control, until) and self._fill(crew, control, until):
                self.finished = self._audit() and self._goal_is_met()
            elif perf_counter() >= audit_due and not control.halted:
                began = perf_counter()
                self._audit()
                audit_due = perf_counter() + max(_AUDIT_SECONDS, 100 * (perf_counter() - began))
            if self._saver is not None and perf_counter() >= self._saver.due:
                self._saver.save(self, control)

    def _fill(self, crew: Crew, control: Control, until: float) -> bool:
        store = self.store
        if self.goal.draws > store.most_draws:
            self.goal = Goal(store.most_draws, shortfall="The run ended early, because memory was full.")
        store.reserve(self.goal.draws)
        if not self._pace[0]:
            self._pace = (perf_counter(), sum(store.counts))
        least_lead = 8 if self.target.backend == "python" else 1000

        def work(chain: int, steps: int, seconds: float) -> int:
            # Chains keep abreast, so that a failure in one leaves most of the draws finished.
            began = perf_counter()
            added = self.draw(chain, min(steps, max(least_lead, store.counts[chain] // 4)), seconds, control)
            self._step_seconds = (perf_counter() - began) / max(added, 1)
            return added

        return crew.advance(list(store.counts), self.goal.draws, work, until)

    def _goal_is_met(self) -> bool:
        samples = self._collect(False, ())
        if self.goal.ess is not None:
            if self.goal.revise(*standing(samples)):
                return False
            if self.goal.shortfall:
                samples = self._collect(False, ())
        self._final = samples
        return True

    def _audit(self) -> bool:
        """Compare a few draws with the plain likelihood. False if the run has to start over."""
        draws = self._finished_draws(self.store)
        if draws <= self._audited:
            return True
        audit.check_data(self.target, *audit.spread_draws(self.store, 0, draws))
        points, self._audited = self.points_to_verify(self._audited, draws), draws
        successor = self.target.verified(points)
        if successor is self.target:
            return True
        self._refuted.append(self.target.to_user(points)[0].tolist())
        self._adopt(successor)
        self._start_over()
        if self._saver is not None:
            self._saver.start_over()
        return False

    def _finished_draws(self, store: Store) -> int:
        return min(self.goal.draws, *store.counts)

    def _collect(self, partial: bool, doubts: tuple[str, ...]) -> "Samples":
        store = self.store
        draws = self._finished_draws(store)
        return samples_from_buffers(self.layout, store.first(draws), self._provenance(draws, partial, doubts))

    def _provenance(self, draws: int, partial: bool, doubts: tuple[str, ...]) -> Provenance:
        goal, target = self.goal, self.target
        fields = self.describe(draws)
        doubts, notes = (*doubts, *fields.pop("doubts", ())), (*target.notes, *fields.pop("notes", ()))
        if goal.shortfall and goal.demanded and not partial:
            doubts += (goal.shortfall,)
        elif goal.shortfall and not partial:
            notes += (goal.shortfall,)
        return Provenance(
            algorithm=self.algorithm,
            seed=self.options.seed,
            target=self.source,
            binding=target,
            exact_density=True,
            partial=partial,
            doubts=doubts,
            notes=notes,
            metadata={"backend": target.backend, **fields.pop("metadata", {})},
            **fields,
        )


def for_seconds(steps: int, seconds: float) -> Iterator[int]:
    """Divide up to `steps` into growing batches, ending once the caller has spent `seconds` on them."""
    began, done, count = perf_counter(), 0, 1
    while count > 0:
        yield count
        done, spent = done + count, max(perf_counter() - began, 1e-6)
        count = min(steps - done, 16 * done, round(done * (seconds - spent) / spent))


def joined(parts: list[Buffers]) -> Buffers:
    """The rows of consecutive batches."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
