"""A Gaussian copula over tabulated marginals: the distribution that `Samples.as_prior` returns."""

import math
from collections.abc import KeysView
from typing import Any

import numpy as np

from batlab.model.calling import Call
from batlab.model.distributions.base import Distribution, Mapped
from batlab.model.distributions.formulas import Array, look_up, numeric, outside_is_zero, shape_of, special
from batlab.model.distributions.multivariate import MvNormal
from batlab.model.layout import Entry
from batlab.model.names import suggest


class NormalScores:
    """The map between one entry and its normal scores, which lie along a last axis.

    `bijection` takes each element off its bounds, and a table of (score, value) pairs does the rest.
    """

    def __init__(self, entry: Entry, bijection: Any, tables: list[tuple[np.ndarray, np.ndarray]]) -> None:
        self.entry, self.bijection, self.tables = entry, bijection, tables

    def value(self, scores: Array) -> tuple[Array, Array]:
        """The entry, flat, and the log-Jacobian."""
        free, log_slope = [], 0.0
        for column, (knots, values) in enumerate(self.tables):
            free.append(np.interp(scores[..., column], knots, values))
            piece = np.searchsorted(knots[1:-1], scores[..., column])
            log_slope = log_slope + look_up(np.log(np.diff(values) / np.diff(knots)), piece)
        x, log_jacobian = self.bijection.forward(np.stack(free, axis=-1))
        return x, log_slope + np.sum(log_jacobian, axis=-1)

    def scores(self, flat: Array) -> Array:
        free = self.bijection.inverse(flat)
        columns = [np.interp(free[..., i], values, knots) for i, (knots, values) in enumerate(self.tables)]
        return np.stack(columns, axis=-1)


class Copula(Distribution):
    """One entry in its own shape, or several as one flat vector, with jointly normal scores."""

    _standard_z = True
    _elementwise = False

    def __init__(self, parts: list[NormalScores], mean: Array, cov: np.ndarray) -> None:
        self._parts, self._normal = parts, MvNormal(mean, cov)
        self.shape = parts[0].entry.shape if len(parts) == 1 else (sum(part.entry.size for part in parts),)
        self._event_ndim = len(self.shape)
        self._simplex = len(parts) == 1 and parts[0].entry.simplex

    def __repr__(self) -> str:
        return f"Fitted({', '.join(part.entry.name for part in self._parts)})"

    @property
    def _z_shape(self) -> tuple[int, ...]:
        return self._normal.shape if self.shape else ()

    @property
    def _support(self) -> tuple[Array, Array]:
        ends = [np.broadcast_to(part.bijection.ends, (2, part.entry.size)) for part in self._parts]
        low, high = np.concatenate(ends, axis=1).reshape(2, *self.shape)
        return low, high

    def _scores(self, x: Array) -> Array:
        flat = x.reshape(*shape_of(x)[: x.ndim - len(self.shape)], math.prod(self.shape))
        pieces = _split(flat, [part.entry.size for part in self._parts])
        return np.concatenate([part.scores(piece) for part, piece in zip(self._parts, pieces)], axis=-1)

    def _values(self, scores: Array) -> tuple[Array, Array]:
        pieces = _split(scores, [len(part.tables) for part in self._parts])
        values, log_jacobians = zip(*(part.value(piece) for part, piece in zip(self._parts, pieces)))
        joined = np.concatenate(values, axis=-1).reshape((*scores.shape[:-1], *self.shape))[()]
        return joined, sum(log_jacobians)

    def _logpdf(self, x: Array) -> Array:
        scores, (low, high) = self._scores(x), self._support
        inside = np.all(np.logical_and(x > low, x < high), axis=tuple(range(-len(self.shape), 0)))
        return outside_is_zero(inside, self._normal._logpdf(scores) - self._values(scores)[1])

    def _tails(self, x: Array) -> tuple[Array, Array]:
        z = self._inverse(numeric(x))
        return special().ndtr(z), special().ndtr(-z)

    def _forward(self, z: Array) -> Mapped:
        vector = z if self.shape else numeric(z)[..., None]
        scores, log_density, log_determinant = self._normal._forward(vector)
        value, log_jacobian = self._values(scores)
        return Mapped(value, log_density, log_jacobian + log_determinant)

    def _inverse(self, x: Array) -> Array:
        z = self._normal._inverse(self._scores(x))
        return z if self.shape else z[..., 0][()]

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return special().ndtri(u)


class Fitted(Copula):
    """A distribution fitted to draws, and a mapping from their names to entries of a Prior.

    Each name maps to its distribution given the names before it, so together they keep the correlations.
    """

    def __init__(self, parts: list[NormalScores], correlation: np.ndarray) -> None:
        super().__init__(parts, np.zeros(len(correlation)), correlation)
        self._positions = {part.entry.name: index for index, part in enumerate(parts)}

    def keys(self) -> KeysView[str]:
        """The names of the fitted entries."""
        return self._positions.keys()

    def __getitem__(self, name: str) -> Any:
        if name not in self._positions:
            raise KeyError(f"{name!r} was not fitted. {suggest(name, self._positions)}")
        index = self._positions[name]
        conditional = Conditional(self._parts[: index + 1], self._normal.cov)
        return Call(conditional, tuple(self._positions)[:index]) if index else conditional()

    __iter__ = None  # not a sequence, in spite of __getitem__


class Conditional:
    """The distribution of the last of `parts`, as a function of the values of the others."""

    def __init__(self, parts: list[NormalScores], correlation: np.ndarray) -> None:
        *self.parents, self.part = parts
        known = sum(len(parent.tables) for parent in self.parents)
        own = slice(known, known + len(self.part.tables))
        self.slopes = np.linalg.solve(correlation[:known, :known], correlation[:known, own])
        cov = correlation[own, own] - correlation[own, :known] @ self.slopes
        self.cov = (cov + cov.T) / 2

    def __call__(self, *values: Array) -> Copula:
        scores = [parent.scores(np.ravel(value)) for parent, value in zip(self.parents, values)]
        return Copula([self.part], np.concatenate([np.empty(0), *scores]) @ self.slopes, self.cov)


def _split(flat: Array, sizes: list[int]) -> list[Array]:
    ends = np.cumsum(sizes).tolist()
    return [flat[..., end - size : end] for size, end in zip(sizes, ends)]
