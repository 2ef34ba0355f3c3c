"""The two coordinate systems of a model: the user's own, and the unbounded one that samplers move in.

Their methods run on one flat vector, of numbers or symbolic.
"""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from batlab.model.calling import Prepare, unchanged
from batlab.model.distributions.base import Distribution
from batlab.model.distributions.formulas import Array, held_constant, is_symbolic, total
from batlab.model.distributions.location_scale import LocationScale
from batlab.model.layout import consecutive
from batlab.model.prior.centring import Centring
from batlab.model.prior.hierarchy import Hierarchy, running_model, take


class Position(NamedTuple):
    point: dict[str, Any]
    log_base: Array  # the log-prior in the space's own coordinates, so with the Jacobian
    log_prior: Array  # in the user's coordinates


class Space:
    size: int
    centring = np.empty(0)
    skips_impossible: bool  # whether the likelihood is left uncalled where the prior is zero or NaN

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy = hierarchy

    def enter(self, vector: Array, prepare: Prepare = unchanged, skip: Collection[str] = ()) -> Position:
        raise NotImplementedError

    def evaluate(self, vector: np.ndarray) -> Position:
        with running_model():
            return self.enter(vector)


class UserSpace(Space):
    """The free entries' values, end to end."""

    skips_impossible = False

    def __init__(self, hierarchy: Hierarchy) -> None:
        super().__init__(hierarchy)
        self.size = len(hierarchy.layout.columns("free"))

    def enter(self, vector: Array, prepare: Prepare = unchanged, skip: Collection[str] = ()) -> Position:
        terms = []

        def visit(name: str, distribution: Distribution) -> Array:
            x = take(vector, self.hierarchy.x_slices[name], distribution.shape)
            terms.append(total(distribution.logpdf(x), distribution._batch_shape))
            return x

        point = self.hierarchy.walk(visit, prepare, skip)
        log_prior = sum(terms, 0.0)
        if not is_symbolic(*terms) and -np.inf in terms:  # an impossible parent can make its child NaN
            log_prior = -np.inf
        return Position(point, log_prior, log_prior)


class UnboundedSpace(Space):
    """Each free entry through its distribution's bijection.

    `centring` holds all sharpnesses and then all anchors. A symbolic vector carries it at its end, so that
    one piece of machine code serves every centring.
    """

    skips_impossible = True

    def __init__(self, hierarchy: Hierarchy, centring: np.ndarray | None = None) -> None:
        super().__init__(hierarchy)
        self.size, self._centred = hierarchy.dimension, consecutive(hierarchy.centred)
        count = sum(part.stop - part.start for part in self._centred.values())
        self.centring = np.zeros(2 * count) if centring is None else centring

    def _centring(self, name: str, distribution: Any, vector: Array) -> Centring | None:
        if name not in self._centred or not isinstance(distribution, LocationScale):
            return None
        if is_symbolic(vector):
            both = vector[-self.centring.size :]
        elif self.centring.any():
            both = self.centring
        else:
            return None
        halves = (take(half, self._centred[name], distribution.shape) for half in both.reshape(2, -1))
        return Centring(*map(held_constant, halves))

    def _coordinates(self, name: str, distribution: Any, vector: Array) -> tuple[Array, Array | None]:
        """The input of the distribution's bijection, and the log-Jacobian of any centring."""
        z = take(vector, self.hierarchy.z_slices[name], distribution._z_shape)
        centring = self._centring(name, distribution, vector)
        return (z, None) if centring is None else centring.forward(z, distribution.mu, distribution.sigma)

    def enter(self, vector: Array, prepare: Prepare = unchanged, skip: Collection[str] = ()) -> Position:
        base, prior = [], []
        stacked: dict[str, Array] = {}

        def forward(distribution: Distribution, z: Array, log_shrink: Array | None = None) -> Array:
            value, log_density, log_jacobian = distribution._forward(z)
            shape = distribution._batch_shape
            prior.append(total(log_density - log_jacobian, shape))
            summed = total(log_density if log_shrink is None else log_density + log_shrink, shape)
            valid = distribution._valid
            base.append(summed if valid is True else np.where(np.all(valid), summed, np.nan)[()])
            return value

        def visit(name: str, distribution: Distribution) -> Array:
            if name in stacked:
                return stacked[name]
            return forward(distribution, *self._coordinates(name, distribution, vector))

        for names, together in self.hierarchy.stacks:
            places = np.array([self.hierarchy.z_slices[name].start for name in names])
            stacked.update(zip(names, forward(together, vector[places])))
        return Position(self.hierarchy.walk(visit, prepare, skip), sum(base, 0.0), sum(prior, 0.0))

    def leave(self, columns: Array, prepare: Prepare = unchanged) -> list[Array]:
        """The parts of z for one row of the layout."""
        parts = {}

        def visit(name: str, distribution: Any) -> Array:
            x = take(columns, self.hierarchy.layout.slices[name], distribution.shape)
            z, centring = distribution._inverse(x), self._centring(name, distribution, columns)
            parts[name] = z if centring is None else centring.inverse(z, distribution.mu, distribution.sigma)
            return x

        self.hierarchy.walk(visit, prepare, self.hierarchy.only_reported())
        return [parts[name] for name in self.hierarchy.free]

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The z for one point of the unit cube."""
        z = np.empty(self.size)

        def visit(name: str, distribution: Any) -> Array:
            part, centring = self.hierarchy.z_slices[name], self._centring(name, distribution, u)
            noise = distribution._z_quantile(np.asarray(take(u, part, distribution._z_shape)))
            own = noise if centring is None else centring.inverse(noise, distribution.mu, distribution.sigma)
            z[part] = np.ravel(own)
            return distribution._forward(noise).value

        with running_model():
            self.hierarchy.walk(visit, skip=self.hierarchy.only_reported())
        return z

    def conditionals(self, vector: Array, prepare: Prepare = unchanged) -> dict[str, tuple[Any, Array]]:
        """Each free entry's distribution given its parents, and the input of its bijection."""
        found = {}

        def visit(name: str, distribution: Distribution) -> Array:
            z = self._coordinates(name, distribution, vector)[0]
            found[name] = distribution, z
            return distribution._forward(z).value

        self.hierarchy.walk(visit, prepare, self.hierarchy.only_reported())
        return found
