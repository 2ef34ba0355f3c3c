"""What every integrator offers, and what it hands back."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar

from batlab.evidence.draws import Draws, ModelDensity
from batlab.search.evaluator import Evaluator


@dataclass(frozen=True)
class Estimate:
    """ln Z with its standard error, the reasons to distrust it, and an account of the work."""

    log_z: float
    error: float
    doubts: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


class SampleIntegrator:
    """An integrator that works from posterior draws."""

    needs_samples: ClassVar[bool] = True

    def estimate(self, draws: Draws, model: ModelDensity | None, seed: int) -> Estimate:
        """`model` is None where the samples carry no target."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class DirectIntegrator:
    """An integrator that chooses its own points."""

    needs_samples: ClassVar[bool] = False
    rtol: float = 1e-3
    max_evaluations: int | None = None

    def __post_init__(self) -> None:
        check_between("rtol", self.rtol, 0, 1)
        check_count(self, "max_evaluations", 1000)

    def budget(self, evaluator: Evaluator) -> int:
        """How many calls of the model the integration may make, once the posterior is located."""
        return self.max_evaluations or (100_000 if evaluator.slow else 2_000_000)

    def estimate(self, evaluator: Evaluator, seed: int) -> Estimate:
        raise NotImplementedError


Integrator = SampleIntegrator | DirectIntegrator


def check_count(algorithm: Integrator, name: str, least: int) -> None:
    """Raise unless a setting is its default or a whole number of at least `least`; 1e6 counts as one."""
    value = getattr(algorithm, name)
    if value is getattr(type(algorithm), name):
        return
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (float(value) >= least and value % 1 == 0)
    ):
        raise ValueError(f"{name} must be a whole number of at least {least:,}, not {value!r}.")
    object.__setattr__(algorithm, name, int(float(value)))


def check_between(name: str, value: Any, low: float, high: float = math.inf) -> None:
    """Raise unless a setting is a number strictly between the bounds."""
    if not isinstance(value, Real) or not low < float(value) < high:
        limits = f"between {low:g} and {high:g}" if high < math.inf else f"above {low:g}"
        raise ValueError(f"{name} must be a finite number {limits}, not {value!r}.")
