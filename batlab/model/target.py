"""The Target: a log-density on unbounded space behind C function pointers."""

import copy
import dataclasses
import pickle
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from batlab.compiler.runtime.native import Native
from batlab.compiler.tracing.session import Suspect
from batlab.errors import ModelError
from batlab.model.backends.comparison import disagreement, plain_call
from batlab.model.backends.frozen import FrozenModel, data_changed
from batlab.model.backends.gradient_check import gradient_mismatch
from batlab.model.backends.plain import PythonBackend, looks_failed
from batlab.model.backends.traced import TracedBackend
from batlab.model.checks import Note, repeats, slips
from batlab.model.checks.support import explain_zero
from batlab.model.checks.tolerance import coarse_tolerance
from batlab.model.checks.unread import unread_entries
from batlab.model.landscape import Landscape, TracedLandscape
from batlab.model.likelihood import add_point
from batlab.model.prior.frozen import DIFFERS
from batlab.model.prior.unbounded import UnboundedPrior

_GRADIENT_POINTS = 3
_SLIP_SECONDS, _SLIP_POINTS = (
    0.005,
    (16, 256),
)  # the nominal time for the prior draws, and their least and most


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
        return self._backend.plain_gradient if self._gradient_mismatch else self._backend.density_gradient

    @property
    def cost(self) -> float:
        """Nominal seconds a call. It comes from the model, never a clock, so that seeds fix the draws."""
        return self._backend.cost

    @property
    def exact_gradient(self) -> bool:
        """Whether `density_gradient` is exact, and not made by finite differences."""
        given = self._model.likelihood.gradient is not None
        return given if self._gradient_mismatch else self._backend.exact_gradient

    @property
    def joint_gradient(self) -> bool:
        """Whether one program gives value and gradient, so a user of both need not compile `density`."""
        return self._has_traced_gradient and not self._gradient_mismatch

    @property
    def smooth(self) -> bool:
        """Whether the density is known to have no jumps, other than to zero."""
        return self._backend.smooth

    @cached_property
    def landscape(self) -> Landscape:
        """What the likelihood's graph shows about modes."""
        if not isinstance(self._backend, TracedBackend):
            return Landscape()
        return TracedLandscape(self._backend, self._prior.probes[0])

    @property
    def _has_traced_gradient(self) -> bool:
        return isinstance(self._backend, TracedBackend) and self._backend.has_traced_gradient

    def _checked(self, name: str, check: Callable[[], Any]) -> Any:
        """The outcome of a check that is made once for each binding."""
        if name not in self._model.checked:
            self._model.checked[name] = check()
        return self._model.checked[name]

    @property
    def _gradient_mismatch(self) -> str | None:
        """Where the traced gradient is wrong. The check waits until asked, since it compiles the gradient."""
        if not self._has_traced_gradient:
            return None
        probes = self._prior.probes[:_GRADIENT_POINTS]
        return self._checked("gradient", lambda: gradient_mismatch(self._backend, probes))

    @property
    def notes(self) -> tuple[Note, ...]:
        """What a result should say about the model, as data that `results.findings.models` words."""
        notes = self._checked(f"notes on {self.backend}", self._first_notes)
        if self.backend == "traced" and (point := self._model.checked.get("gradient")):
            notes += (Note("wrong_gradient", {"point": point}),)
        return notes

    def _first_notes(self) -> tuple[Note, ...]:
        notes = [*unread_entries(self._backend), *self._slips(np.empty((0, self.dimension)))]
        if self.backend != "traced" and self._model.likelihood.terms:
            notes.append(Note("slow_backend", {"backend": self.backend}))
        return tuple(notes)

    @property
    def _suspects(self) -> list[Suspect]:
        backend = self._backend
        if not isinstance(backend, TracedBackend):
            return []
        return self._code.once("suspects", lambda: slips.worth_checking(backend))

    def _slips(self, z: np.ndarray) -> list[Note]:
        """The slips that happen at these points or at some draws from the prior."""
        if not (isinstance(self._backend, TracedBackend) and self._suspects):
            return []
        count = int(np.clip(_SLIP_SECONDS / self.cost, *_SLIP_POINTS))
        points = np.vstack([z, self.sample_prior(count, np.random.default_rng(0))])
        return slips.find_slips(self._backend, self._suspects, points)

    @property
    def has_checks_at_draws(self) -> bool:
        """Whether `notes_at` has anything to look for."""
        return not self.compiled or bool(self._suspects or self._backend.solvers)

    def notes_at(self, z: np.ndarray, draws: int) -> tuple[Note, ...]:
        """Further notes, from some points of the posterior. The calls made are few beside `draws`."""
        if self.compiled:
            return (*self._slips(z), *coarse_tolerance(self._backend, z))
        note = repeats.random_failures(self._backend, z, draws)
        return () if note is None else (note,)

    def why_zero(self) -> str | None:
        """If the likelihood is zero or NaN wherever tried, a sentence on any data that are at fault."""
        return explain_zero(self._backend, self._prior.probes)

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

    def verified(self, z: np.ndarray, *, gradient: bool = False) -> "Target":
        """This Target if it agrees with the plain call at these few points, otherwise one that does.

        The traced gradient is compared with differences too, if it has been used or `gradient` is set.
        """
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
        if obstacle is None:
            return self._with_checked_gradient(z) if gradient or "gradient" in model.checked else self
        if model.changed_result():  # edited data are no fault of the compiled code
            return self
        return Target(model.falling_back(PythonBackend, obstacle), self.fingerprint, self.centring)

    def _with_checked_gradient(self, z: np.ndarray) -> "Target":
        if not (self.joint_gradient and (point := gradient_mismatch(self._backend, z[:_GRADIENT_POINTS]))):
            return self
        model = dataclasses.replace(self._model, checked=self._model.checked | {"gradient": point})
        return Target(model, self.fingerprint, self.centring)

    def reproduces(self, z: np.ndarray, log_density: np.ndarray) -> bool:
        """Whether the plain call gives these log-densities at these few rows. A random likelihood passes."""
        z, log_density = np.atleast_2d(z), np.atleast_1d(log_density)
        if not (len(z) and self._model.repeatable):
            return True
        try:
            with np.errstate(invalid="ignore"):
                before = log_density - [self._space.evaluate(row).log_base for row in z]
            rows = zip(z, before, 1e-6 * np.abs(log_density))
            same = np.array([repeats.changed_result(self._backend, *row) is None for row in rows])
            if self._backend.solvers:  # these may be the compiled solver's values, which differ from SciPy's
                same |= np.isclose(self.log_density(z), log_density, rtol=1e-6, atol=1e-6)
        except Exception:  # the model raises where it had a value
            return False
        return bool(same.all() or (same.any() and not self.survives_round_trip(z[~same]).any()))

    def check_unchanged(self, z: np.ndarray, log_likelihoods: np.ndarray) -> None:
        """Raise ModelError if data that could not be copied no longer gives these values.

        A row that rounding may have moved proves nothing. The value kept from the binding stands in for it.
        """
        if self.compiled or not self._model.repeatable:
            return
        z, reference = np.atleast_2d(z), self._model.reference
        usable = self.survives_round_trip(z)
        rows = [(self._backend, *row) for row in zip(z[usable], np.atleast_1d(log_likelihoods)[usable])]
        if not (len(z) and usable.all()) and reference and not looks_failed(reference[1]):
            rows.append((self.with_centring(0 * self.centring)._backend, *reference))
        for row in rows:
            if result := repeats.changed_result(*row):
                raise data_changed(result.point)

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
