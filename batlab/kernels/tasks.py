"""Work that can be split at will: the boundary between algorithms and whatever runs them.

A task is a chain, a climb or some points to evaluate. Its state is plain arrays, and a function advances it
by any number of steps, in any thread or process. The result never depends on how the steps were divided.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from batlab.model.target import Target

State = dict[str, np.ndarray]  # writable, contiguous arrays
Buffers = dict[str, np.ndarray]  # "value", "log_density" and a sampler's statistics, a row for each draw

# advance(target, state, steps, out, stop) changes the state in place, and leaves it at its last whole step.
# Draws go to rows 0, 1, ... of `out`, if that is not None. It returns early once `stop[0]` is set.
Advance = Callable[[Target, State, int, Buffers | None, np.ndarray], None]

# state["counters"]. A step is THIN moves, of which MOVES are done; CLOCK counts all moves.
POSITION, CALLS, THIN, MOVES, CLOCK, NANS, NANS_BEFORE, HALT = range(8)
STOPPED, FAILED = 1, 2  # the reasons to halt
NAN_POINT, FAILED_POINT = 0, 1  # the rows of state["bad_points"]


class Batch(NamedTuple):
    """Independent tasks, each to be advanced to the position `steps`."""

    advance: Advance  # it must pickle, to reach other processes
    states: list[State]
    steps: int = 0


class NaNs(NamedTuple):
    """How often the likelihood was NaN, and one such point."""

    calls: int = 0
    point: str | None = None

    def including(self, target: Target, states: list[State]) -> "NaNs":
        """These, and those that the tasks met."""
        met = [state for state in states if state["counters"][NANS]]
        point = self.point or next((target.describe(state["bad_points"][NAN_POINT]) for state in met), None)
        return NaNs(self.calls + sum(int(state["counters"][NANS]) for state in met), point)


def new_state(dimension: int, **arrays: np.ndarray) -> State:
    return {"counters": np.zeros(HALT + 1, np.int64), "bad_points": np.zeros((2, dimension)), **arrays}


def position(state: State) -> int:
    """The steps that a task has finished."""
    return int(state["counters"][POSITION])


def stop_flag() -> np.ndarray:
    """A flag that kernels read before each call of the density."""
    return np.zeros(1, np.uint8)


def flattened(groups: dict[str, State]) -> dict[str, np.ndarray]:
    """Several states as one, for a checkpoint. The arrays are not copied."""
    return {f"{group}/{name}": array for group, state in groups.items() for name, array in state.items()}


def extract(arrays: dict[str, np.ndarray], group: str) -> State:
    """A copy of one of the `flattened` states."""
    prefix = f"{group}/"
    return {name.removeprefix(prefix): np.array(a) for name, a in arrays.items() if name.startswith(prefix)}
