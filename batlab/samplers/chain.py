"""The boundary between MCMC algorithms and whatever drives them.

::

    burn_in = algorithm.begin(target, chains=4, seed=1)
    while not burn_in.finished:
        for state in burn_in.states:  # in any order, thread or process, in chunks of any size
            algorithm.advance(burn_in.target, state, burn_in.steps - position(state))
        burn_in.end_round()
    for state in burn_in.states:  # now one per chain
        algorithm.advance(burn_in.target, state, draws, algorithm.buffers(burn_in.target, draws))

The draws depend on the seed and the settings alone, never on chunking, stops or checkpoints.
"""

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

if TYPE_CHECKING:
    from batlab.model.target import Target

State = dict[str, np.ndarray]  # plain, writable, contiguous arrays, which `advance` changes in place
Buffers = dict[str, np.ndarray]  # "value", "log_density" and the sampler's statistics, a row for each draw

POSITION = 0  # the index in state["counters"] that `position` reads


def position(state: State) -> int:
    """The steps finished in this round of burn-in; after burn-in, the draws finished."""
    return int(state["counters"][POSITION])


def stop_flag() -> np.ndarray:
    """A flag that kernels read before each density call: ``flag[0] = 1`` makes `advance` return."""
    return np.zeros(1, np.uint8)


class Advance(NamedTuple):
    """How a chunk ended. The state is always left at its last whole step."""

    steps: int  # fewer than asked for after a stop or a failure
    failed_at: np.ndarray | None  # the caller raises ``target.failure(failed_at)``


class BurnIn(Protocol):
    """The search for starting points, then tuning, in rounds. It calls no likelihood itself."""

    target: "Target"  # `end_round` may replace it with a recentred one
    states: list[State]  # their number and shapes change from round to round

    @property
    def steps(self) -> int:
        """The length of this round."""

    @property
    def finished(self) -> bool:
        """Whether the chains are ready to sample."""

    @property
    def notes(self) -> list[str]:
        """What burn-in did that the user should know."""

    @property
    def message(self) -> str:
        """What is going on, such as "burn-in cycle 3"."""

    def end_round(self) -> None:
        """Let the states share what they found; a ModelError if there is nowhere to start."""

    def doubts(self, values: np.ndarray) -> list[str]:
        """Burn-in's doubts that the draws so far, (chain, draw, column), have not dispelled."""

    def nans(self, states: list[State]) -> tuple[int, str | None]:
        """How often the likelihood was NaN, in burn-in and in these current states, and one such point."""

    def kept(self) -> Buffers | None:
        """Burn-in's "value" and "log_density" by (chain, draw), if the algorithm was told to keep them."""

    def summary(self) -> dict[str, Any]:
        """Figures for the record, such as the number of cycles; JSON-like."""

    def export(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Everything but the target, `states` included, as JSON and as arrays (not copies)."""


@runtime_checkable
class ChainAlgorithm(Protocol):
    """An MCMC algorithm: a frozen dataclass of settings."""

    def begin(self, target: "Target", *, chains: int, seed: int, thin: int = 1, init: Any = None) -> BurnIn:
        """Start burn-in. `init` is the user's: None, a point, or one point per chain."""

    def restore(self, target: "Target", record: dict[str, Any], arrays: dict[str, np.ndarray]) -> BurnIn:
        """The inverse of `BurnIn.export`, on a newly bound target, which is recentred as it was."""

    def buffers(self, target: "Target", *shape: int) -> Buffers:
        """Empty buffers whose leading axes are `shape`: (draws,), or (chains, draws)."""

    def advance(
        self,
        target: "Target",
        state: State,
        steps: int,
        out: Buffers | None = None,
        stop: np.ndarray | None = None,
    ) -> Advance:
        """Take `steps` steps without the GIL.

        In burn-in `out` is None. After it a step is one stored draw, thinning included, and goes to rows
        0, 1, ... of `out`, whose arrays must be C-contiguous, as ``buffer[chain, start:]`` is.
        """

    def is_compiled(self) -> bool:
        """False if the first steps will have to wait for numba."""
