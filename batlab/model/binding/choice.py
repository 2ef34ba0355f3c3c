"""From a Posterior to a Target: freeze the data, then take the fastest backend that agrees with Python."""

import dataclasses
import time
from collections.abc import Iterator

import numpy as np

from batlab.compiler.ir.graph import TooLarge
from batlab.compiler.tracing import Untraceable
from batlab.errors import ModelError
from batlab.model.backends.comparison import PlainResult, check_gradient, close, disagreement, plain_call
from batlab.model.backends.frozen import FrozenModel, drift_allowed
from batlab.model.backends.jitted import NumbaBackend
from batlab.model.backends.jitted_helpers import restore_jitted_helpers
from batlab.model.backends.jitting import CannotJit
from batlab.model.backends.plain import PythonBackend
from batlab.model.backends.traced import TracedBackend
from batlab.model.calling import Call
from batlab.model.likelihood import Likelihood
from batlab.model.prior import Prior
from batlab.model.prior.frozen import FrozenPrior
from batlab.model.prior.hierarchy import Hierarchy
from batlab.model.prior.spaces import UnboundedSpace
from batlab.model.target import Target
from batlab.usercode import Snapshot, digest, find_effects

_PROBING_SECONDS = 0.5  # after which a slow likelihood is compared at no further prior draws


class BackendChoice:
    """Tries the backends in turn. `shared` holds the ids of the user's objects that must not be copied."""

    def __init__(self, prior: Prior, likelihood: Likelihood | None) -> None:
        live = likelihood or Likelihood({})
        self._prior = FrozenPrior(prior._entries, prior._order, live.reads(prior.keys()))
        if likelihood is not None:
            _refuse_discrete(self._prior.hierarchy)
        self.space = UnboundedSpace(self._prior.hierarchy)
        self._live = dataclasses.replace(live, free=self._prior.hierarchy.free)
        self.shared: frozenset[int] = frozenset()
        self._snapshot = self._freeze()
        if self._snapshot.has_objects and not self._copy_is_faithful():
            self.shared = frozenset(id(call.function) for call in self._live.calls)
            self._snapshot = self._freeze()
        self._model = FrozenModel(self._prior, self._live.using(self._snapshot.functions), TracedBackend)
        self._results: list[PlainResult] = []

    def target(self) -> Target:
        backend = self._attempt(self._prior.obstacle, NumbaBackend)
        if backend is None:
            self._share_what_it_writes()
            backend = self._attempt(self._numba_obstacle(), PythonBackend)
        if backend is None:
            restore_jitted_helpers(self._snapshot.functions, self._snapshot.jitted)
            backend = self._model.build(self._prior.code(self.space))
        known = [(result.vector, result.log_likelihood) for result in self._results if result.error is None]
        finite = [pair for pair in known if np.isfinite(pair[1])]
        model = dataclasses.replace(self._model, reference=next(iter(finite or known), None))
        if model.likelihood.gradient is not None and model.backend is not TracedBackend:
            self._check_gradient(backend)
        return Target(model, self._fingerprint(model, backend), backend=backend)

    def _freeze(self) -> Snapshot:
        return Snapshot([call.function for call in self._live.calls], shared=self.shared)

    def _copy_is_faithful(self) -> bool:
        """Whether the snapshot agrees with the user's own objects; what they jitted may be stale."""
        if self._snapshot.jitted:
            return True
        frozen, z = self._live.using(self._snapshot.functions), self._prior.probes[0]
        copied, live = (plain_call(self.space, version, z) for version in (frozen, self._live))
        return close(live.log_likelihood, copied.log_likelihood)

    def _plain_results(self, wanted: int | None = None) -> Iterator[PlainResult]:
        """The plain call at the first probes. A result that no sampler could use is an error now."""
        started = time.thread_time()
        for index, z in enumerate(self._prior.probes[:wanted]):
            if index == len(self._results):
                informative = sum(np.isfinite(result.log_likelihood) for result in self._results)
                if informative >= 2 and time.thread_time() - started > _PROBING_SECONDS:
                    return
                self._results.append(plain_call(self.space, self._model.likelihood, z))
            if isinstance(error := self._results[index].error, ModelError):
                raise error
            yield self._results[index]

    def _attempt(self, obstacle: str | None, following: type[PythonBackend]) -> PythonBackend | None:
        """The model's backend, if nothing stands in its way and it agrees; else move on to `following`."""
        if obstacle is None:
            try:
                backend = self._model.build(self._prior.code(self.space))
                if (obstacle := disagreement(backend, self._plain_results())) is None:
                    return backend
            except (Untraceable, TooLarge, CannotJit) as error:
                obstacle = str(error)
        self._model = self._model.falling_back(following, obstacle)
        return None

    def _share_what_it_writes(self) -> None:
        """Let a likelihood that counts, logs or draws random numbers do so in the user's own objects."""
        trials: list[PlainResult] = []
        likelihood, z = self._model.likelihood, self._prior.probes[0]
        effects = find_effects(self._snapshot, lambda: trials.append(plain_call(self.space, likelihood, z)))
        self._results = self._results or trials[:1]
        list(self._plain_results(2))
        first, second = (trial.log_likelihood for trial in trials)
        repeatable = not effects.random and close(first, second, drift_allowed(first))
        if effects.written:
            self.shared |= effects.written
            self._snapshot = self._freeze()
        snapshot = self._snapshot
        likelihood = self._live.using(snapshot.functions, assigned_globals=snapshot.assigned_globals)
        self._model = dataclasses.replace(self._model, likelihood=likelihood, repeatable=repeatable)

    def _numba_obstacle(self) -> str | None:
        if self._prior.obstacle is not None:
            return "it needs a compiled prior"
        if not self._model.repeatable:
            return "the likelihood gives a different value on each call"
        if self.shared or self._snapshot.assigned_globals:
            return "the likelihood changes something outside itself"
        if all(result.error for result in self._plain_results()):
            return f"the plain call raises {self._results[0].error!r}"
        return None

    def _check_gradient(self, backend: PythonBackend) -> None:
        usable = (result for result in self._plain_results() if np.isfinite(result.log_likelihood))
        if self._model.repeatable and (result := next(usable, None)):
            check_gradient(backend, result.vector)

    def _fingerprint(self, model: FrozenModel, backend: PythonBackend) -> str:
        fixed = [item for item in self._prior.hierarchy.entries.values() if not isinstance(item, Call)]
        facts = [repr(self._prior.hierarchy.layout), self._prior.digest]
        facts += [repr(item) if hasattr(item, "logpdf") else item for item in fixed]
        if isinstance(backend, TracedBackend):
            facts += [node.key for node in (*backend.graph.outputs[:2], backend.graph.unless) if node]
        else:
            # Values at fixed points cover what the snapshot cannot see; rounding spares other machines.
            values = [result.log_likelihood for result in self._results[:2]] if model.repeatable else []
            bases = [result.log_base for result in self._results[:2]]
            facts += [self._snapshot.digest, *(f"{value:.7g}" for value in (*values, *bases))]
        return digest(facts).hex()


def _refuse_discrete(hierarchy: Hierarchy) -> None:
    if discrete := [name for name, distribution in hierarchy.distributions.items() if distribution._discrete]:
        raise ModelError(
            f"The prior of {discrete[0]!r} is discrete, but samplers and integrators need continuous "
            "parameters. Sum over its values in the likelihood, or fix it and compare the evidences."
        )
