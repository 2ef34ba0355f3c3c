"""From a Posterior to a Target: freeze the data, then take the fastest backend that agrees with Python."""

import dataclasses
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from batlab.compiler.ir.graph import TooLarge
from batlab.compiler.tracing import Untraceable
from batlab.errors import ModelError
from batlab.model.agreement import Answer, ask, check_gradient, close, disagreement, prior_agrees
from batlab.model.backends.jitted_helpers import restore_jitted_helpers
from batlab.model.backends.jitting import CannotJit
from batlab.model.backends.plain import PythonBackend
from batlab.model.backends.prior_code import PriorCode
from batlab.model.bound import BoundModel, drift_allowed
from batlab.model.cache import Cache
from batlab.model.calling import Call
from batlab.model.hierarchy import Hierarchy, describe, running_model
from batlab.model.likelihood import Likelihood
from batlab.model.prior import Prior
from batlab.model.spaces import UnboundedSpace
from batlab.model.target import Target
from batlab.usercode import Snapshot, kinds
from batlab.usercode.effects import find_effects

_PROBES = 6
_PROBING_SECONDS = 0.5  # after which a slow likelihood is compared at no further prior draws


class Binder:
    """One binding of a model."""

    def __init__(self, prior: Prior, likelihood: Likelihood | None) -> None:
        functions = {name: item for name, item in prior._entries.items() if isinstance(item, Call)}
        self._prior_snapshot = Snapshot([call.function for call in functions.values()])
        frozen = {n: call.using(f) for (n, call), f in zip(functions.items(), self._prior_snapshot.functions)}
        self.hierarchy = hierarchy = Hierarchy(prior._entries | frozen, prior._order)
        _check_sampleable(hierarchy, likelihood is not None)
        self.space = UnboundedSpace(hierarchy)
        self._live = dataclasses.replace(likelihood or Likelihood((), None, ()), free=hierarchy.free)
        self.shared: frozenset[int] = frozenset()
        self._snapshot = self._freeze()
        self._probes = np.array([self._probe(u) for u in _unit_points(hierarchy.dimension)])
        self._programs = Cache()
        self._prior_obstacle = self._check_prior()
        if self._snapshot.has_objects and not self._copy_is_faithful():
            self.shared = frozenset(id(call.function) for call in self._live.calls)
            self._snapshot = self._freeze()
        frozen_likelihood = self._live.using(self._snapshot.functions)
        self._model = BoundModel(
            hierarchy, frozen_likelihood, self._probes, self._prior_obstacle is None, self._programs
        )
        self._answers: list[Answer] = []

    def target(self) -> Target:
        backend = self._try_traced()
        if backend is None:
            self._share_what_it_writes()
            backend = self._try_numba() or self._python()
        model = self._model.remembering(self._answers)
        if model.likelihood.gradient is not None and model.backend != "traced":
            self._check_gradient(backend)
        return Target(model, self._fingerprint(model, backend), backend=backend)

    def _freeze(self) -> Snapshot:
        return Snapshot([call.function for call in self._live.calls], shared=self.shared)

    def _copy_is_faithful(self) -> bool:
        """Whether the snapshot answers as the user's own objects do; what they jitted may be stale."""
        if self._snapshot.jitted:
            return True
        frozen = self._live.using(self._snapshot.functions)
        copied, live = (ask(self.space, version, self._probes[0]) for version in (frozen, self._live))
        return close(live.log_likelihood, copied.log_likelihood)

    def _probe(self, u: np.ndarray) -> np.ndarray:
        try:
            return np.nan_to_num(self.space.quantile(u), nan=0.0, posinf=0.0, neginf=0.0)
        except ModelError:
            raise
        except Exception:  # the run reports it, if it gets there
            return np.zeros(len(u))

    def _check_prior(self) -> str | None:
        """Why the prior must run in Python, if it must."""
        code, has_functions = PriorCode(self.space, True, self._programs), self.hierarchy.has_functions
        if has_functions:
            _check_parameters(self.space, self._probes)
        try:
            if self._live.unneeded(self.hierarchy):  # if these do not trace, only stored draws pay for Python
                code.graph(code.only_log_jacobian, self.space.size)
            else:
                code.graph(code.with_log_prior, self.space.size)
        except Untraceable as error:
            return f"in the prior, {error}"
        if has_functions and not prior_agrees(code, self._probes):
            return "the compiled prior differs from the plain call"
        return None

    def _plain_answers(self, wanted: int = _PROBES) -> Iterator[Answer]:
        """The plain call at the first probes. A result that no sampler could use is an error now."""
        started = time.thread_time()
        for index, z in enumerate(self._probes[:wanted]):
            if index == len(self._answers):
                informative = sum(np.isfinite(answer.log_likelihood) for answer in self._answers)
                if informative >= 2 and time.thread_time() - started > _PROBING_SECONDS:
                    return
                self._answers.append(ask(self.space, self._model.likelihood, z))
            if isinstance(error := self._answers[index].error, ModelError):
                raise error
            yield self._answers[index]

    def _attempt(self, following: str) -> PythonBackend | None:
        """The model's backend if it builds and agrees; otherwise the model moves on to `following`."""
        try:
            backend = self._model.build(self.space)
            found = (disagreement(backend, answer) for answer in self._plain_answers())
            obstacle = next(filter(None, found), None)
        except (Untraceable, TooLarge, CannotJit) as error:
            obstacle = str(error)
        if obstacle is None:
            return backend
        self._model = self._model.stepping_down(following, obstacle)
        return None

    def _try_traced(self) -> PythonBackend | None:
        if self._prior_obstacle is None:
            return self._attempt("numba")
        self._model = self._model.stepping_down("numba", self._prior_obstacle)
        return None

    def _share_what_it_writes(self) -> None:
        """Let a likelihood that counts, logs or draws random numbers do so in the user's own objects."""
        trials: list[Answer] = []
        likelihood, z = self._model.likelihood, self._probes[0]
        effects = find_effects(self._snapshot, lambda: trials.append(ask(self.space, likelihood, z)))
        self._answers = self._answers or trials[:1]
        list(self._plain_answers(2))
        first, second = (trial.log_likelihood for trial in trials)
        repeatable = not effects.random and close(first, second, drift_allowed(first))
        if effects.written:
            self.shared |= effects.written
            self._snapshot = self._freeze()
        likelihood = self._live.using(
            self._snapshot.functions, assigned_globals=self._snapshot.assigned_globals
        )
        self._model = dataclasses.replace(self._model, likelihood=likelihood, repeatable=repeatable)

    def _try_numba(self) -> PythonBackend | None:
        if self._prior_obstacle is not None:
            obstacle = "it needs a compiled prior"
        elif not self._model.repeatable:
            obstacle = "the likelihood gives a different value on each call"
        elif self.shared or self._snapshot.assigned_globals:
            obstacle = "the likelihood changes something outside itself"
        elif all(answer.error for answer in self._plain_answers()):
            obstacle = f"the plain call raises {self._answers[0].error!r}"
        else:
            return self._attempt("python")
        self._model = self._model.stepping_down("python", obstacle)
        return None

    def _python(self) -> PythonBackend:
        restore_jitted_helpers(self._snapshot.functions, self._snapshot.jitted)
        return self._model.build(self.space)

    def _check_gradient(self, backend: PythonBackend) -> None:
        usable = (answer for answer in self._plain_answers() if np.isfinite(answer.log_likelihood))
        if self._model.repeatable and (answer := next(usable, None)):
            check_gradient(backend, answer.vector)

    def _fingerprint(self, model: BoundModel, backend: PythonBackend) -> str:
        fixed = [item for item in self.hierarchy.entries.values() if not isinstance(item, Call)]
        facts = [repr(self.hierarchy.layout), self._prior_snapshot.digest]
        facts += [repr(item) if hasattr(item, "logpdf") else item for item in fixed]
        if graph := getattr(backend, "graph", None):
            facts += [node.key for node in (*graph.outputs, graph.unless) if node is not None]
        else:
            # Values at fixed points cover what the snapshot cannot see; rounding spares other machines.
            values = [answer.log_likelihood for answer in self._answers[:2]] if model.repeatable else []
            bases = [answer.log_base for answer in self._answers[:2]]
            facts += [self._snapshot.digest, *(f"{value:.7g}" for value in (*values, *bases))]
        return kinds.digest(facts).hex()


