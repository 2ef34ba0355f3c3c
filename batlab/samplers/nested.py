"""Nested sampling, by dynesty."""

import dataclasses
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from batlab.errors import ModelError, missing_extra
from batlab.execution import audit
from batlab.execution.job import Control, Job, Stage, nan_text
from batlab.execution.options import Options, positive_number, whole_number
from batlab.execution.point_job import evaluate
from batlab.io.checkpoint import samples_from_buffers
from batlab.results import Evidence, Samples
from batlab.results.provenance import Provenance
from batlab.seeds import generator
from batlab.workers.blas import limited_blas

if TYPE_CHECKING:
    from batlab.model.target import Target

_BOUNDS = ("none", "single", "multi", "balls", "cubes")
_METHODS = ("auto", "unif", "rwalk", "slice", "rslice")
_IRRESISTIBLE = 1e290  # a log-likelihood that ends dynesty's search for a better point at once
_MOST_TRIES = 100_000  # at finding a first point of positive likelihood


@dataclass(frozen=True, kw_only=True)
class Nested:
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
    """

    live_points: int = 500
    tolerance: float = 0.1
    bound: str = "multi"
    method: str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "live_points", whole_number("live_points", self.live_points, 4))
        object.__setattr__(self, "tolerance", positive_number("tolerance", self.tolerance))
        for name, choices in (("bound", _BOUNDS), ("method", _METHODS)):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {choices}, not {getattr(self, name)!r}.")


class NestedJob(Job):
    """Steps through dynesty's iterations, so that the run can pause and stop between them."""

    _iterations: Iterator[Any]
    _cut_short: bool  # by a stop or an error, after which dynesty's state is worthless

    def __init__(self, source: Any, target: "Target", algorithm: Nested, options: Options) -> None:
        if sys.modules.get("dynesty", True) is None or find_spec("dynesty") is None:
            raise missing_extra("Nested", "dynesty", "nested")
        options.refuse(algorithm, "draws", "target_ess", because="(live_points sets the size of its run)")
        options.refuse(algorithm, "thin", "init", "checkpoint", "executor")
        super().__init__(source, target.layout, algorithm, dataclasses.replace(options, chains=1))
        self._start_over(target)

    def work(self, control: Control) -> None:
        self._control = control
        with limited_blas(1):
            while not (self.finished or control.halted):
                dead = next(self._iterations, None)
                if self._error is not None:
                    raise self._error
                if dead is not None and not self._cut_short:
                    self._dead.append((dead.vstar, dead.loglstar, dead.logwt))
                    self._remaining = dead.delta_logz
                elif not self._cut_short:
                    self._finish()

    def stage(self) -> Stage:
        outlook = f"ln Z may still grow by {self._remaining:.3g}" if self._remaining < 1e6 else "starting"
        return Stage(f"nested sampling, {outlook}", len(self._dead), None)

    def caution(self) -> str | None:
        return nan_text(self._nans, self._nan_point)

    def samples(self, *doubts: str) -> Samples:
        dead, target = self._dead[:], self._target
        points = np.reshape([point for point, _, _ in dead], (len(dead), target.dimension))
        log_likelihood, log_weight = np.reshape([rest for _, *rest in dead], (len(dead), 2)).T
        log_likelihood[log_likelihood < -_IRRESISTIBLE] = -np.inf  # for which dynesty writes -1e300
        values, log_prior = target.to_user(points)
        buffers = {"value": values, "log_density": log_prior + log_likelihood, "log_weight": log_weight}
        provenance = Provenance(
            algorithm=self.algorithm,
            seed=self.options.seed,
            target=self.source,
            binding=target,
            exact_density=True,
            independent=True,
            partial=not self.finished,
            doubts=doubts,
            notes=(*target.notes, *filter(None, [self.caution()])),
            metadata={"backend": target.backend},
            evidence=self._evidence,
        )
        return samples_from_buffers(self.layout, {name: a[None] for name, a in buffers.items()}, provenance)

    def wrap_up(self, control: Control, *, failed: bool = False) -> None:
        if self.finished or failed or self._cut_short:
            self._iterations = iter(())  # dynesty's memory, and a reference cycle through it

    def _start_over(self, target: "Target") -> None:
        self._target = target
        self._dead: list[tuple[np.ndarray, float, float]] = []
        self._evidence: Evidence | None = None
        self._error: Exception | None = None
        self._nan_point: str | None = None
        self._nans, self._calls, self._remaining = 0, 0, math.inf
        self._found_support = self._cut_short = False
        self._iterations = self._iterate()

    def _iterate(self) -> Iterator[Any]:
        from dynesty import NestedSampler

        target, settings = self._target, self.algorithm
        sampler = NestedSampler(
            self._log_likelihood,
            lambda u: target.from_unit_cube(u[None])[0],
            target.dimension,
            nlive=settings.live_points,
            bound=settings.bound,
            sample=settings.method,
            periodic=np.flatnonzero(target.periods).tolist() or None,
            rstate=np.random.default_rng(generator(self.options.seed, "nested").integers(1 << 63)),
        )
        if self._cut_short:
            return
        yield from chain(
            sampler.sample(dlogz=settings.tolerance, save_bounds=False), sampler.add_live_points()
        )
        self._estimate = (sampler.results.logz[-1], sampler.results.logzerr[-1])

    def _log_likelihood(self, z: np.ndarray) -> float:
        # dynesty prints any exception that passes through it, so stops and errors go round it.
        control = self._control
        self._cut_short = self._cut_short or (control.halted and not control.pausing)
        if self._cut_short:
            return _IRRESISTIBLE
        try:
            return self._evaluate(z)
        except Exception as error:
            self._error, self._cut_short = error, True
            return _IRRESISTIBLE

    def _evaluate(self, z: np.ndarray) -> float:
        self._calls += 1
        value = float(evaluate(self._target, z[None])[0])
        if math.isnan(value):
            self._nans, self._nan_point = self._nans + 1, self._nan_point or self._target.describe(z)
            value = -math.inf
        self._found_support = self._found_support or value > -math.inf
        if not self._found_support and self._calls >= _MOST_TRIES:
            raise ModelError(
                f"The likelihood is zero at all {self._calls:,} prior draws tried. If it is positive only in "
                "a small region, narrow the prior, or use MCMC with init=."
            )
        return value

    def _finish(self) -> None:
        samples = self.samples()
        best = np.argsort(samples.arrays.log_density[0])[[-1, -len(self._dead) // 4]]  # type: ignore[index]
        values, log_density = samples.arrays.value[0, best], samples.arrays.log_density[0, best]  # type: ignore[index]
        audit.check_data(self._target, values, log_density)
        successor = self._target.verified(audit.unbounded(self._target, values))
        if successor is not self._target:
            return self._start_over(successor)
        doubts: tuple[str, ...] = ()
        if self.algorithm.live_points < 10 * self._target.dimension:
            doubts = (f"Few live points for so many dimensions: use at least {10 * self._target.dimension}.",)
        details = {"iterations": len(self._dead), "likelihood_calls": self._calls}
        self._evidence = Evidence(*self._estimate, True, self.algorithm, doubts, details)
        self.finished = True
