"""The python backend, on which the faster ones fall back wherever only the plain call can answer."""

from functools import cached_property

import numpy as np

from batlab.compiler.native import Native
from batlab.model.backends.differences import differentiate
from batlab.model.backends.prior_code import PriorCode
from batlab.model.likelihood import Likelihood


class PythonBackend:
    """The density of one space's vector, with the likelihood called in Python.

    `scales` are the units of the coordinates, for finite differences.
    """

    compiled = False
    costly = True

    def __init__(self, prior: PriorCode, likelihood: Likelihood, scales: np.ndarray) -> None:
        self.prior, self.likelihood, self.scales = prior, likelihood, scales
        self.space, self.failures = prior.space, prior.failures

    @property
    def cost(self) -> float:
        return 1e-3

    @property
    def joint_gradient(self) -> bool:
        return False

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
        return log_base + log_likelihood, log_likelihood

    def call(self, native: Native, vector: np.ndarray) -> np.ndarray:
        status, out = native(vector)
        if status:
            raise self.failures.at(vector) or RuntimeError("a compiled function failed without a cause")
        return out

    def _values(self, vector: np.ndarray) -> tuple[float, float]:
        return self.plain_values(vector)

    def differences(self, vector: np.ndarray, log_density: float) -> np.ndarray:
        def inside_support(moved: np.ndarray) -> float:
            possible = self.space.skips_impossible or self.call(self.prior.forward, moved)[0] > -np.inf
            return self._values(moved)[0] if possible else -np.inf

        return differentiate(inside_support, vector, log_density, self.scales)

    def _values_and_gradient(self, vector: np.ndarray) -> np.ndarray:
        values = self._values(vector)
        if self.likelihood.gradient is None or not np.isfinite(values[0]):
            return np.concatenate([values, self.differences(vector, values[0])])
        hierarchy = self.space.hierarchy
        slopes = self.likelihood.slopes(hierarchy.point(self.call(self.prior.forward, vector)[1:]), hierarchy)
        return np.concatenate([values, self.call(self._pullback, np.concatenate([vector, slopes]))])

    @cached_property
    def _pullback(self) -> Native:
        return self.prior.pullback(self.scales)


class CompiledBackend(PythonBackend):
    """A backend whose `density` needs no Python."""

    compiled = True
    costly = False

    def _values(self, vector: np.ndarray) -> tuple[float, float]:
        log_density, log_likelihood = self.call(self.density, vector)
        return log_density, log_likelihood
