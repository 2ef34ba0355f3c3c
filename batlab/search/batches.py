"""The kinds of work that a search hands out: evaluations, climbs, and sorting climbs into basins."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from batlab.compiler.runtime.native import Native
from batlab.kernels.density import new_caller, raise_failure
from batlab.kernels.tasks import HALT, POSITION, Batch, Buffers, State, new_state, position
from batlab.model.target import Target

_PARTS, _COSTLY_PARTS = 4, 256  # tasks in a batch, for threads or workers to share out


@dataclass(frozen=True)
class RowWork:
    """Advances a task whose steps are the rows of its arrays.

    Attributes
    ----------
    function
        Called with (caller, end, target, state, outputs of the density), to work up to row `end`.
    """

    function: Callable[..., None]
    with_gradient: bool
    forbidden: float = -np.inf
    component: int | None = None  # of the Target's landscape, to call in place of the density

    def native(self, target: Target) -> Native:
        if self.component is not None:
            return target.landscape.components[self.component]
        return target.density_gradient if self.with_gradient else target.density

    def __call__(self, target: Target, state: State, steps: int, _: Buffers | None, stop: np.ndarray) -> None:
        native, end = self.native(target), position(state) + steps
        rows = len(state["log_densities"])
        self.function(
            new_caller(native, state, stop, self.forbidden), min(end, rows), target, state, native.outputs
        )
        raise_failure(target, state)
        if state["counters"][HALT] == 0:
            state["counters"][POSITION] = end  # the last task of a batch may have fewer rows

    def batch(self, target: Target, *, whole: bool = False, **arrays: np.ndarray) -> Batch:
        """Tasks that each hold some rows of the arrays, or with `whole` one task that holds all."""
        count = len(arrays["log_densities"])
        size = max(1, -(-count // (1 if whole else _COSTLY_PARTS if target.costly else _PARTS)))
        states = [
            new_state(
                target.dimension, **{name: a[first : first + size].copy() for name, a in arrays.items()}
            )
            for first in range(0, max(count, 1), size)
        ]
        return Batch(self, states, min(size, count))


def joined(batch: Batch, name: str) -> np.ndarray:
    """The rows of an array from all tasks."""
    return np.concatenate([state[name] for state in batch.states])
