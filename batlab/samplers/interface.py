"""The one interface between samplers and the job that runs them.

::

    sampler, options = sampler.plan(target, options)
    session = sampler.begin(target, options, saved=None)
    while not session.ready:
        session.step(dispatcher)  # hands out a batch of tasks, and takes in their results
    session.chains  # tasks that draw for as long as they are advanced

Between any two steps, `session.export()` gives what `begin` needs to carry on. The draws depend on the seed
and the settings alone, never on threads, workers, stops or checkpoints.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol

import numpy as np

from batlab.kernels.tasks import Batch, Buffers, NaNs
from batlab.model.target import Target
from batlab.samplers.options import Options
from batlab.settings import Algorithm

Exported = tuple[dict[str, Any], dict[str, np.ndarray]]  # JSON-like data, and arrays


class Saved(NamedTuple):
    """What a session exported, and how many draws each chain had by then."""

    state: dict[str, Any]
    arrays: dict[str, np.ndarray]
    counts: list[int]


class NewDraws(NamedTuple):
    """Rows to add to the only chain. If `first` is 0, they replace all earlier ones."""

    first: int
    rows: Buffers


def empty_buffers(target: Target, columns: Mapping[str, type], *shape: int) -> Buffers:
    """Room for draws, with the leading axes `shape`: (draws,), or (chains, draws)."""
    more: Buffers = {name: np.empty(shape, dtype) for name, dtype in columns.items()}
    return {"value": np.empty((*shape, target.layout.size)), "log_density": np.empty(shape), **more}


class Stopped(Exception):
    """The run is ending, and calls the likelihood no more."""


class Dispatcher(Protocol):
    """Runs a session's work on this process's threads or on an executor's workers."""

    @property
    def interrupted(self) -> bool:
        """Whether `step` should return, because of a pause, a stop or a save."""

    def run(self, batch: Batch) -> bool:
        """Advance the tasks. False if that was interrupted: offer the same batch again in the next step."""

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """Rows of log-density and log-likelihood, for code that cannot wait in a batch. Raises Stopped."""

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Like `map`, but side by side if there are workers for the function's calls of `evaluate`."""


class Session(ABC):
    """One run of one sampler. Only `describe`, `nans` and the attributes are used from other threads."""

    target: Target  # a step may replace it by the same model in other coordinates
    chains: Batch | None = None  # tasks whose steps are draws; None if the sampler decides their number
    columns: Mapping[str, type] = MappingProxyType({})  # of a draw, beside its value and log-density
    ready = True  # no more steps are needed
    message = ""  # what the steps are doing
    intact = True  # False after an error that left the state unfit to be saved

    def step(self, dispatcher: Dispatcher) -> "NewDraws | Session | None":
        """Do the next piece of work.

        It may return a session to take its place before the first draw. One without `chains` returns draws.
        """
        raise NotImplementedError

    @abstractmethod
    def nans(self) -> NaNs:
        """The NaN likelihoods to tell the user about."""

    @abstractmethod
    def export(self) -> Exported:
        """The state for a checkpoint. The arrays are not copied."""

    @abstractmethod
    def describe(self, draws: Buffers) -> dict[str, Any]:
        """Fields of the Provenance, such as findings, given the finished (chain, draw, ...) buffers."""

    def retune(self, draws: Buffers, ess: float) -> bool:
        """Go back to burn-in if these draws, with this least ESS, show that it ended too soon."""
        return False

    def points_to_verify(self, draws: Buffers) -> np.ndarray | None:
        """A few unbounded points where the posterior has its mass; None if any of these draws will do."""
        return None

    def known_densities(self) -> tuple[np.ndarray, np.ndarray]:
        """Unbounded points and their log-densities from a restored state, to recognise the model by."""
        return np.empty((0, self.target.dimension)), np.empty(0)


@dataclass(frozen=True)
class Sampler(Algorithm, ABC):
    """A way to draw from a Target."""

    uses_likelihood = True
    extendable = True
    uses_gradient = False
    single_blas_thread = False

    def plan(self, target: Target, options: Options) -> tuple["Sampler", Options]:
        """The settings and options to run with, once the target is known. Raises if an option is useless."""
        return self, options

    @abstractmethod
    def begin(self, target: Target, options: Options, saved: Saved | None = None) -> Session:
        """Start a run, or carry on from a checkpoint. It calls no likelihood."""

    def is_compiled(self) -> bool:
        """False if the first steps will have to wait for numba."""
        return True
