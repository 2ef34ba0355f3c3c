"""A weighted mixture of distributions."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.model.distributions.base import Distribution, Shape
from batlab.model.distributions.formulas import Array, choose, is_symbolic, shape_of
from batlab.model.distributions.from_scipy import require_distribution
from batlab.model.distributions.multivariate import Shares


class Mixture(Distribution):
    """One of `dists`, chosen with probability proportional to `weights` (by default, equal)."""

    _parameters = ("dists", "weights")

    def __init__(self, dists: Iterable[Any], weights: Any = None, *, shape: Shape = None) -> None:
        self.dists = [require_distribution(dist, "Mixture") for dist in dists]
        kinds = {(dist._event_ndim, dist._discrete, dist._simplex) for dist in self.dists}
        if len(kinds) != 1:
            raise ModelError(
                "Mixture needs one or more distributions of one kind: all continuous or all of counts, "
                "and all of numbers or all of vectors."
            )
        self._event_ndim, self._discrete, self._simplex = kinds.pop()
        self._elementwise = not self._event_ndim and all(dist._elementwise for dist in self.dists)
        given = self._read("weights", np.ones(len(self.dists)) if weights is None else weights)
        if shape_of(given)[-1:] != (len(self.dists),):
            raise ModelError(f"Mixture has {len(self.dists)} dists but weights of shape {shape_of(given)}.")
        whole = np.sum(given, axis=-1)
        with np.errstate(all="ignore"):
            self.weights = [given[..., index] / whole for index in range(len(self.dists))]
        self._set_shape(shape, shape_of(whole) + (1,) * self._event_ndim, *(d.shape for d in self.dists))
        self._require(np.logical_and(np.min(given, axis=-1) >= 0, whole > 0), "weights must not be negative")
        for dist in self.dists:
            self._require(dist._valid, "each of dists must be valid")

    @property
    def _support(self) -> tuple[Array, Array]:
        lows, highs = zip(*(dist._support for dist in self.dists))
        return _wider(np.minimum, lows), _wider(np.maximum, highs)

    def _logpdf(self, x: Array) -> Array:
        return reduce(np.logaddexp, [np.log(w) + d._logpdf(x) for w, d in zip(self.weights, self.dists)])

    def _typical(self) -> tuple[Array, Array]:
        typical = [(dist if self._fixed else dist._as_conditional())._typical() for dist in self.dists]
        weights = [w[..., None] if self._event_ndim and shape_of(w) else w for w in self.weights]
        centre = sum(w * middle for w, (middle, _) in zip(weights, typical))
        widths = (w * (width + np.abs(middle - centre)) for w, (middle, width) in zip(weights, typical))
        return centre, sum(widths)

    def _bijection(self) -> Any:
        return Shares(self.shape[-1]) if self._simplex else super()._bijection()

    def _log_mass(self, low: Array | None, high: Array | None) -> Array:
        return reduce(np.logaddexp, self._log_masses(low, high))

    def _log_masses(self, low: Array | None, high: Array | None) -> list[Array]:
        masses = [dist._log_mass(*_within(dist, low, high)) for dist in self.dists]
        return [np.log(weight) + mass for weight, mass in zip(self.weights, masses)]

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        if not self._event_ndim:
            index, rest = choose(np.stack(np.broadcast_arrays(*self.weights), axis=-1), u)
            return _pick(index, [dist._quantile(rest) for dist in self.dists])
        index, first = choose(np.stack(np.broadcast_arrays(*self.weights), axis=-1), u[..., 0])
        rest = np.concatenate([first[..., None], u[..., 1:]], axis=-1)
        return _pick(index[..., None], [dist._quantile(rest) for dist in self.dists])

    def _quantile_between(self, u: np.ndarray, low: Array | None, high: Array | None) -> np.ndarray:
        masses = np.stack(np.broadcast_arrays(*self._log_masses(low, high)), axis=-1)
        index, rest = choose(np.exp(masses - masses.max(axis=-1, keepdims=True)), u)
        return _pick(index, [dist._quantile_between(rest, *_within(dist, low, high)) for dist in self.dists])


def _pick(index: np.ndarray, options: list[np.ndarray]) -> np.ndarray:
    return np.select([index == number for number in range(len(options))], options)


def _within(dist: Distribution, low: Array | None, high: Array | None) -> list[Array | None]:
    return [None if limit is None else np.clip(limit, *dist._support) for limit in (low, high)]


def _wider(pick: Any, ends: tuple[Array, ...]) -> Array:
    infinite = [end for end in ends if not is_symbolic(end) and np.isinf(end).all()]
    return infinite[0] if infinite else reduce(pick, ends)
