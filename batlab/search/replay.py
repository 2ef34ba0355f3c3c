"""Checkpoints for an algorithm that is written as a generator of batches."""

import hashlib
from collections.abc import Generator
from typing import Any, Generic, TypeVar

import numpy as np

from batlab.kernels.tasks import Batch, State, extract, flattened

Result = TypeVar("Result")
Rounds = Generator[Batch, None, Result]  # it resumes once the batch that it yielded is finished

_MOST_BYTES = 4_000_000  # a likelihood that fills so much is quicker to call again


class Replay(Generic[Result]):
    """Steps through the rounds, and remembers their tasks.

    A generator cannot be saved. So a resumed run starts it again, and wherever it proposes a batch that the
    checkpoint holds, the saved tasks take the place of the new ones.

    Attributes
    ----------
    batch
        The round under way; None once `result` is known.
    """

    result: Result

    def __init__(
        self, rounds: Rounds[Result], saved: tuple[list[str], dict[str, np.ndarray]], *, remember: bool
    ) -> None:
        self._rounds, self._room = rounds, _MOST_BYTES if remember else 0
        self._history: dict[str, list[State]] = {}
        self._saved = {digest: extract(saved[1], digest) for digest in saved[0]}
        self.batch: Batch | None = None
        self.next_round()

    def next_round(self) -> None:
        try:
            self.batch = batch = next(self._rounds)
        except StopIteration as end:
            self.batch, self.result = None, end.value
            return
        if self._room > 0:
            content = b"".join(array.tobytes() for state in batch.states for array in state.values())
            digest, self._room = hashlib.sha256(content).hexdigest()[:16], self._room - len(content)
            if saved := self._saved.pop(digest, None):
                batch.states[:] = [extract(saved, str(index)) for index in range(len(batch.states))]
            if self._room > 0:
                self._history[digest] = batch.states

    def export(self) -> tuple[list[str], dict[str, Any]]:
        """The digests of the rounds' first states, and their present ones."""
        rounds = {
            digest: flattened({str(index): state for index, state in enumerate(states)})
            for digest, states in self._history.items()
        }
        return [*rounds, *self._saved], flattened(rounds | self._saved)
