"""A log-density on unbounded space behind C function pointers, with maps to and from the user's values."""

import dataclasses
import pickle
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from batlab.compiler.native import Native
from batlab.errors import ModelError
from batlab.model.agreement import ask, close, disagreement, prior_agrees
from batlab.model.backends.plain import PythonBackend
from batlab.model.backends.prior_code import PriorCode, run_routine
from batlab.model.bound import BoundModel, data_changed, drift_allowed
from batlab.model.calling import Prepare
from batlab.model.centring import Centring, fit_centring
from batlab.model.hierarchy import describe, invalid_draw, running_model
from batlab.model.likelihood import add_point
from batlab.model.spaces import UnboundedSpace, UserSpace
from batlab.model.unit_cube import UnitCube

_FEW = 16  # rows for which plain Python is quicker than compiling
_CENTRING_DRAWS = 400
_EDGE = 36.0  # the z that stands for a value on its bound: a distance of one rounding error


class Target:
    """What samplers, integrators and optimisers see of a model. It is immutable; `bind` makes one.

    A point `z` has `dimension` unbounded coordinates, in which the prior has a spread of about one.

    Attributes
    ----------
    backend : str
        "traced", "numba" or "python". It is for display: algorithms ask for the cost and the abilities.
    thread_safe : bool
        Whether several threads can evaluate the density at once.
    periods : ndarray
        For each coordinate 0, or the period of a circular one.
    fingerprint : str
        The same in every process; it changes with the model or its data.
    centring : ndarray
        The state of partial centring, to store and give back to `with_centring`. Zeros are non-centred.
    """

    def __init__(
        self,
        model: BoundModel,
        fingerprint: str,
        centring: np.ndarray | None = None,
        *,
        backend: PythonBackend | None = None,
    ) -> None:
        self._model, self.fingerprint, self.backend = model, fingerprint, model.backend
        self.layout, self.dimension = model.hierarchy.layout, model.hierarchy.dimension
        self.periods = model.hierarchy.periods
        self.thread_safe = model.backend != "python" or not model.likelihood.exclusive
        self._space = UnboundedSpace(model.hierarchy, centring)
        self.centring = self._space.centring
        if backend is not None:
            self._backend = backend

    def __reduce__(self) -> tuple:
        from batlab.model.pickling import dumps

        return _arrive, (dumps((self._model, self.fingerprint, self.centring)),)

    def __repr__(self) -> str:
        return f"<Target of dimension {self.dimension} on the {self.backend} backend>"

    @cached_property
    def _backend(self) -> PythonBackend:
        return self._model.build(self._space)

    @property
    def _prior(self) -> PriorCode:
        return self._backend.prior

    @property
    def density(self) -> Native:
        """From z to [log-density with the Jacobian, log-likelihood]."""
        return self._backend.density

    @property
    def density_gradient(self) -> Native:
        """From z to [log-density, log-likelihood, the gradient of the log-density...]."""
        return self._backend.density_gradient

    @property
    def constrain(self) -> Native:
        """From z to [log-prior in the user's coordinates, every column of the layout...]."""
        return self._prior.constrain

    @property
    def cost(self) -> float:
        """Nominal seconds a call. It comes from the model, never a clock, so that seeds fix the draws."""
        return self._backend.cost

    @property
    def costly(self) -> bool:
        """Whether calls are so slow that algorithms should spend few of them."""
        return self._backend.costly

    @property
    def compiled(self) -> bool:
        """Whether machine code stands in for the plain call, so that `verified` has something to compare."""
        return self._backend.compiled

    @property
    def exact_gradient(self) -> bool:
        """Whether `density_gradient` is exact, and not made by finite differences."""
        return self._backend.exact_gradient

    @property
    def joint_gradient(self) -> bool:
        """Whether one program gives value and gradient, so a user of both need not compile `density`."""
        return self._backend.joint_gradient

    @property
    def proper_prior(self) -> bool:
        """Whether the prior integrates to one, so that it has draws and the model has an evidence."""
        return all(distribution._proper for distribution in self._model.hierarchy.distributions.values())

    @property
    def discrete(self) -> np.ndarray:
        """For each coordinate, whether it stands for a whole number."""
        return self._model.hierarchy.discrete

    @property
    def smooth(self) -> bool:
        """Whether the density is known to have no jumps, other than to zero."""
        return self._backend.smooth

    @property
    def notes(self) -> tuple[str, ...]:
        if self.backend == "traced" or not self._model.likelihood.terms:
            return ()
        cost = "is slow" if self.backend == "python" else "gives no gradients of its own"
        return (
            f"The likelihood ran on the {self.backend} backend, which {cost}; posterior.explain() says why.",
        )

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest value of each column; infinite where that depends on other entries."""
        hierarchy, seen = self._model.hierarchy, []
        for z in self._model.probes:
            ends = np.repeat([[-np.inf], [np.inf]], self.layout.size, axis=1)
            with running_model():
                for name, (dist, _) in UnboundedSpace(hierarchy).conditionals(z).items():
                    ends[:, self.layout.slices[name]] = [
                        np.broadcast_to(e, dist.shape).ravel() for e in dist._support
                    ]
            seen.append(ends)
        low, high = np.where(np.all(np.equal(seen, seen[0]), axis=0), seen[0], [[-np.inf], [np.inf]])
        return low, high

    def log_density(self, z: np.ndarray) -> np.ndarray:
        """Likelihood x prior x Jacobian for each row, in logarithms, with -inf for NaN."""
        return self._evaluate(z)[:, 0]

    def log_likelihood(self, z: np.ndarray) -> np.ndarray:
        """The log-likelihood of each row, with -inf for NaN."""
        return self._evaluate(z)[:, 1]

    def _evaluate(self, z: np.ndarray) -> np.ndarray:
        out = self._batch(self.density, z)
        if len(infinite := np.flatnonzero(out[:, 0] == np.inf)):
            raise self.failure(np.atleast_2d(z)[infinite[0]])
        out[np.isnan(out)] = -np.inf
        return out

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
                raise self._prior.failures.at(values[done]) or ModelError("The prior failed.")
            z = np.nan_to_num(z, copy=False, nan=np.nan, posinf=_EDGE, neginf=-_EDGE)
            return z, self.log_jacobian(z)
        z = np.array([run_routine(self._space.leave, row) for row in values]).reshape(-1, self.dimension)
        z = np.nan_to_num(z, nan=np.nan, posinf=_EDGE, neginf=-_EDGE)
        return z, np.array([run_routine(self._prior.only_log_jacobian, row)[0] for row in z])

    def log_jacobian(self, z: np.ndarray) -> np.ndarray:
        """For each row, what `log_density` holds beyond likelihood x prior."""
        return self._batch(self._prior.log_jacobian, z)[:, 0]

    @cached_property
    def _leave(self) -> Native:
        return self._prior.native(self._space.leave, self.layout.size, self.dimension)

    def from_point(self, point: Mapping[str, Any]) -> np.ndarray:
        """The z of a point in the user's coordinates."""
        hierarchy = self._model.hierarchy
        whole, log_prior, _ = UserSpace(hierarchy).evaluate(hierarchy.free_vector(point))
        z = self.to_unbounded(hierarchy.columns(whole))[0][0]
        outside = [name for name, part in hierarchy.z_slices.items() if np.isnan(z[part]).any()]
        if outside or not log_prior > -np.inf:
            which = f" of {outside[0]!r}" if outside else ""
            raise ModelError(
                f"The point {self._free_text(whole)} is outside the support of the prior{which}."
            )
        return z

    def sample_prior(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.from_unit_cube(rng.random((n, self.dimension)))

    def require_valid(self, z: np.ndarray) -> None:
        """Raise ModelError if one of these prior draws comes from a distribution with invalid parameters."""
        if self._model.hierarchy.has_functions:
            invalid = np.flatnonzero(np.isnan(self._batch(self._prior.forward, z)[:, 0]))
            if len(invalid):
                raise invalid_draw(self.describe(z[invalid[0]]))

    def from_unit_cube(self, cube: np.ndarray) -> np.ndarray:
        """The z for each row; uniform rows give draws from the prior."""
        if self.centring.any():
            plain = Target(self._model, self.fingerprint)
            return self.to_unbounded(plain.to_user(plain.from_unit_cube(cube))[0])[0]
        return self._prior.once("unit cube", lambda: UnitCube(self._space, self._prior))(np.atleast_2d(cube))

    def describe(self, z: np.ndarray) -> str:
        """The free parameters at z, as "a=1.2, b=..."."""
        try:
            return self._free_text(self._space.evaluate(np.asarray(z, dtype=float)).point)
        except Exception:  # the prior's own function is what fails
            return f"the unbounded coordinates {np.asarray(z).tolist()}"

    def _free_text(self, point: Mapping[str, Any]) -> str:
        return describe({name: point[name] for name in self._model.hierarchy.free})

    def failure(self, z: np.ndarray) -> BaseException:
        """The error to raise when a Native reports a failure, or +inf, at z."""
        failures = self._prior.failures
        if error := failures.at(z):
            return error
        answer = ask(self._space, self._model.likelihood, np.array(z, dtype=float))
        if answer.error is not None and not answer.point:
            add_point(answer.error, {"z": z})
        return (
            answer.error or failures.latest() or ModelError(f"The log-density is +inf at {self.describe(z)}.")
        )

    def verified(self, z: np.ndarray) -> "Target":
        """This Target if it agrees with the plain call at these few points, otherwise one that does."""
        z, model = np.atleast_2d(z), self._model
        if model.prior_traces and model.hierarchy.has_functions and not prior_agrees(self._prior, z):
            model = dataclasses.replace(model, prior_traces=False)
            obstacle: str | None = "the compiled prior differs from the plain call"
        elif self.backend == "python":
            return self
        else:
            native = vars(self._backend).get("density_gradient") if self.backend == "traced" else None
            answers = (ask(self._space, model.likelihood, row) for row in z)
            found = (disagreement(self._backend, answer, native) for answer in answers)
            obstacle = next(filter(None, found), None)
        if obstacle is None or model.moved():  # the compiled code holds the data that the run began with
            return self
        return Target(model.stepping_down("python", obstacle), self.fingerprint, self.centring)

    def reproduces(self, z: np.ndarray, log_density: np.ndarray) -> bool:
        """Whether the plain call gives these log-densities at these few rows. A random likelihood passes."""
        for row, before in zip(np.atleast_2d(z), np.atleast_1d(log_density), strict=True):
            now = ask(self._space, self._model.likelihood, row)
            if not close(before, now.log_base + now.log_likelihood, 1e-6 + 1e-6 * abs(before)):
                return not self._model.repeatable
        return True

    def check_unchanged(self, z: np.ndarray, log_likelihoods: np.ndarray) -> None:
        """Raise ModelError if data that could not be copied no longer gives these values."""
        if self.backend == "python" and self._model.repeatable:
            z = np.atleast_2d(z)
            for row, before, now in zip(z, np.atleast_1d(log_likelihoods), self.log_likelihood(z)):
                if not close(before, now, drift_allowed(before)):
                    raise data_changed(self._space.evaluate(row).point)

    def concurrent(self) -> "Target":
        """The same Target without the lock, for a user who asks for threads on the python backend."""
        if self.thread_safe:
            return self
        likelihood = dataclasses.replace(self._model.likelihood, exclusive=False)
        return Target(
            dataclasses.replace(self._model, likelihood=likelihood), self.fingerprint, self.centring
        )

    def with_centring(self, centring: np.ndarray) -> "Target":
        """The same model in other coordinates. Carry points over by `to_user` and `to_unbounded`."""
        centring = np.array(centring, dtype=float).reshape(self.centring.shape)
        return (
            self
            if np.array_equal(centring, self.centring)
            else Target(self._model, self.fingerprint, centring)
        )

    def suggest_centring(self, z: np.ndarray) -> np.ndarray | None:
        """A centring that suits these posterior draws better than the present one, if there is one."""
        if not self.centring.size or len(z) < 30:
            return None

        def locations(vector: Any, prepare: Prepare) -> list[Any]:
            found = self._space.conditionals(vector, prepare)
            parts = [
                (noise, dist.mu, dist.sigma)
                for dist, noise in map(found.__getitem__, self._model.hierarchy.centred)
            ]
            return [np.broadcast_to(part[kind], np.shape(part[0])) for kind in range(3) for part in parts]

        count = self.centring.size // 2
        status, _, out = self._prior.native(locations, self.dimension, 3 * count).batch(
            z[:: -(-len(z) // _CENTRING_DRAWS)]
        )
        if status or not np.isfinite(out).all():
            return None
        with np.errstate(all="ignore"):
            noise, mu, sigma = np.split(out, 3, axis=1)
            best = fit_centring(noise, mu, sigma, Centring(*self.centring.reshape(2, -1)))
        return None if best is None else np.concatenate(best)


def _arrive(payload: bytes) -> Target:
    target = Target(*pickle.loads(payload))
    if target.backend == "traced" and (answer := target._model.moved()):  # it is about to be traced again
        raise data_changed(answer.point)
    return target
