"""A fold of the draws, and the share of its reference density that lies in the posterior's support."""

from dataclasses import dataclass

import numpy as np

from batlab.errors import IntegrationError
from batlab.evidence.ahmi.boundary import Boundary
from batlab.evidence.draws import ModelDensity
from batlab.evidence.reference import Reference

_FIRST_PROBES = 250


@dataclass(frozen=True)
class RatioCap:
    """With a model, the support is where ln(reference / posterior) stays below `log_cap`."""

    model: ModelDensity
    reference: Reference
    log_cap: float

    def contain(self, points: np.ndarray) -> np.ndarray:
        return self.model.log_density(points) > self.reference.log_density(points) - self.log_cap


@dataclass
class HeldOutFold:
    """A quarter of the draws, and the reference density that it is evaluated with."""

    rows: np.ndarray
    reference: Reference
    terms: np.ndarray  # reference / posterior at the rows, over exp(offset); zero where there is no support
    offset: float
    limit: RatioCap | Boundary
    probes: int = 0  # points drawn from the reference so far
    supported: int = 0

    @property
    def support(self) -> float:
        return self.supported / self.probes

    @property
    def support_variance(self) -> float:
        """The relative variance of `support`. It is above zero even if every probe had support."""
        if not self.limit:
            return 0.0
        return (self.probes - self.supported + 0.25) / (max(self.supported, 1) * self.probes)

    def supported_probes(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Those of `count` draws from the reference that have support."""
        points = self.reference.sample(count, rng)
        return points.compress(self.limit.contain(points), axis=1)

    def measure_support(self, variance: float, budget: int, rng: np.random.Generator) -> None:
        """Probe until the four folds add at most an eighth to `variance`, or the budget is spent."""
        while self.probes < budget and (not self.probes or self.support_variance > variance / 2):
            count = min(budget - self.probes, max(_FIRST_PROBES, self.probes), 50_000)
            self.supported += self.supported_probes(count, rng).shape[1]
            self.probes += count
        if not self.supported:
            raise IntegrationError(
                "The model has no density in the boxes around the draws: the posterior is too thin for AHMI, "
                "or the draws are not from this model. Reparametrise it, or use Nested sampling."
            )
