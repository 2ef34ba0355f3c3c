"""A prior's unbounded coordinates: the maps to and from the user's values, and draws."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from batlab.compiler.runtime.native import Native
from batlab.errors import ModelError
from batlab.model.calling import Prepare
from batlab.model.distributions.bounded import PERIOD
from batlab.model.prior.centring import Centring, fit_centring
from batlab.model.prior.code import run_routine
from batlab.model.prior.frozen import FrozenPrior
from batlab.model.prior.hierarchy import describe, invalid_draw, running_model
from batlab.model.prior.spaces import UnboundedSpace, UserSpace
from batlab.model.prior.unit_cube import UnitCube

_FEW = 16  # rows for which plain Python is quicker than compiling
_CENTRING_DRAWS = 400
_NUDGE, _ROUND_TRIP_ERROR = 1e-3, 1e-8
_EDGE = 36.0  # the z that stands for a value on its bound: a distance of one rounding error


class UnboundedPrior:
    """A point `z` has `dimension` unbounded coordinates, in which the prior has a spread of about one.

    Attributes
    ----------
    periods, discrete : ndarray
        For each coordinate, its period (0 unless it is circular), and whether it stands for a whole number.
    proper_prior : bool
        Whether the prior integrates to one, so that it has draws and the model has an evidence.
    centring : ndarray
        The state of partial centring. Zeros are non-centred.
    """

    def __init__(self, prior: FrozenPrior, centring: np.ndarray | None = None) -> None:
        self._prior, self._hierarchy = prior, prior.hierarchy
        self.layout, self.dimension = prior.hierarchy.layout, prior.hierarchy.dimension
        self.periods = PERIOD * prior.hierarchy.by_coordinate("_circular")
        self.discrete = prior.hierarchy.by_coordinate("_discrete")
        self.proper_prior = all(dist._proper for dist in prior.hierarchy.distributions.values())
        self._space = UnboundedSpace(prior.hierarchy, centring)
        self.centring, self._code = self._space.centring, prior.code(self._space)

    @property
    def constrain(self) -> Native:
        """From z to [log-prior in the user's coordinates, every column of the layout...]."""
        return self._code.constrain

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest value of each column; infinite where that depends on other entries."""
        seen = []
        for z in self._prior.probes:
            ends = np.repeat([[-np.inf], [np.inf]], self.layout.size, axis=1)
            with running_model():
                for name, (dist, _) in UnboundedSpace(self._hierarchy).conditionals(z).items():
                    support = [np.broadcast_to(end, dist.shape).ravel() for end in dist._support]
                    ends[:, self.layout.slices[name]] = support
            seen.append(ends)
        low, high = np.where(np.all(np.equal(seen, seen[0]), axis=0), seen[0], [[-np.inf], [np.inf]])
        return low, high

    def _batch(self, native: Native, z: np.ndarray) -> np.ndarray:
        z = np.atleast_2d(z)
        status, done, out = native.batch(z)
        if status:
            raise self.failure(z[done])
        return out

    def to_user(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The layout's columns for each row, and the log-prior there."""
        out = self._batch(self.constrain, z)
        return out[:, 1:], out[:, 0]

    def to_unbounded(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The z of each row of columns, and the log-Jacobian to add to the user's log-density."""
        values = np.atleast_2d(np.asarray(values, dtype=float))
        if len(values) > _FEW:
            status, done, z = self._leave.batch(values)
            if status:
                raise UnboundedPrior.failure(self, values[done])
            z = np.nan_to_num(z, copy=False, nan=np.nan, posinf=_EDGE, neginf=-_EDGE)
            return z, self.log_jacobian(z)
        z = np.array([run_routine(self._space.leave, row) for row in values]).reshape(-1, self.dimension)
        z = np.nan_to_num(z, nan=np.nan, posinf=_EDGE, neginf=-_EDGE)
        return z, np.array([run_routine(self._code.only_log_jacobian, row)[0] for row in z])

    def survives_round_trip(self, z: np.ndarray) -> np.ndarray:
        """For each row, whether the user's values pin z down. They do not where they underflow or round.

        The row itself may have come from such values, so this looks to either side of it.
        """
        z = np.atleast_2d(z)
        nudge = _NUDGE * np.random.default_rng(0).uniform(0.5, 1, z.shape)
        sides = np.vstack([z + nudge, z - nudge])
        error = np.abs(self.to_unbounded(self.to_user(sides)[0])[0] - sides)
        return np.all(error.reshape(2, *z.shape) < _ROUND_TRIP_ERROR, axis=(0, 2))

    def log_jacobian(self, z: np.ndarray) -> np.ndarray:
        """For each row, the log-Jacobian of the map to the user's values."""
        return self._batch(self._code.log_jacobian, z)[:, 0]

    @cached_property
    def _leave(self) -> Native:
        return self._code.native(self._space.leave, self.layout.size, self.dimension)

    def from_point(self, point: Mapping[str, Any]) -> np.ndarray:
        """The z of a point in the user's coordinates."""
        hierarchy = self._hierarchy
        whole, log_prior, _ = UserSpace(hierarchy).evaluate(hierarchy.free_vector(point))
        z = self.to_unbounded(np.concatenate([np.ravel(value) for value in whole.values()]))[0][0]
        outside = [name for name, part in hierarchy.z_slices.items() if np.isnan(z[part]).any()]
        if outside or not log_prior > -np.inf:
            which = f" of {outside[0]!r}" if outside else ""
            raise ModelError(f"The point {self._as_text(whole)} is outside the support of the prior{which}.")
        return z

    def sample_prior(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.from_unit_cube(rng.random((n, self.dimension)))

    def require_valid(self, z: np.ndarray) -> None:
        """Raise ModelError if one of these prior draws comes from a distribution with invalid parameters."""
        if self._hierarchy.has_functions:
            invalid = np.flatnonzero(np.isnan(self._batch(self._code.forward, z)[:, 0]))
            if len(invalid):
                raise invalid_draw(self.describe(z[invalid[0]]))

    def from_unit_cube(self, cube: np.ndarray) -> np.ndarray:
        """The z for each row; uniform rows give draws from the prior."""
        if self.centring.any():
            plain = UnboundedPrior(self._prior)
            return self.to_unbounded(plain.to_user(plain.from_unit_cube(cube))[0])[0]
        return self._code.once("unit cube", lambda: UnitCube(self._space, self._code))(np.atleast_2d(cube))

    def describe(self, z: np.ndarray) -> str:
        """The free parameters at z, as "a=1.2, b=..."."""
        try:
            return self._as_text(self._space.evaluate(np.asarray(z, dtype=float)).point)
        except Exception:  # the prior's own function is what fails
            return f"the unbounded coordinates {np.asarray(z).tolist()}"

    def _as_text(self, point: Mapping[str, Any]) -> str:
        return describe({name: point[name] for name in self._hierarchy.free})

    def failure(self, z: np.ndarray) -> BaseException:
        """The error to raise when a Native reports a failure at z."""
        return self._code.failures.at(z) or ModelError("The prior failed.")

    def suggest_centring(self, z: np.ndarray) -> np.ndarray | None:
        """A centring that suits these posterior draws better than the present one, if there is one."""
        if not self.centring.size or len(z) < 30:
            return None

        def locations(vector: Any, prepare: Prepare) -> list[Any]:
            found = self._space.conditionals(vector, prepare)
            centred = (found[name] for name in self._hierarchy.centred)
            parts = [(noise, dist.mu, dist.sigma) for dist, noise in centred]
            return [np.broadcast_to(part[kind], np.shape(part[0])) for kind in range(3) for part in parts]

        count = self.centring.size // 2
        thinned = z[:: -(-len(z) // _CENTRING_DRAWS)]
        status, _, out = self._code.native(locations, self.dimension, 3 * count).batch(thinned)
        if status or not np.isfinite(out).all():
            return None
        with np.errstate(all="ignore"):
            noise, mu, sigma = np.split(out, 3, axis=1)
            best = fit_centring(noise, mu, sigma, Centring(*self.centring.reshape(2, -1)))
        return None if best is None else np.concatenate(best)
