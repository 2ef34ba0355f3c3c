"""What the records of a checkpoint hold, and how they make Samples. See docs/runs.md."""

import dataclasses
import hashlib
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import batlab
from batlab.errors import FileFormatError, ModelError
from batlab.io.assembly import require_memory
from batlab.io.checkpoint.log import Log, Stored, is_checkpoint, read_records
from batlab.io.encoding import decode, encode, numeric_type
from batlab.io.record import recorded_layout
from batlab.model.layout import Layout
from batlab.results import Provenance, Samples

__all__ = ["Checkpoint", "Moment", "Writer", "is_checkpoint", "load_checkpoint", "samples_from_buffers"]

Buffers = dict[str, np.ndarray]
_PROVENANCE = ("independent", "partial", "doubts", "notes", "metadata")


class Moment(NamedTuple):
    """A run at one instant, apart from its draws."""

    state: dict[str, Any]
    arrays: dict[str, np.ndarray]
    draws: int  # finished in every chain
    layout: Layout
    provenance: Provenance


def samples_from_buffers(layout: Layout, buffers: Buffers, provenance: Provenance) -> Samples:
    """Samples around "value", "log_density", perhaps "log_weight", and statistics by any other names."""
    statistics = dict(buffers)
    values, log_density, weight = statistics.pop("value"), statistics.pop("log_density"), None
    if (log_weight := statistics.pop("log_weight", None)) is not None:
        largest = log_weight.max(initial=-np.inf)
        weight = log_weight - (largest if largest > -np.inf else 0.0)
        with np.errstate(under="ignore"):
            np.exp(weight, out=weight)
    return Samples(
        layout, values, log_density=log_density, weight=weight, statistics=statistics, provenance=provenance
    )


@contextmanager
def damage_as_format_error(path: Path) -> Iterator[None]:
    """Turn the errors of records that pass their checksums but make no sense into a FileFormatError."""
    try:
        yield
    except (FileFormatError, ModelError):
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise FileFormatError(f"The checkpoint {path} is damaged: {error!r}.") from error


