"""What is maximised: likelihood x prior in the user's coordinates, with no Jacobian.

The search still moves in the unbounded ones, scaled by the draws, to keep within bounds and ignore units.
"""

from dataclasses import dataclass

import numpy as np

from batlab.model.target import Target


@dataclass(frozen=True)
class Objective:
    """ln(likelihood x prior) at unbounded points, up to `reach` from `centre` along each axis."""

    target: Target
    centre: np.ndarray
    reach: np.ndarray

    def __call__(self, z: np.ndarray) -> np.ndarray:
        """At (n, dimension) points; -inf beyond the reach."""
        found = np.full(len(z), -np.inf)
        near = (np.abs(z - self.centre) <= self.reach).all(axis=1)
        if near.any():
            with np.errstate(invalid="ignore"):
                found[near] = self.target.log_likelihood(z[near]) + self.target.to_user(z[near])[1]
        return np.where(np.isfinite(found), found, -np.inf)

    def exact_gradient(self, z: np.ndarray) -> np.ndarray | None:
        """The model's gradient minus that of its Jacobian, whose differences cost no likelihood calls."""
        if not (self.target.smooth and self.target.exact_gradient):
            return None
        status, out = self.target.density_gradient(z)
        if status:
            raise self.target.failure(z)
        ahead, behind = (self.target.log_jacobian(z + step * np.eye(len(z))) for step in (1e-5, -1e-5))
        gradient = out[2:] - (ahead - behind) / 2e-5
        return gradient if np.isfinite(gradient).all() else None


def rounding_error(log_density: float) -> float:
    return 4e-16 * max(1.0, abs(log_density))


class Loss:
    """How far the objective at ``origin + w @ steps`` lies below `log_density`, its value at the origin."""

    def __init__(self, objective: Objective, origin: np.ndarray, log_density: float, steps: np.ndarray):
        self._objective, self._origin, self._log_density, self._steps = objective, origin, log_density, steps
        self.noise = rounding_error(log_density)
        self._deltas = max(self.noise, 1e-15) ** (1 / 3) * np.eye(len(steps))  # for central differences

    def __call__(self, w: np.ndarray) -> np.ndarray:
        """At (n, dimension) points; inf outside the support."""
        return self._log_density - self._objective(self._origin + w @ self._steps)

    def with_gradient(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        value = float(self(w[None])[0])
        if value == np.inf:
            return 10.0, np.zeros(len(w))  # worse than the start; a line search cannot take inf
        exact = self._objective.exact_gradient(self._origin + w @ self._steps)
        if exact is not None:
            return value, -self._steps @ exact
        ahead, behind = (np.nan_to_num(self(w + side * self._deltas), posinf=value) for side in (1, -1))
        return value, (ahead - behind) / (2 * self._deltas[0, 0])

    def is_stationary(self, w: np.ndarray) -> bool:
        """False on a slope, at a kink and at the edge of the support."""
        around = self(np.vstack([w, w + self._deltas, w - self._deltas]))
        return bool(np.isfinite(around).all() and np.ptp(around) < 0.01 * self._deltas[0, 0])
