"""Nested sampling, by dynesty."""

import dataclasses
import hashlib
import math
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from time import perf_counter
from types import SimpleNamespace
from typing import Any

import numpy as np

from batlab.errors import ModelError, missing_extra
from batlab.kernels.tasks import Buffers, NaNs
from batlab.model.target import Target
from batlab.numerics.weights import from_logs, kish_size, systematic_resample
from batlab.results import Evidence
from batlab.results.findings import evidences
from batlab.results.findings import runs as found
from batlab.results.findings.finding import Finding, as_finding
from batlab.samplers.interface import Dispatcher, Exported, NewDraws, Sampler, Saved, Session, Stopped
from batlab.samplers.options import Options
from batlab.search.look import Look, look_rounds
from batlab.search.missing_mass import missing_mass
from batlab.search.replay import Replay
from batlab.seeds import generator
from batlab.settings import one_of, positive_number, whole_number

_ALWAYS_ACCEPTED = 1e290  # a log-likelihood that ends dynesty's search for a better point at once
_MOST_TRIES = 100_000  # at finding a first point of positive likelihood
_STEP_SECONDS = 0.05
_CALLS_PER_ARRAY = 2048  # in a checkpoint, which writes an array again whenever it has changed


@dataclass(frozen=True, kw_only=True)
class Nested(Sampler):
    """Static nested sampling by the dynesty package (Speagle 2020, arXiv:1904.02180).

    It gives one chain of weighted draws, whose number it decides itself, and ``samples.evidence``.

    Parameters
    ----------
    live_points
        The error of ln Z falls with their square root.
    tolerance
        The run ends when the live points can add no more than this to ln Z (dynesty's ``dlogz``).
    bound, method
        dynesty's ``bound`` and ``sample``.
    batch
        How many new points are sought at once (dynesty's ``queue_size``), and so how many workers of an
        executor are kept busy. The draws depend on it, and not on the executor.
    """

    live_points: int = 500
    tolerance: float = 0.1
    bound: str = "multi"
    method: str = "auto"
    batch: int = 1

    single_blas_thread = True
    extendable = False

    def __post_init__(self) -> None:
        self.check("live_points", whole_number, 4)
        self.check("tolerance", positive_number)
        self.check("bound", one_of, ("none", "single", "multi", "balls", "cubes"))
        self.check("method", one_of, ("auto", "unif", "rwalk", "slice", "rslice"))
        self.check("batch", whole_number)

    def plan(self, target: Target, options: Options) -> tuple[Sampler, Options]:
        options.refuse(self, "draws", "target_ess", because="(live_points sets the size of its run)")
        options.refuse(self, "thin", "init", "search")
        return self, dataclasses.replace(options, chains=1)

    def begin(self, target: Target, options: Options, saved: Saved | None = None) -> Session:
        if sys.modules.get("dynesty", True) is None or find_spec("dynesty") is None:
            raise missing_extra("Nested", "dynesty", "nested")
        return _NestedSession(self, target, options, saved)


