"""The memory behind symbolic arrays that have views or are written to."""

from bisect import bisect_right
from typing import Any, Protocol

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node


class Redirect(Protocol):
    """What answers for a buffer whose contents a compiled loop holds."""

    def read(self, cells: np.ndarray) -> Node: ...

    def write(self, cells: np.ndarray, node: Node) -> None: ...


class Storage:
    """A flat buffer, each cell of which names an element of some node.

    A write only renames cells, so filling an array in a loop costs time in proportion to its length.
    """

    __slots__ = ("cells", "pieces", "redirect", "sources", "starts", "version")

    def __init__(self, node: Node) -> None:
        self.cells = np.arange(node.size)  # NumPy's views of this array say which arrays alias
        self.pieces, self.starts = [node], [0]
        self.sources = self.cells  # for each cell, a position in the pieces laid end to end
        self.version = 0
        self.redirect: Redirect | None = None

    def owns(self, cells: np.ndarray) -> bool:
        """Whether these cell numbers are a view of the buffer, and not a copy."""
        return isinstance(cells, np.ndarray) and cells.base is self.cells

    def read(self, cells: np.ndarray) -> Node:
        """The present contents of some cells, in their shape."""
        if self.redirect:
            return self.redirect.read(cells)
        if self.version == 0 or cells.size == 0:
            return B.gather(self.pieces[0], cells)
        sources = self.sources[cells]
        if cells.ndim == 0:
            k = bisect_right(self.starts, sources) - 1
            return B.gather(self.pieces[k], sources - self.starts[k])
        starts = np.array(self.starts)
        owners = np.searchsorted(starts, sources, side="right") - 1
        used = np.flatnonzero(np.bincount(owners.ravel()))
        pieces = [self.pieces[k] for k in used]
        new_starts = np.zeros_like(starts)
        new_starts[used] = np.cumsum([0] + [piece.size for piece in pieces[:-1]])
        whole = pieces[0] if len(pieces) == 1 else B.concatenate(pieces)
        return B.gather(whole, sources + (new_starts - starts)[owners])

    def write(self, cells: np.ndarray, node: Node) -> None:
        """Assign a node, broadcast as NumPy would, to some cells."""
        if cells.size == 0:
            return
        if self.redirect:
            self.version += 1
            return self.redirect.write(cells, node)
        if self.version == 0:
            self.sources = self.cells.copy()
        start = self.starts[-1] + self.pieces[-1].size
        self.sources[cells] = np.arange(start, start + node.size).reshape(node.shape) if node.shape else start
        self.pieces.append(node)
        self.starts.append(start)
        self.version += 1

    def saved(self) -> tuple[Any, ...]:
        """The present contents, for `restore`."""
        return list(self.pieces), list(self.starts), self.sources.copy(), self.redirect

    def restore(self, saved: tuple[Any, ...]) -> None:
        pieces, starts, sources, self.redirect = saved
        self.pieces, self.starts, self.sources = list(pieces), list(starts), sources.copy()
        self.version += 1