class Checkpoint:
    """The last whole moment in a file. Arrays are read when asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.state_arrays: dict[str, Stored] = {}
        self._pieces: list[tuple[str, int, int, Stored]] = []  # of draws: buffer, chain, first row
        with path.open("rb") as file, damage_as_format_error(path):
            records = read_records(file, path)
            first, last = next(records, None), None
            for last in records:
                self._take_in(last.content, last.arrays)
            if first is None or last is None:
                raise FileFormatError(f"The checkpoint {path} is truncated: it ends before its first state.")
            self.run, self.moment, self.end = decode(first.content), decode(last.content), last.end
            self.state: dict[str, Any] = self.moment["state"]
            self.counts: list[int] = self.moment["counts"]
            self.algorithm, self.layout = self.run["algorithm"], recorded_layout(self.run)

    def read_state_arrays(self) -> dict[str, np.ndarray]:
        with self.path.open("rb") as file:
            return {name: stored.read(file) for name, stored in self.state_arrays.items()}

    def read_draws(self, buffers: Buffers) -> None:
        """Fill (chain, draw, ...) buffers with as many draws as they have room for."""
        with self.path.open("rb") as file, damage_as_format_error(self.path):
            for name, chain, start, stored in self._pieces:
                rows = buffers[name][chain, start : start + stored.shape[0]]
                if rows.dtype != stored.dtype or rows.shape[1:] != stored.shape[1:]:
                    raise ValueError(f"the draws of {name!r} have the wrong type or shape")
                stored.read(file, rows)

    def _take_in(self, moment: dict[str, Any], arrays: dict[str, Stored]) -> None:
        self.state_arrays = {
            name: arrays.get(f"state/{name}") or self.state_arrays[name] for name in moment["state_arrays"]
        }
        if not any(moment["starts"]):
            self._pieces.clear()
        for chain, (start, count) in enumerate(zip(moment["starts"], moment["counts"], strict=True)):
            for name in moment["buffers"] if count != start else ():
                stored = arrays[f"draws/{chain}/{name}"]
                if stored.shape[0] != count - start:
                    raise ValueError(f"draws of chain {chain} are missing")
                self._pieces.append((name, chain, start, stored))


def load_checkpoint(path: str | os.PathLike[str]) -> Samples:
    """The draws that every chain had finished at the last save."""
    held = Checkpoint(Path(path))
    with damage_as_format_error(held.path):
        shape = (len(held.counts), min(held.moment["draws"], *held.counts))
        kinds = held.moment["buffers"]
        numbers = math.prod(shape) * sum(math.prod(tail) for _, tail in kinds.values())
        require_memory(numbers, held.path, "Open it on a larger machine, or sample again with thin=.")
        buffers = {
            name: np.empty((*shape, *tail), numeric_type(code)) for name, (code, tail) in kinds.items()
        }
        held.read_draws(buffers)
        known = {name: held.moment["provenance"][name] for name in _PROVENANCE}
        provenance = Provenance(held.algorithm, held.run["options"]["seed"], exact_density=True, **known)
        return samples_from_buffers(held.layout, buffers, provenance)


class Writer:
    """Appends moments: the draws that are new, and the state's arrays that have changed."""

    def __init__(self, written: list[int]) -> None:
        self._log: Log
        self._written = written
        self._digests: dict[str, bytes] = {}

    @classmethod
    def create(cls, path: Path, run: dict[str, Any], moment: Moment, buffers: Buffers) -> "Writer":
        """Begin a checkpoint with what never changes in a run, and a first moment with no draws."""
        writer = cls([0] * len(buffers["value"]))
        run = run | {
            "batlab": batlab.__version__,
            "algorithm": moment.provenance.algorithm,
            "entries": [dataclasses.asdict(entry) for entry in moment.layout.entries],
        }
        content, arrays, writer._digests = writer._compose(moment, buffers, writer._written)
        writer._log = Log.create(path, [(encode(run), {}), (content, arrays)])
        return writer

    @classmethod
    def take_over(cls, held: Checkpoint) -> "Writer":
        """Go on from a checkpoint's last whole moment."""
        writer = cls(list(held.counts))
        writer._log = Log(held.path, held.end)
        return writer

    def append(self, moment: Moment, buffers: Buffers, counts: list[int]) -> None:
        """Save a moment at which the chains have `counts` draws."""
        content, arrays, digests = self._compose(moment, buffers, counts)
        self._log.append(content, arrays)
        self._written, self._digests = list(counts), digests

    def disown_draws(self) -> None:
        """Have the next moment start every chain from its first draw again."""
        self._written = [0] * len(self._written)

    def _compose(
        self, moment: Moment, buffers: Buffers, counts: list[int]
    ) -> tuple[dict[str, Any], Buffers, dict[str, bytes]]:
        digests = {name: _digest(array) for name, array in moment.arrays.items()}
        arrays = {
            f"state/{name}": a
            for name, a in moment.arrays.items()
            if digests[name] != self._digests.get(name)
        }
        for chain, (start, count) in enumerate(zip(self._written, counts)):
            if count > start:
                arrays |= {
                    f"draws/{chain}/{name}": rows[chain, start:count] for name, rows in buffers.items()
                }
        content = {
            "state": moment.state,
            "state_arrays": list(moment.arrays),
            "buffers": {name: [rows.dtype.str, list(rows.shape[2:])] for name, rows in buffers.items()},
            "starts": self._written,
            "counts": counts,
            "draws": moment.draws,
            "provenance": {name: getattr(moment.provenance, name) for name in _PROVENANCE},
        }
        return encode(content), arrays, digests


def _digest(array: np.ndarray) -> bytes:
    return hashlib.sha256(f"{array.dtype.str}{array.shape}".encode() + array.tobytes()).digest()
