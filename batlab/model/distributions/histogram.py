"""A piecewise constant density, in one or more dimensions."""

from functools import reduce
from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.model.distributions.base import Shape
from batlab.model.distributions.formulas import Array, choose, is_symbolic, look_up, outside_is_zero, shape_of
from batlab.model.distributions.multivariate import Vector


class Histogram(Vector):
    """The distribution that gives each bin a probability proportional to its count.

    ``Histogram(*np.histogram(x))`` is univariate, and ``Histogram(*np.histogramdd(points))`` is a
    distribution of vectors. Pass counts, not densities: they differ where bins differ in width.
    """

    _parameters = ("counts", "edges")

    def __init__(self, counts: Any, edges: Any = None, *more_edges: Any, shape: Shape = None) -> None:
        if edges is None and isinstance(counts, tuple) and len(counts) >= 2:
            counts, edges, more_edges = counts[0], counts[1], counts[2:]
        edges = (edges, *more_edges) if more_edges else edges  # as np.histogram2d gives them
        self.counts = self._read("counts", counts)
        nested = isinstance(edges, list | tuple | np.ndarray) and len(edges) > 0 and np.ndim(edges[0]) > 0
        self.edges = [self._read("edges", axis) for axis in (edges if nested else [edges])]
        if is_symbolic(*self.edges) or any(np.ndim(a) != 1 or np.any(np.diff(a) <= 0) for a in self.edges):
            raise ModelError("Histogram's edges must be fixed, increasing numbers.")
        bins = tuple(len(axis) - 1 for axis in self.edges)
        if shape_of(self.counts) != bins or not all(bins):
            raise ModelError(
                f"Histogram's counts have shape {shape_of(self.counts)}, but its edges make {bins} bins."
            )
        self._event_ndim = int(len(bins) > 1)
        if self._event_ndim:
            self._set_vector_shape(shape, (len(bins),))
        else:
            self._set_shape(shape)
        whole = np.sum(self.counts)
        self._require(
            np.logical_and(np.min(self.counts) >= 0, whole > 0), "counts must not be negative, or all zero"
        )
        self._masses = self.counts.ravel() / whole
        self._log_volumes = reduce(np.add.outer, [np.log(np.diff(axis)) for axis in self.edges]).ravel()

    def _vector(self, parts: list[Any]) -> Array:
        return np.stack(parts, axis=-1) if self._event_ndim else parts[0]

    def _axes(self, x: Array) -> list[Array]:
        return [x[..., axis] for axis in range(len(self.edges))] if self._event_ndim else [x]

    @property
    def _support(self) -> tuple[Array, Array]:
        return self._vector([axis[0] for axis in self.edges]), self._vector([axis[-1] for axis in self.edges])

    def _typical(self) -> tuple[Array, Array]:
        low, high = self._support
        return (low + high) / 2, high - low

    def _logpdf(self, x: Array) -> Array:
        if self._event_ndim:
            self._check_length(x)
        cell, inside = 0, True
        for edges, part in zip(self.edges, self._axes(x)):
            inner = np.searchsorted(edges[1:-1], part, side="right") if len(edges) > 2 else 0
            cell = cell * (len(edges) - 1) + inner
            inside = np.logical_and(inside, np.logical_and(part >= edges[0], part <= edges[-1]))
        return outside_is_zero(inside, look_up(np.log(self._masses) - self._log_volumes, cell))

    def _tails(self, x: Array) -> tuple[Array, Array]:
        cumulative = np.concatenate([np.zeros(1), np.cumsum(self._masses)])
        below = np.interp(x, self.edges[0], cumulative)
        return below, cumulative[-1] - below

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        first, *others = self._axes(u)
        cell, first = choose(self._masses, np.minimum(first, 1 - 2.0**-53))
        indices = np.unravel_index(cell, [len(axis) - 1 for axis in self.edges])
        parts = zip(self.edges, indices, [first, *others])
        return self._vector([edges[index] + np.diff(edges)[index] * part for edges, index, part in parts])
