"""Appending snapshots of a run to its checkpoint."""

import dataclasses
import hashlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import batlab
from batlab.io.checkpoint.log import Log
from batlab.io.checkpoint.reading import Buffers, Checkpoint
from batlab.io.encoding import encode
from batlab.model.layout import Layout
from batlab.results import Provenance


class RunState(NamedTuple):
    """A run at one instant, apart from its draws."""

    state: dict[str, Any]
    arrays: dict[str, np.ndarray]
    draws: int  # finished in every chain
    layout: Layout
    provenance: Provenance


class Writer:
    """Appends snapshots: the draws that are new, and the state's arrays that have changed."""

    def __init__(self, written: list[int]) -> None:
        self._log: Log
        self._written = written
        self._digests: dict[str, bytes] = {}

    @classmethod
    def create(cls, path: Path, run: dict[str, Any], snapshot: RunState, buffers: Buffers) -> "Writer":
        """Begin a checkpoint with what never changes in a run, and a first snapshot with no draws."""
        writer = cls([0] * len(buffers["value"]))
        run = run | {
            "batlab": batlab.__version__,
            "algorithm": snapshot.provenance.algorithm,
            "entries": [dataclasses.asdict(entry) for entry in snapshot.layout.entries],
        }
        content, arrays, writer._digests = writer._compose(snapshot, buffers, writer._written)
        writer._log = Log.create(path, [(encode(run), {}), (content, arrays)])
        return writer

    @classmethod
    def take_over(cls, held: Checkpoint) -> "Writer":
        """Go on from a checkpoint's last whole snapshot."""
        writer = cls(list(held.counts))
        writer._log = Log(held.path, held.end)
        return writer

    def append(self, snapshot: RunState, buffers: Buffers, counts: list[int]) -> None:
        """Save a snapshot at which the chains have `counts` draws."""
        content, arrays, digests = self._compose(snapshot, buffers, counts)
        self._log.append(content, arrays)
        self._written, self._digests = list(counts), digests

    def disown_draws(self) -> None:
        """Have the next snapshot start every chain from its first draw again."""
        self._written = [0] * len(self._written)

    def _compose(
        self, snapshot: RunState, buffers: Buffers, counts: list[int]
    ) -> tuple[dict[str, Any], Buffers, dict[str, bytes]]:
        digests = {name: _digest(array) for name, array in snapshot.arrays.items()}
        changed = (name for name, digest in digests.items() if digest != self._digests.get(name))
        arrays = {f"state/{name}": snapshot.arrays[name] for name in changed}
        for chain, (start, count) in enumerate(zip(self._written, counts)):
            for name, rows in buffers.items() if count > start else ():
                arrays[f"draws/{chain}/{name}"] = rows[chain, start:count]
        content = {
            "state": snapshot.state,
            "state_arrays": list(snapshot.arrays),
            "buffers": {name: [rows.dtype.str, list(rows.shape[2:])] for name, rows in buffers.items()},
            "starts": self._written,
            "counts": counts,
            "draws": snapshot.draws,
            "provenance": snapshot.provenance.to_plain(),
        }
        return encode(content), arrays, digests


def _digest(array: np.ndarray) -> bytes:
    return hashlib.sha256(f"{array.dtype.str}{array.shape}".encode() + array.tobytes()).digest()
