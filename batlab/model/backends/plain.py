"""The python backend, on which the faster ones fall back wherever only the plain call can answer."""

from collections import deque
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from batlab.compiler.control.solved import Solver
from batlab.compiler.runtime.native import Native
from batlab.model.differences import differentiate
from batlab.model.likelihood import Likelihood
from batlab.model.prior.code import PriorCode


def looks_failed(log_likelihood: float) -> bool:
    """Whether this is NaN, -inf, or a huge or round penalty such as -9999 that may stand for them."""
    return not log_likelihood > -99 and (not log_likelihood > -1e9 or log_likelihood % 1 == 0)


class PythonBackend:
    """The density of one space's vector, with the likelihood called in Python.

    `scales` are the units of the coordinates, for finite differences. `Target` explains the rest.
    """

    name, compiled, costly, cost = "python", False, True, 1e-3
    solvers: Sequence[Solver] = ()  # what runs in place of SciPy's solvers

    def __init__(self, prior: PriorCode, likelihood: Likelihood, scales: np.ndarray) -> None:
        self.prior, self.likelihood, self.scales = prior, likelihood, scales
        self.space, self.failures = prior.space, prior.failures
        self.calls = 0  # of the likelihood in Python
        self.failed_calls: deque[tuple[np.ndarray, float]] = deque(
            maxlen=8
        )  # the last that gave zero density

    @property
    def exact_gradient(self) -> bool:
        return self.likelihood.gradient is not None

    @property
    def smooth(self) -> bool:
        return self.exact_gradient  # whoever writes a gradient vouches that there is one

    @cached_property
    def density(self) -> Native:
        """The log-density and the log-likelihood."""
        self.prior.forward  # noqa: B018 (compiled now, not inside a sampler's first call)
        return self.plain_density

    @cached_property
    def density_gradient(self) -> Native:
        """The log-density, the log-likelihood, and the gradient of the former."""
        return self.plain_gradient

    @cached_property
    def plain_gradient(self) -> Native:
        """The same from ``gradient=`` or finite differences."""
        return self.failures.native(self._values_and_gradient, self.space.size, 2 + self.space.size)

    @cached_property
    def plain_density(self) -> Native:
        return self.failures.native(self.plain_values, self.space.size, 2)

    def plain_values(self, vector: np.ndarray) -> tuple[float, float]:
        row = self.call(self.prior.forward, vector)
        log_base = row[0]
        if self.space.skips_impossible and not log_base > -np.inf:
            return log_base, log_base
        log_likelihood = self.likelihood(self.space.hierarchy.point(row[1:]))
        self.calls += 1
        if looks_failed(log_likelihood):
            self.failed_calls.append((vector, log_likelihood))
        return log_base + log_likelihood, log_likelihood

    @cached_property
    def terms(self) -> Native:
        """Each term of the log-likelihood."""
        return self.plain_terms()

    def plain_terms(self) -> Native:
        sizes = self.space.size, len(self.likelihood.terms)
        return self.failures.native(lambda x: self.likelihood.term_values(self._point(x)), *sizes)

    def _point(self, vector: np.ndarray) -> dict[str, Any]:
        return self.space.hierarchy.point(self.call(self.prior.forward, vector)[1:])

    def call(self, native: Native, vector: np.ndarray) -> np.ndarray:
        status, out = native(vector)
        if status:
            raise self.failures.at(vector) or RuntimeError("a compiled function failed without a cause")
        return out

    def _values(self, vector: np.ndarray) -> Any:
        return self.call(self.density, vector) if self.compiled else self.plain_values(vector)

    def differences(self, vector: np.ndarray, log_density: float) -> np.ndarray:
        def inside_support(moved: np.ndarray) -> float:
            possible = self.space.skips_impossible or self.call(self.prior.forward, moved)[0] > -np.inf
            return self._values(moved)[0] if possible else -np.inf

        return differentiate(inside_support, vector, log_density, self.scales)

    def _values_and_gradient(self, vector: np.ndarray) -> np.ndarray:
        values = self._values(vector)
        if self.likelihood.gradient is None or not np.isfinite(values[0]):
            return np.concatenate([values, self.differences(vector, values[0])])
        slopes = self.likelihood.derivatives(self._point(vector), self.space.hierarchy)
        return np.concatenate([values, self.call(self._pullback, np.concatenate([vector, slopes]))])

    @cached_property
    def _pullback(self) -> Native:
        return self.prior.pullback(self.scales)