def _unit_points(dimension: int) -> np.ndarray:
    """Fixed points that cover the range of each coordinate, the middle first."""
    rng = np.random.default_rng(0)
    strata = rng.permuted(np.tile(np.arange(_PROBES - 1.0), (dimension, 1)), axis=1).T
    spread = (strata + rng.uniform(0.02, 0.98, strata.shape)) / (_PROBES - 1)
    return np.vstack([rng.uniform(0.3, 0.7, dimension), spread])


def _check_sampleable(hierarchy: Hierarchy, has_likelihood: bool) -> None:
    if not hierarchy.free:
        raise ModelError("Every entry of the prior is fixed or derived. Give at least one a distribution.")
    discrete = [name for name, distribution in hierarchy.distributions.items() if distribution._discrete]
    if discrete and has_likelihood:
        raise ModelError(
            f"The prior of {discrete[0]!r} is discrete, but samplers and integrators need continuous "
            "parameters. Sum over its values in the likelihood, or fix it and compare the evidences."
        )


def _check_parameters(space: UnboundedSpace, probes: np.ndarray) -> None:
    """Raise if a hierarchical entry has invalid parameters everywhere."""
    invalid: dict[str, Any] | None = None
    for z in probes:
        try:
            with running_model():
                found = space.conditionals(z)
        except Exception:  # the run reports it, if it gets there
            return
        here = {name: dist for name, (dist, _) in found.items() if not np.all(dist._valid)}
        invalid = here if invalid is None else {name: here[name] for name in invalid if name in here}
        if not invalid:
            return
    name, distribution = next(iter((invalid or {}).items()))
    raise ModelError(
        f"The function for {name!r} gives invalid parameters wherever tried, such as {distribution!r} "
        f"at {describe(space.evaluate(probes[-1]).point)}."
    )