class _NestedSession(Session):
    """dynesty's own checkpoints are pickles, and loading one runs code. So ours hold the likelihood's values,
    and a resumed run repeats dynesty's steps on those without calling the likelihood."""

    _dispatcher: Dispatcher

    def __init__(self, settings: Nested, target: Target, options: Options, saved: Saved | None) -> None:
        self.target, self._settings, self._options = target, settings, options
        self.columns = {"log_weight": float}
        self._estimate = saved.state["estimate"] if saved else None
        self.ready, self.message = self._estimate is not None, "nested sampling, starting"
        self._calls, self._nans = 0, NaNs()
        self._doubts: list[Finding] = [as_finding(doubt) for doubt in saved.state["doubts"]] if saved else []
        self._look: Replay[Look] | None = None  # for missed modes, once dynesty has finished
        if saved and self.ready:
            self._calls, self._nans = saved.state["calls"], NaNs(*saved.state["nans"])
        self._journal = [(int(k), v) for rows in (saved.arrays if saved else {}).values() for k, v in rows]
        self._recorded = dict(self._journal)
        self._iterations: Iterator[Any] | None = None
        self._dead: list[tuple[float, ...]] = []  # not yet handed over
        self._handed_over, self._saved_draws = 0, saved.counts[0] if saved else 0
        self._error: BaseException | None = None
        self._found_support, self._lock = False, threading.Lock()

    def step(self, dispatcher: Dispatcher) -> NewDraws | None:
        if self._look is not None:
            self._look_for_modes(dispatcher, self._look)
            return None
        self._dispatcher, dead, until = dispatcher, self._dead, perf_counter() + _STEP_SECONDS
        self._iterations = self._iterations or self._iterate()
        for point in self._iterations:
            if self._error is not None:
                break
            dead.append((*point.vstar, point.loglstar, point.logwt))
            if point.delta_logz < 1e6:
                self.message = f"nested sampling, ln Z may still grow by {point.delta_logz:.3g}"
            if dispatcher.interrupted or perf_counter() > until:
                break
        else:
            if self._error is None:
                self.message = "nested sampling, looking for missed modes"
                self._look = Replay(look_rounds(self.target, self._options.seed), ([], {}), remember=False)
        if self._look is not None or self._error is not None:
            self._iterations = iter(())  # frees dynesty's memory
        if not isinstance(self._error, Stopped | None):
            raise self._error
        if self._look is None and self._handed_over + len(dead) < self._saved_draws:
            return None  # the checkpoint's draws stand until the replay has caught up with them
        table = np.reshape(dead, (len(dead), self.target.dimension + 2))
        first, self._handed_over, self._dead = self._handed_over, self._handed_over + len(dead), []
        values, log_prior = self.target.to_user(table[:, :-2])
        log_likelihood = np.where(table[:, -2] < -_ALWAYS_ACCEPTED, -np.inf, table[:, -2])  # dynesty's -1e300
        rows = {"value": values, "log_density": log_prior + log_likelihood, "log_weight": table[:, -1]}
        return NewDraws(first, rows)

    def nans(self) -> NaNs:
        return self._nans

    def export(self) -> Exported:
        journal = np.reshape([] if self.ready else self._journal, (-1, 2))
        parts = np.split(journal, range(_CALLS_PER_ARRAY, len(journal), _CALLS_PER_ARRAY))
        state: dict[str, Any] = {
            "estimate": self._estimate if self.ready else None,
            "calls": self._calls,
            "nans": list(self._nans),
        }
        state["doubts"] = list(map(vars, self._doubts))
        return state, {f"calls/{index}": part for index, part in enumerate(parts)}

    def describe(self, draws: Buffers) -> dict[str, Any]:
        settings, enough = self._settings, 10 * self.target.dimension
        fields: dict[str, Any] = {"independent": True}
        if self._options.executor is not None and settings.batch == 1:
            fields["findings"] = [found.idle_workers()]
        if self.ready and self._estimate is not None:
            log_z, error = self._estimate
            doubts = (found.few_live_points(enough),) if settings.live_points < enough else ()
            details = {"iterations": draws["value"].shape[1], "likelihood_calls": self._calls}
            fields["evidence"] = Evidence(log_z, error, True, settings, (*doubts, *self._doubts), details)
        return fields

    def points_to_verify(self, draws: Buffers) -> np.ndarray:
        order = np.argsort(draws["log_density"][0])
        return self.target.to_unbounded(draws["value"][0, order[[-1, -len(order) // 4]]])[0]

    def _look_for_modes(self, dispatcher: Dispatcher, look: Replay[Look]) -> None:
        try:
            if look.batch is not None and dispatcher.run(look.batch):
                with np.errstate(all="ignore"):
                    look.next_round()
        except (
            Exception
        ) as failure:  # the look goes where dynesty never did, and the likelihood may raise there
            self._doubts, self.ready = [evidences.look_failed(f"{failure!r}"[:300])], True
        if look.batch is None and self._estimate is not None:
            (points, weights), (log_z, error) = self._weighted, self._estimate
            # The modes' shares scatter about as much as the evidence does.
            effective, points = (
                min(kish_size(weights), 1 / max(error, 1e-3) ** 2),
                points[systematic_resample(weights, 2000)],
            )
            self._doubts = missing_mass(self.target, look.result, log_z, error, points, effective)
            self._doubts += [] if self._doubts or look.result.complete else [evidences.look_unfinished()]
            self.ready = True

    def _iterate(self) -> Iterator[Any]:
        from dynesty import NestedSampler

        target, settings = self.target, self._settings
        sampler = NestedSampler(
            self._log_likelihood,
            lambda u: target.from_unit_cube(u[None])[0],
            target.dimension,
            nlive=settings.live_points,
            bound=settings.bound,
            sample=settings.method,
            periodic=np.flatnonzero(target.periods).tolist() or None,
            rstate=np.random.default_rng(generator(self._options.seed, "nested").integers(1 << 63)),
            queue_size=settings.batch,
            pool=SimpleNamespace(map=lambda function, items: self._dispatcher.map(function, items)),
            use_pool={"prior_transform": False, "update_bound": False},
        )
        if self._error is None:
            yield from sampler.sample(dlogz=settings.tolerance, save_bounds=False)
            yield from sampler.add_live_points()
            self._estimate = [float(sampler.results.logz[-1]), float(sampler.results.logzerr[-1])]
            self._weighted = sampler.results.samples, from_logs(sampler.results.logwt)

    def _log_likelihood(self, z: np.ndarray) -> float:
        # dynesty prints any exception that passes through it, so stops and errors go round it.
        try:
            return _ALWAYS_ACCEPTED if self._error is not None else self._evaluate(z)
        except BaseException as error:
            self._error = self._error or error
            return _ALWAYS_ACCEPTED

    def _evaluate(self, z: np.ndarray) -> float:
        key = int.from_bytes(hashlib.blake2b(z.tobytes()).digest()[:7]) >> 3  # 53 bits, as a float holds
        value = self._recorded.pop(key, None)
        if value is None:
            value = self._dispatcher.evaluate(z[None])[0, 1]
            if self._options.checkpoint is not None:
                self._journal.append((key, value))
        with self._lock:
            self._calls += 1
            if math.isnan(value):
                self._nans = NaNs(self._nans.calls + 1, self._nans.point or self.target.describe(z))
                value = -math.inf
            self._found_support = self._found_support or value > -math.inf
        if not self._found_support and self._calls >= _MOST_TRIES:
            advice = "If it is positive only in a small region, narrow the prior, or use MCMC with init=."
            advice = self.target.why_zero() or advice
            raise ModelError(f"The likelihood is zero at all {self._calls:,} prior draws tried. {advice}")
        return float(value)
