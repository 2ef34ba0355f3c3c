"""The last whole snapshot in a checkpoint, and its draws as Samples."""

import operator
from pathlib import Path
from typing import Any

import numpy as np

from batlab.errors import FileFormatError
from batlab.io.checkpoint.log import Stored, read_records
from batlab.io.encoding import decode, numeric_type
from batlab.io.record import damage_reported, recorded_layout
from batlab.model.layout import Layout
from batlab.numerics.weights import from_logs
from batlab.results import Provenance, Samples

Buffers = dict[str, np.ndarray]


def samples_from_buffers(
    layout: Layout, buffers: Buffers, provenance: Provenance, burn_in: Samples | None = None
) -> Samples:
    """Samples around "value", "log_density", perhaps "log_weight", and statistics by any other names."""
    statistics = dict(buffers)
    values, log_density, weight = statistics.pop("value"), statistics.pop("log_density"), None
    if (log_weight := statistics.pop("log_weight", None)) is not None:
        weight = from_logs(log_weight)
    return Samples(
        layout,
        values,
        log_density=log_density,
        weight=weight,
        statistics=statistics,
        provenance=provenance,
        burn_in=burn_in,
    )


class Checkpoint:
    """The last whole snapshot in a file. Arrays are read when asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.state_arrays: dict[str, Stored] = {}
        self._pieces: list[tuple[str, int, int, Stored]] = []  # of draws: buffer, chain, first row
        self.counts: list[int] = []
        self._kinds: dict[str, Any] = {}  # the type and row shape of each buffer
        with path.open("rb") as file, damage_reported(path):
            records = read_records(file, path)
            first, last = next(records, None), None
            for last in records:
                self._take_in(last.content, last.arrays)
            if first is None or last is None:
                raise FileFormatError(f"The checkpoint {path} is truncated: it ends before its first state.")
            self.run, self.snapshot, self.end = decode(first.content), decode(last.content), last.end
            self.state: dict[str, Any] = self.snapshot["state"]
            self.algorithm, self.layout = self.run["algorithm"], recorded_layout(self.run)

    def read_state_arrays(self) -> dict[str, np.ndarray]:
        with self.path.open("rb") as file:
            return {name: stored.read(file) for name, stored in self.state_arrays.items()}

    def read_draws(self, buffers: Buffers) -> None:
        """Fill (chain, draw, ...) buffers with as many draws as they have room for."""
        with self.path.open("rb") as file, damage_reported(self.path):
            for name, chain, start, stored in self._pieces:
                rows = buffers[name][chain, start : start + stored.shape[0]]
                if rows.dtype != stored.dtype or rows.shape[1:] != stored.shape[1:]:
                    raise ValueError(f"the draws of {name!r} have the wrong type or shape")
                stored.read(file, rows)

    def _take_in(self, snapshot: dict[str, Any], arrays: dict[str, Stored]) -> None:
        self.state_arrays = {
            name: arrays.get(f"state/{name}") or self.state_arrays[name] for name in snapshot["state_arrays"]
        }
        starts, counts = snapshot["starts"], snapshot["counts"]
        if not any(starts):
            self._pieces.clear()
        elif starts != self.counts or snapshot["buffers"] != self._kinds:
            raise ValueError("a snapshot does not follow on from the one before")
        self.counts, self._kinds = [operator.index(count) for count in counts], snapshot["buffers"]
        for chain, (start, count) in enumerate(zip(starts, counts, strict=True)):
            for name, (code, tail) in self._kinds.items() if count != start else ():
                stored = arrays[f"draws/{chain}/{name}"]
                if (stored.dtype, stored.shape) != (numeric_type(code), (count - start, *tail)):
                    raise ValueError(f"draws of chain {chain} are missing")
                self._pieces.append((name, chain, start, stored))
