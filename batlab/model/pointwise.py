"""A posterior's values at single points in the user's coordinates, kept ready while nothing changes."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from batlab.compiler.ir.graph import TooLarge
from batlab.compiler.tracing import Untraceable
from batlab.errors import ModelError
from batlab.model.agreement import ask, disagreement
from batlab.model.backends.plain import PythonBackend
from batlab.model.binding import Binding
from batlab.model.hierarchy import take
from batlab.model.likelihood import add_point
from batlab.model.spaces import UserSpace

_ALWAYS_COMPARED, _THEN_EVERY = 16, 32  # points, if a snapshot sees all that the model reads


class Pointwise:
    """One binding of a posterior, with the same backend built over the user's own coordinates."""

    def __init__(self, binding: Binding) -> None:
        self.binding, self.model = binding, binding.target._model
        self._space, self._points = UserSpace(self.model.hierarchy), 0

    @cached_property
    def _scales(self) -> np.ndarray:
        """The spread of the prior, as the unit of finite differences."""
        target = self.binding.target
        draws = target.constrain.batch(self.model.probes)[2][:, 1 + target.layout.columns("free")]
        spread = np.median(np.abs(draws - np.median(draws, axis=0)), axis=0)
        return np.where(np.isfinite(spread) & (spread > 0), spread, 1.0)

    @cached_property
    def _backend(self) -> PythonBackend:
        try:
            backend = self.model.build(self._space, self._scales)
            backend.density  # noqa: B018 (compiling may fail too)
        except (Untraceable, TooLarge) as error:
            return self._step_down(str(error))
        return backend

    def _step_down(self, obstacle: str) -> PythonBackend:
        self.model = self.model.stepping_down("python", obstacle)
        self._backend = self.model.build(self._space, self._scales)
        return self._backend

    def vector(self, point: Mapping[str, Any]) -> np.ndarray:
        return self.model.hierarchy.free_vector(point)

    def agrees(self, vector: np.ndarray) -> bool:
        """Compare traced code with the plain call here; if they differ, Python takes over."""
        backend = self._backend
        self._points += 1
        is_due = self._points <= _ALWAYS_COMPARED or self._points % _THEN_EVERY == 0
        if self.model.backend != "traced" or (self.binding.is_self_contained and not is_due):
            return True
        answer = ask(self._space, self.model.likelihood, vector)
        if obstacle := disagreement(backend, answer):
            self._step_down(obstacle)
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
            error = ModelError("The likelihood is +inf, so the posterior cannot be normalised.")
            add_point(error, self._space.evaluate(vector).point)
            raise error
        return log_density, log_likelihood

    def gradient(self, vector: np.ndarray) -> dict[str, Any]:
        out, hierarchy = self._backend.call(self._backend.density_gradient, vector), self.model.hierarchy
        slopes = out[2:] * np.nan if np.isnan(out[0]) else out[2:]
        shapes = {name: hierarchy.distributions[name].shape for name in hierarchy.free}
        parts = {name: take(slopes, hierarchy.x_slices[name], shape) for name, shape in shapes.items()}
        return {name: part if shapes[name] else float(part) for name, part in parts.items()}
