"""The job that runs any Sampler: when it ends, what is checked on the way, and what is saved."""

import math
from contextlib import ExitStack
from dataclasses import asdict, replace
from time import perf_counter
from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.execution.control import Control
from batlab.execution.dispatcher import TaskDispatcher
from batlab.execution.jobs import audit, resuming
from batlab.execution.jobs.base import Job, JobStatus
from batlab.execution.jobs.goal import Goal, first_goal, standing
from batlab.execution.jobs.saver import Saver
from batlab.execution.store import Store
from batlab.io.checkpoint.reading import Checkpoint, samples_from_buffers
from batlab.io.checkpoint.writing import RunState
from batlab.model.checks import Note
from batlab.model.target import Target
from batlab.results import Provenance, Samples
from batlab.results.findings import runs as found
from batlab.results.findings.finding import Finding, as_finding
from batlab.results.findings.models import about_model
from batlab.samplers.interface import Sampler, Saved, Session, empty_buffers
from batlab.samplers.options import Options
from batlab.search.forbidden import HUGE, only_forbidden
from batlab.workers.pool import fork_now

_AUDIT_SECONDS = 10.0


class SamplingJob(Job):
    """Steps a sampler's session until it is ready, then advances its chains until the goal is met."""

    goal: Goal
    _final: Samples | None  # of a finished job

    def __init__(
        self,
        source: Any,
        target: Target,
        sampler: Sampler,
        options: Options,
        held: Checkpoint | None = None,
    ) -> None:
        super().__init__(source, target.layout, sampler, options)
        self.extendable = sampler.extendable
        self._refuted: list[Any] = []  # for each backend given up, the draws at which it was wrong
        self._notes: tuple[Note, ...] = ()  # what the audits have found out about the model
        self._pace = (0.0, 0)  # a time, and the draws of all chains by then
        self._draw_seconds = 0.0
        fork_now(options.executor)  # in the caller's thread, which could later be anywhere
        if held is None or not self._take_up(target, held):
            self._begin(target)
            self._plan_draws()
        self._saver, self.has_quick_calls = None, target.compiled
        if options.checkpoint is not None:
            self._saver = Saver(options, target.fingerprint, self._state(), self.store, held)

    @property
    def target(self) -> Target:
        return self.session.target

    def work(self, control: Control) -> None:
        while not (self.finished or control.halted):
            with ExitStack() as cleanup:
                dispatcher = TaskDispatcher(self.algorithm, self.session, self.options, control, cleanup)
                self._work_on_one_session(dispatcher, control)
        if self.finished and "log_weight" in self.session.columns and not self.samples().draws.count:
            advice = "If it is positive only in a small region, narrow the prior, or use MCMC with init=."
            advice = self.target.why_zero() or advice
            raise ModelError(
                f"The likelihood is zero at all {sum(self.store.counts):,} points tried. {advice}"
            )

    def status(self) -> JobStatus:
        session, goal = self.session, self.goal
        if not (session.ready and self._has_chains):
            total = goal.draws if self._has_chains else None
            return JobStatus(session.message, self._finished_draws(self.store), total, self._has_chains)
        message = "sampling" if goal.ess is None else f"sampling to ESS {goal.ess:,.0f}"
        return JobStatus(message, self._finished_draws(self.store), goal.draws)

    def seconds_left(self) -> float:
        (then, before), done = self._pace, sum(self.store.counts)
        left = max(0, self.goal.draws * self.options.chains - done)
        return left * (perf_counter() - then) / (done - before) if then and done > before else math.inf

    def samples(self, *findings: Finding) -> Samples:
        final = self._final
        return final if final is not None and not findings else self._collect(not self.finished, findings)

    def enough_draws(self, note: Finding) -> Samples | None:
        if not (self.extendable and self._finished_draws(self.store)):
            return None
        samples = self._collect(False, (note,))
        wanted = self.goal.ess if self.goal.demanded else None
        return samples if samples.converged and not (wanted and standing(samples)[0] < wanted) else None

    def wrap_up(self, control: Control, *, failed: bool = False) -> None:
        # A stop must not wait for more calls of a slow likelihood, which has no faster backend to check.
        if not failed and (self.target.compiled or self._draw_seconds < 0.05):
            self._audit()
        if self._saver is not None and self.session.intact:
            self._saver.save(self._state(), self.store, control)

    def check_extension(self, draws: int) -> None:
        super().check_extension(draws)
        self.store.check_fit(draws + min(self.goal.draws, self.store.most_draws))

    def extend(self, draws: int, *, from_finished: bool) -> None:
        self.finished, self._final = False, None
        if from_finished or self.goal.ess is None:
            self.goal = Goal(draws + (self._finished_draws(self.store) if from_finished else self.goal.draws))
        else:
            self.goal = replace(self.goal, draws=self.goal.draws + draws, cap=self.goal.cap + draws)

    def _begin(self, target: Target, saved: Saved | None = None) -> None:
        target = target.concurrent() if (self.options.threads or 1) > 1 else target
        self._adopt(self.algorithm.begin(target, self.options, saved))

    def _adopt(self, session: Session) -> None:
        self.store = Store(empty_buffers(session.target, session.columns, self.options.chains, 0))
        self.session = session
        self._has_chains = self.session.chains is not None
        self._audited, self.finished, self._final = 0, False, None
        self._forbidden: float | None = None  # the huge constant that all draws have as their log-likelihood

    def _plan_draws(self) -> None:
        self.goal = Goal(0)
        if self._has_chains:
            self.goal = first_goal(self.options, self.target.costly, self.algorithm.uses_gradient, self.store)

    def _take_up(self, target: Target, held: Checkpoint) -> bool:
        """Carry on from a checkpoint. False if it holds nothing that could show the model to be the same."""
        recognised = resuming.has_same_fingerprint(held, target)
        self._refuted = held.state["refuted"]
        for values in self._refuted:
            points = audit.finite_rows(target.to_unbounded(np.array(values))[0])
            target = target.verified(points, gradient=True)
        self._begin(target, Saved(held.state["chains"], held.read_state_arrays(), held.counts))
        self.goal = goal = Goal(**held.state["goal"])
        goal.shortfall = goal.shortfall and as_finding(goal.shortfall, "note")
        self.store.check_fit(max(held.counts))
        self.store.reserve(max(min(goal.draws, self.store.most_draws), *held.counts))
        held.read_draws(self.store.buffers)
        self.store.counts[:] = held.counts
        return resuming.check_densities(held, self.session, self.store, recognised)

    def _work_on_one_session(self, dispatcher: TaskDispatcher, control: Control) -> None:
        saver, audit_due = self._saver, perf_counter() + _AUDIT_SECONDS
        self._pace = (0.0, 0)
        while not (self.finished or control.halted) and self.session is dispatcher.session:
            dispatcher.until = min(audit_due, math.inf if saver is None else saver.due)
            if self._step(dispatcher) and self._fill(dispatcher):
                self.finished = self._audit() and self._goal_is_met()
            elif perf_counter() >= audit_due and not control.halted:
                began = perf_counter()
                self._audit()
                audit_due = perf_counter() + max(_AUDIT_SECONDS, 100 * (perf_counter() - began))
            if saver is not None and perf_counter() >= saver.due:
                saver.save(self._state(), self.store, control)

    def _step(self, dispatcher: TaskDispatcher) -> bool:
        """Step the session until it is ready; False if that was interrupted."""
        while not self.session.ready:
            if isinstance(new := self.session.step(dispatcher), Session):
                self._adopt(new)
                dispatcher.session = new
            elif new is not None:
                self._discard_draws_from(new.first)
                self.store.reserve(1 << (new.first + len(new.rows["value"])).bit_length())
                self.goal = Goal(new.first + self.store.append(0, new.rows))
            if dispatcher.interrupted:
                break
        return self.session.ready

    def _discard_draws_from(self, first: int) -> None:
        if first < self.store.counts[0]:  # into new buffers, since snapshots share the old ones
            self.store, self._audited = Store(empty_buffers(self.target, self.session.columns, 1, 0)), 0

    def _fill(self, dispatcher: TaskDispatcher) -> bool:
        store, chains = self.store, self.session.chains
        if chains is None:
            return True
        if self.goal.draws > store.most_draws:
            self.goal = Goal(store.most_draws, shortfall=found.memory_full())
        store.reserve(self.goal.draws)
        if not self._pace[0]:
            self._pace = (perf_counter(), sum(store.counts))
        try:
            return dispatcher.fill(chains, store, self.goal.draws)
        finally:
            self._draw_seconds = dispatcher.draw_seconds

    def _goal_is_met(self) -> bool:
        samples = self._collect(False, ())
        if self.goal.ess is not None:
            figures = standing(samples)
            if self.session.retune(self.store.first(self.goal.draws), figures[0]):
                self._adopt(self.session)
                self._plan_draws()
                return False
            if self.goal.revise(*figures):
                return False
            if self.goal.shortfall:
                samples = self._collect(False, ())
        self._final = samples
        return True

    def _audit(self) -> bool:
        """Compare a few draws with the plain likelihood. False if the run has to start over."""
        draws, target = self._finished_draws(self.store), self.target
        if draws <= self._audited:
            return True
        audit.check_data(target, self.store.first(draws))
        new, self._audited = {k: v[:, self._audited : draws] for k, v in self.store.buffers.items()}, draws
        points = self.session.points_to_verify(new)
        points = audit.finite_rows(audit.spread_draws(target, new)[0] if points is None else points)
        self._forbidden = None
        if -np.inf < self.store.first(draws)["log_density"].max() < HUGE / 2:
            self._forbidden = only_forbidden(target, self._spread_points(draws))
        successor = target.verified(points)
        if successor is target:
            self._notes += audit.notes_on(target, new)
            return True
        self._refuted.append(target.to_user(points)[0].tolist())
        self._begin(successor)
        if self.goal.first or not self._has_chains:  # it followed the draws now discarded
            self._plan_draws()
        return False

    def _spread_points(self, draws: int) -> np.ndarray:
        """A few unbounded points from all draws, the best among them."""
        values, log_density = (self.store.first(draws)[name] for name in ("value", "log_density"))
        rows = np.r_[log_density.argmax(), np.linspace(0, log_density.size - 1, 3, dtype=int)]
        points = self.target.to_unbounded(values[np.unravel_index(rows, log_density.shape)])[0]
        return audit.finite_rows(points)

    def _finished_draws(self, store: Store) -> int:
        return min(self.goal.draws, *store.counts)

    def _state(self) -> RunState:
        """What a checkpoint holds beside the draws."""
        chains, arrays = self.session.export()
        state = {"goal": asdict(self.goal), "refuted": self._refuted, "chains": chains}
        draws = self._finished_draws(self.store)
        provenance, _ = self._describe(self.store.first(draws), not self.finished)
        return RunState(state, arrays, draws, self.layout, provenance)

    def _collect(self, partial: bool, findings: tuple[Finding, ...]) -> Samples:
        store = self.store
        draws = store.first(self._finished_draws(store))
        return samples_from_buffers(self.layout, draws, *self._describe(draws, partial, findings))

    def _describe(
        self, draws: dict[str, np.ndarray], partial: bool, findings: tuple[Finding, ...] = ()
    ) -> tuple[Provenance, Samples | None]:
        """The provenance of these draws, and burn-in's draws if they were kept."""
        goal, session, target = self.goal, self.session, self.target
        fields = session.describe(draws)
        findings += about_model(target.notes + self._notes)
        findings += tuple(fields.pop("findings", ()))
        if self._forbidden is not None:
            findings += (found.only_forbidden(self._forbidden),)
        if (nans := session.nans()).calls:
            findings += (found.nan_likelihood(*nans),)
        if goal.shortfall and not partial:
            findings += (goal.shortfall.with_severity("doubt" if goal.demanded else "note"),)
        burn_in = fields.pop("burn_in", None)
        metadata = {"backend": target.backend, **fields.pop("metadata", {})}
        origin = (self.algorithm, self.options.seed, self.source, target)
        fields |= {"exact_density": True, "partial": partial, "findings": findings, "metadata": metadata}
        return Provenance(*origin, **fields), burn_in
