"""A posterior's values at single points in the user's coordinates, kept ready while nothing changes."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from batlab.compiler.ir.graph import TooLarge
from batlab.compiler.tracing import Untraceable
from batlab.model.backends.comparison import disagreement, plain_call
from batlab.model.backends.gradient_check import gradient_mismatch
from batlab.model.backends.plain import PythonBackend
from batlab.model.binding import Binding
from batlab.model.likelihood import refuse_infinite
from batlab.model.prior.hierarchy import take
from batlab.model.prior.spaces import UserSpace

_ALWAYS_COMPARED, _THEN_EVERY = 16, 32  # points, if a snapshot sees all that the model reads


class UserDensity:
    """One binding of a posterior, with the same backend built over the user's own coordinates."""

    def __init__(self, binding: Binding) -> None:
        self.binding, self.model = binding, binding.target._model
        self._space, self._points = UserSpace(self.model.prior.hierarchy), 0
        self._gradients, self._gradient_is_wrong = 0, False

    @cached_property
    def _scales(self) -> np.ndarray:
        """The spread of the prior, as the unit of finite differences."""
        target = self.binding.target
        draws = target.constrain.batch(self.model.prior.probes)[2][:, 1 + target.layout.columns("free")]
        spread = np.median(np.abs(draws - np.median(draws, axis=0)), axis=0)
        return np.where(np.isfinite(spread) & (spread > 0), spread, 1.0)

    @cached_property
    def _backend(self) -> PythonBackend:
        try:
            backend = self.model.build(self.model.prior.code(self._space), self._scales)
            backend.density  # noqa: B018 (compiling may fail too)
        except (Untraceable, TooLarge) as error:
            self.model = self.model.falling_back(PythonBackend, str(error))
            return self._backend
        return backend

    def vector(self, point: Mapping[str, Any]) -> np.ndarray:
        return self._space.hierarchy.free_vector(point)

    def agrees(self, vector: np.ndarray) -> bool:
        """Compare traced code with the plain call here; if they differ, Python takes over."""
        backend = self._backend
        self._points += 1
        if backend.name != "traced" or (self.binding.edits.sees_all and not _is_due(self._points)):
            return True
        result = plain_call(self._space, self.model.likelihood, vector)
        if obstacle := disagreement(backend, [result]):
            self.model = self.model.falling_back(PythonBackend, obstacle)
            del self._backend
        return obstacle is None

    def is_impossible(self, vector: np.ndarray) -> bool:
        """Whether the prior is zero here, so that the likelihood must not be asked."""
        status, out = self._backend.prior.forward(vector)
        if status == 0 and np.isfinite(out[0]):
            return False
        return bool(self._space.evaluate(vector).log_prior == -np.inf)

    def values(self, vector: np.ndarray) -> tuple[float, float]:
        """The log-density and the log-likelihood."""
        log_density, log_likelihood = self._backend.call(self._backend.density, vector).tolist()
        if log_likelihood == np.inf:
            refuse_infinite(log_likelihood, self._space.evaluate(vector).point)
        return log_density, log_likelihood

    def gradient(self, vector: np.ndarray) -> dict[str, Any]:
        backend, hierarchy = self._backend, self._space.hierarchy
        self._check_gradient(vector)
        out = backend.call(
            backend.plain_gradient if self._gradient_is_wrong else backend.density_gradient, vector
        )
        slopes = out[2:] * np.nan if np.isnan(out[0]) else out[2:]
        shapes = {name: hierarchy.distributions[name].shape for name in hierarchy.free}
        parts = {name: take(slopes, hierarchy.x_slices[name], shape) for name, shape in shapes.items()}
        return {name: part if shapes[name] else float(part) for name, part in parts.items()}

    def _check_gradient(self, vector: np.ndarray) -> None:
        self._gradients += 1
        is_due = self._backend.name == "traced" and not self._gradient_is_wrong and _is_due(self._gradients)
        if is_due and (point := gradient_mismatch(self._backend, vector[None])):
            self._gradient_is_wrong = True
            text = f"The traced gradient disagrees with finite differences at {point}, so those are used."
            warnings.warn(text, RuntimeWarning, stacklevel=4)


def _is_due(count: int) -> bool:
    return count <= _ALWAYS_COMPARED or count % _THEN_EVERY == 0
