"""How a set of samples was made."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from batlab.results.evidence import Evidence
    from batlab.results.samples import Samples


@dataclass(frozen=True)
class Provenance:
    """Everything that Samples know besides their draws."""

    algorithm: Any = None
    seed: int | None = None
    target: Any = None  # what the user passed
    binding: Any = None  # the model's Target, with the data as they were during the run
    exact_density: bool = False  # log_density is known to be likelihood x prior over the free columns
    independent: bool = False  # iid, importance or grid draws, whose order means nothing
    partial: bool = False  # the run ended early
    doubts: tuple[str, ...] = ()  # any of these makes the verdict "not converged"
    notes: tuple[str, ...] = ()
    metadata: dict[str, Any] = field(default_factory=dict)
    burn_in: Samples | None = None
    evidence: Evidence | None = None  # from a sampler that finds one on its way
    ess_limit: float | None = None  # resampled draws know no more than their source did
