"""The buffers that draws are written into, and that Samples wrap without copying."""

import math

import numpy as np

from batlab.kernels.tasks import Buffers
from batlab.memory import memory_limit, size_text

_HEADROOM = 1.5  # the diagnostics need working space beside the draws


class Store:
    """Arrays of shape (chain, capacity, ...), of which each chain has filled the first `counts` rows."""

    def __init__(self, empty: Buffers) -> None:
        self.buffers = dict(empty)
        self.counts = [0] * len(empty["value"])
        self.bytes_per_draw = sum(len(b) * math.prod(b.shape[2:]) * b.itemsize for b in empty.values())

    @property
    def most_draws(self) -> int:
        """How many draws per chain fit in memory."""
        return int(memory_limit() / _HEADROOM / self.bytes_per_draw)

    def check_fit(self, draws: int) -> None:
        """Raise if this many draws per chain cannot be held."""
        if draws > self.most_draws:
            chains, _, columns = self.buffers["value"].shape
            raise MemoryError(
                f"{chains} x {draws:,} draws of {columns:,} parameters take "
                f"{size_text(draws * self.bytes_per_draw)}, and their diagnostics half as much again, but "
                f"this process can use {size_text(memory_limit())} of memory. Ask for fewer draws (at most "
                f"{self.most_draws:,} per chain fit); thin= covers as many steps while storing fewer."
            )

    def reserve(self, draws: int) -> None:
        """Make room for this many draws per chain. Views of the finished ones stay valid."""
        for name, old in self.buffers.items():
            if old.shape[1] < draws:
                new = np.empty((len(old), draws, *old.shape[2:]), old.dtype)  # pages are taken as written
                for chain, count in enumerate(self.counts):
                    new[chain, :count] = old[chain, :count]
                self.buffers[name] = new

    def unwritten(self, chain: int) -> Buffers:
        """The rows that a chain fills next."""
        count = self.counts[chain]
        return {name: buffer[chain, count:] for name, buffer in self.buffers.items()}

    def append(self, chain: int, rows: Buffers) -> int:
        """Copy in a chain's next draws, and return how many they are."""
        added = len(rows["value"])
        for name, free in self.unwritten(chain).items():
            free[:added] = rows[name]
        self.counts[chain] += added
        return added

    def first(self, draws: int) -> Buffers:
        """Views of the first draws of every chain."""
        return {name: buffer[:, :draws] for name, buffer in self.buffers.items()}
