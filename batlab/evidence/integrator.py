"""The two kinds of integrator, and what they return."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from batlab.evidence.draws import DistinctDraws, ModelDensity
from batlab.results.findings.finding import Finding
from batlab.search.evaluator import Evaluator
from batlab.settings import Algorithm, number_between, whole_number


@dataclass(frozen=True)
class Estimate:
    """ln Z with its standard error, the reasons to distrust it, and details of the work."""

    log_z: float
    error: float
    doubts: list[Finding] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    covered: np.ndarray | None = (
        None  # without draws: (n, dimension) unbounded points of the modes that it saw
    )


class SampleIntegrator(Algorithm):
    """An integrator that works from posterior draws."""

    needs_model: ClassVar[bool] = False

    def estimate(self, draws: DistinctDraws, model: ModelDensity | None, seed: int) -> Estimate:
        """`model` is None where the samples carry no target."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class DirectIntegrator(Algorithm):
    """An integrator that chooses its own points."""

    needs_model: ClassVar[bool] = True
    rtol: float = 1e-3
    max_evaluations: int | None = None

    def __post_init__(self) -> None:
        self.check("rtol", number_between, 0, 1)
        self.check("max_evaluations", whole_number, 1000, optional=True)

    def budget(self, evaluator: Evaluator) -> int:
        """How many calls of the model the integration may make, once the posterior is located."""
        return self.max_evaluations or (100_000 if evaluator.target.costly else 2_000_000)

    def estimate(self, evaluator: Evaluator, seed: int) -> Estimate:
        raise NotImplementedError


Integrator = SampleIntegrator | DirectIntegrator
