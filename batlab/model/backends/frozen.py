"""A model frozen with its data, and the backend chosen for it."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.model.backends.comparison import PlainResult, close, plain_call
from batlab.model.backends.plain import PythonBackend
from batlab.model.likelihood import Likelihood
from batlab.model.prior.code import PriorCode
from batlab.model.prior.frozen import FrozenPrior
from batlab.model.prior.hierarchy import describe
from batlab.model.prior.spaces import UnboundedSpace


@dataclass(frozen=True, eq=False)
class FrozenModel:
    """Everything from which a backend can be built again, in another space or another process.

    Attributes
    ----------
    reference : tuple or None
        (z, log-likelihood) of the plain call at one of the prior's probes, if any gave a value.
    obstacles : dict
        Why each faster backend is not in use.
    repeatable : bool
        Whether the likelihood gives the same value each time.
    checked : dict
        What the checks that are made on demand have found. It travels, so that workers need not make them.
    """

    prior: FrozenPrior
    likelihood: Likelihood
    backend: type[PythonBackend]
    reference: tuple[np.ndarray, float] | None = None
    obstacles: dict[str, str] = field(default_factory=dict)
    repeatable: bool = True
    checked: dict[str, Any] = field(default_factory=dict)

    def build(self, code: PriorCode, scales: np.ndarray | None = None) -> PythonBackend:
        """The backend's functions of the vector that `code` takes."""
        return self.backend(code, self.likelihood, np.ones(code.space.size) if scales is None else scales)

    def falling_back(self, backend: type[PythonBackend], obstacle: str) -> "FrozenModel":
        obstacles = self.obstacles | {self.backend.name: obstacle}
        return dataclasses.replace(self, backend=backend, obstacles=obstacles)

    def changed_result(self) -> PlainResult | None:
        """The plain call at the reference, if shared data have changed its result."""
        if self.reference is None or not self.repeatable:
            return None
        z, before = self.reference
        now = plain_call(UnboundedSpace(self.prior.hierarchy), self.likelihood, z)
        return None if now.error is None and close(before, now.log_likelihood, drift_allowed(before)) else now


def drift_allowed(log_likelihood: float) -> float:
    """By how much a solver's warm start, or another machine, may change a value."""
    return 1e-6 + 1e-9 * abs(log_likelihood)


def data_changed(point: dict) -> ModelError:
    return ModelError(
        f"The likelihood's value at {describe(point)} is no longer what it was when the run began. It reads "
        "something that BATLab cannot copy, such as a file or a C library's memory, and that has changed. "
        "Start a new run, and leave that data alone while the run and its samples are in use."
    )
