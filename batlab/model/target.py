"""The Target: a log-density on unbounded space behind C function pointers."""

import copy
import dataclasses
import pickle
from functools import cached_property

import numpy as np

from batlab.compiler.runtime.native import Native
from batlab.errors import ModelError
from batlab.model.backends.comparison import close, disagreement, plain_call
from batlab.model.backends.frozen import FrozenModel, data_changed, drift_allowed
from batlab.model.backends.plain import PythonBackend
from batlab.model.likelihood import add_point
from batlab.model.prior.frozen import DIFFERS
from batlab.model.prior.unbounded import UnboundedPrior


class Target(UnboundedPrior):
    """What samplers, integrators and optimisers see of a model. It is immutable; `bind` makes one.

    It adds the posterior's density, its cost and its abilities to the coordinates of `UnboundedPrior`.

    Attributes
    ----------
    backend : str
        "traced", "numba" or "python". It is for display: algorithms ask for the cost and the abilities.
    costly : bool
        Whether calls are so slow that algorithms should spend few of them.
    compiled : bool
        Whether machine code stands in for the plain call, so that `verified` has something to compare.
    thread_safe : bool
        Whether several threads can evaluate the density at once.
    fingerprint : str
        The same in every process; it changes with the model or its data.
    """

    def __init__(
        self,
        model: FrozenModel,
        fingerprint: str,
        centring: np.ndarray | None = None,
        backend: PythonBackend | None = None,
    ) -> None:
        super().__init__(model.prior, centring)
        self._model, self.fingerprint, self.backend = model, fingerprint, model.backend.name
        self.costly, self.compiled = model.backend.costly, model.backend.compiled
        self.thread_safe = self.compiled or not model.likelihood.exclusive
        if backend is not None:
            self._backend, self._code = backend, backend.prior

    def __reduce__(self) -> tuple:
        from batlab.usercode.pickling import dumps

        return _unpickle, (dumps((self._model, self.fingerprint, self.centring)),)

    def __repr__(self) -> str:
        return f"<Target of dimension {self.dimension} on the {self.backend} backend>"

    @cached_property
    def _backend(self) -> PythonBackend:
        return self._model.build(self._code)

    @property
    def density(self) -> Native:
        """From z to [log-density with the Jacobian, log-likelihood]."""
        return self._backend.density

    @property
    def density_gradient(self) -> Native:
        """From z to [log-density, log-likelihood, the gradient of the log-density...]."""
        return self._backend.density_gradient

    @property
    def cost(self) -> float:
        """Nominal seconds a call. It comes from the model, never a clock, so that seeds fix the draws."""
        return self._backend.cost

    @property
    def exact_gradient(self) -> bool:
        """Whether `density_gradient` is exact, and not made by finite differences."""
        return self._backend.exact_gradient

    @property
    def joint_gradient(self) -> bool:
        """Whether one program gives value and gradient, so a user of both need not compile `density`."""
        return self.backend == "traced" and self.exact_gradient

    @property
    def smooth(self) -> bool:
        """Whether the density is known to have no jumps, other than to zero."""
        return self._backend.smooth

    @property
    def notes(self) -> tuple[str, ...]:
        """What a result should say about the backend."""
        if self.backend == "traced" or not self._model.likelihood.terms:
            return ()
        flaw = "gives no gradients of its own" if self.compiled else "is slow"
        advice = "posterior.explain() says why"
        return (f"The likelihood ran on the {self.backend} backend, which {flaw}; {advice}.",)

    def log_density(self, z: np.ndarray) -> np.ndarray:
        """Likelihood x prior x Jacobian for each row, in logarithms, with -inf for NaN."""
        return self._evaluate(z)[:, 0]

    def log_likelihood(self, z: np.ndarray) -> np.ndarray:
        """The log-likelihood of each row, with -inf for NaN."""
        return self._evaluate(z)[:, 1]

    def log_likelihood_terms(self, z: np.ndarray) -> dict[str, np.ndarray]:
        """Each named term of the log-likelihood for rows that the prior allows, with -inf for NaN."""
        out = self._batch(self._backend.terms, z)
        return dict(zip(self._model.likelihood.terms, np.where(np.isnan(out), -np.inf, out).T))

    def _evaluate(self, z: np.ndarray) -> np.ndarray:
        out = self._batch(self.density, z)
        if len(infinite := np.flatnonzero(out[:, 0] == np.inf)):
            raise self.failure(np.atleast_2d(z)[infinite[0]])
        out[np.isnan(out)] = -np.inf
        return out

    def failure(self, z: np.ndarray) -> BaseException:
        """The error to raise when a Native reports a failure, or +inf, at z."""
        if error := self._code.failures.at(z):
            return error
        result = plain_call(self._space, self._model.likelihood, np.array(z, dtype=float))
        if result.error is not None and not result.point:
            add_point(result.error, {"z": z})
        error = result.error or self._code.failures.latest()
        return error or ModelError(f"The log-density is +inf at {self.describe(z)}.")

    def verified(self, z: np.ndarray) -> "Target":
        """This Target if it agrees with the plain call at these few points, otherwise one that does."""
        z, model = np.atleast_2d(z), self._model
        if self._code.traceable and self._hierarchy.has_functions and not self._code.agrees(z):
            model = dataclasses.replace(model, prior=copy.copy(model.prior))
            model.prior.obstacle = DIFFERS
            obstacle: str | None = DIFFERS
        elif not self.compiled:
            return self
        else:
            native = vars(self._backend).get("density_gradient") if self.backend == "traced" else None
            results = (plain_call(self._space, model.likelihood, row) for row in z)
            obstacle = disagreement(self._backend, results, native)
        if obstacle is None or model.changed_result():  # edited data are no fault of the compiled code
            return self
        return Target(model.falling_back(PythonBackend, obstacle), self.fingerprint, self.centring)

    def reproduces(self, z: np.ndarray, log_density: np.ndarray) -> bool:
        """Whether the plain call gives these log-densities at these few rows. A random likelihood passes."""
        for row, before in zip(np.atleast_2d(z), np.atleast_1d(log_density), strict=True):
            now = plain_call(self._space, self._model.likelihood, row)
            if not close(before, now.log_base + now.log_likelihood, 1e-6 + 1e-6 * abs(before)):
                return not self._model.repeatable
        return True

    def check_unchanged(self, z: np.ndarray, log_likelihoods: np.ndarray) -> None:
        """Raise ModelError if data that could not be copied no longer gives these values."""
        if not self.compiled and self._model.repeatable:
            z = np.atleast_2d(z)
            for row, before, now in zip(z, np.atleast_1d(log_likelihoods), self.log_likelihood(z)):
                if not close(before, now, drift_allowed(before)):
                    raise data_changed(self._space.evaluate(row).point)

    def concurrent(self) -> "Target":
        """The same Target without the lock, for a user who asks for threads on the python backend."""
        if self.thread_safe:
            return self
        likelihood = dataclasses.replace(self._model.likelihood, exclusive=False)
        model = dataclasses.replace(self._model, likelihood=likelihood)
        return Target(model, self.fingerprint, self.centring)

    def with_centring(self, centring: np.ndarray) -> "Target":
        """The same model in other coordinates. Carry points over by `to_user` and `to_unbounded`."""
        centring = np.array(centring, dtype=float).reshape(self.centring.shape)
        is_same = np.array_equal(centring, self.centring)
        return self if is_same else Target(self._model, self.fingerprint, centring)


def _unpickle(payload: bytes) -> Target:
    target = Target(*pickle.loads(payload))
    # It is about to be traced again, with whatever its shared data hold here.
    if target.backend == "traced" and (result := target._model.changed_result()):
        raise data_changed(result.point)
    return target
