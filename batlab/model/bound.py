"""A model frozen with its data, and the backend chosen for it."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from batlab.errors import ModelError
from batlab.model.agreement import Answer, ask, close
from batlab.model.backends.jitted import NumbaBackend
from batlab.model.backends.plain import PythonBackend
from batlab.model.backends.prior_code import PriorCode
from batlab.model.backends.traced import TracedBackend
from batlab.model.cache import Cache
from batlab.model.hierarchy import Hierarchy, describe
from batlab.model.likelihood import Likelihood
from batlab.model.spaces import Space, UnboundedSpace

_BACKENDS = {"traced": TracedBackend, "numba": NumbaBackend, "python": PythonBackend}


@dataclass(frozen=True, eq=False)
class BoundModel:
    """Everything from which a backend can be built again, in another space or another process.

    Attributes
    ----------
    probes : ndarray
        A few draws from the prior, in unbounded space.
    programs : Cache
        The graphs and machine code, which all centrings share.
    answers : tuple
        (z, log-likelihood) of the plain call at one of them, if any gave a value.
    obstacles : dict
        Why each faster backend is not in use.
    repeatable : bool
        Whether the likelihood gives the same value each time.
    """

    hierarchy: Hierarchy
    likelihood: Likelihood
    probes: np.ndarray
    prior_traces: bool
    programs: Cache
    backend: str = "traced"
    answers: tuple[tuple[np.ndarray, float], ...] = ()
    obstacles: dict[str, str] = field(default_factory=dict)
    repeatable: bool = True

    def build(self, space: Space, scales: np.ndarray | None = None) -> PythonBackend:
        """The backend's functions of this space's vector."""
        prior = PriorCode(space, self.prior_traces, self.programs)
        scales = np.ones(space.size) if scales is None else scales
        return _BACKENDS[self.backend](prior, self.likelihood, scales)

    def remembering(self, answers: list[Answer]) -> "BoundModel":
        known = tuple((answer.vector, answer.log_likelihood) for answer in answers if answer.error is None)
        finite = tuple(pair for pair in known if np.isfinite(pair[1]))
        return dataclasses.replace(self, answers=(finite or known)[:1])

    def stepping_down(self, backend: str, obstacle: str) -> "BoundModel":
        return dataclasses.replace(
            self, backend=backend, obstacles={**self.obstacles, self.backend: obstacle}
        )

    def moved(self) -> Answer | None:
        """A plain answer that is no longer what it was at binding, because shared data changed."""
        space = UnboundedSpace(self.hierarchy)
        for z, before in self.answers if self.repeatable else ():
            now = ask(space, self.likelihood, z)
            if now.error is not None or not close(before, now.log_likelihood, drift_allowed(before)):
                return now
        return None


def drift_allowed(log_likelihood: float) -> float:
    """By how much a solver's warm start, or another machine, may change a value."""
    return 1e-6 + 1e-9 * abs(log_likelihood)


def data_changed(point: dict) -> ModelError:
    return ModelError(
        f"The likelihood's value at {describe(point)} is no longer what it was when the run began. It reads "
        "something that BATLab cannot copy, such as a file or a C library's memory, and that has changed. "
        "Start a new run, and leave that data alone while the run and its samples are in use."
    )
