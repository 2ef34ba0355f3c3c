"""The search for a maximum from one starting point."""

import numpy as np

from batlab.model.target import Target
from batlab.optimize.objective import Loss, Objective, rounding_error
from batlab.optimize.optimisers import Optimiser

_MAX_RESTARTS = 12
_FARTHEST = 64.0  # from the draws, in a coordinate in which the prior is about one wide


class LocalSearch:
    """Starts at the unbounded point `z`. `centre` and `basis` give the place and shape of all the draws."""

    def __init__(self, target: Target, z: np.ndarray, centre: np.ndarray, basis: np.ndarray) -> None:
        reach = np.abs(z - centre) + _FARTHEST * np.maximum(1, np.abs(basis).max(axis=0))
        self._objective, self._basis = Objective(target, centre, reach), basis
        self.z, self.log_density, self.settled = z, float(self._objective(z[None])[0]), False

    def maximise(self, optimiser: Optimiser) -> None:
        """Restart the optimiser, with fresh scales, until it gains nothing."""
        for _ in range(_MAX_RESTARTS if self.log_density > -np.inf else 0):
            before, steps = self.log_density, self._steps()
            loss = Loss(self._objective, self.z, before, steps)
            w, finished = optimiser.minimise(loss, np.zeros(len(self.z)))
            self._move_if_higher(self.z + w @ steps)
            self._follow_axes()
            negligible = max(optimiser.tolerance, 10 * rounding_error(self.log_density))
            stalled = self.log_density - before <= negligible
            self.settled = stalled and finished
            if stalled or self.diverges():
                return

    def _steps(self) -> np.ndarray:
        """The basis, shortened where the draws spread wider than this peak, as with several modes."""
        steps = self._basis.copy()
        for _ in range(20):
            ahead, behind = self._objective(self.z + steps), self._objective(self.z - steps)
            steep = np.maximum(ahead, behind) < self.log_density - 4
            if not steep.any():
                break
            steps[steep] /= 4
        return steps

    def _follow_axes(self) -> None:
        """Take doubling steps along each axis: a bound lies at infinity, where the gradient vanishes."""
        axes = np.vstack([np.eye(len(self.z)), -np.eye(len(self.z))]) / 2
        for step in axes[self._objective(self.z + axes) > self.log_density]:
            while self._move_if_higher(self.z + step):
                step = 2 * step

    def _move_if_higher(self, z: np.ndarray) -> bool:
        log_density = float(self._objective(z[None])[0])
        higher = log_density > self.log_density
        if higher:
            self.z, self.log_density = z, log_density
        return higher

    def diverges(self) -> bool:
        """Whether it has gone far along an axis, where the density neither falls nor levels off."""
        offset = self.z - self._objective.centre
        far = np.diag(offset)[np.abs(offset) > _FARTHEST / 8]
        # Not too far out, where points are rounded onto the bound and even a pole looks flat.
        halfway = self.z - far + np.clip(far / 2, -16, 16)
        ahead, behind = self._objective(self.z + np.sign(far)), self._objective(halfway)
        rising = (ahead >= self.log_density) | (ahead == -np.inf)
        return bool(np.any(rising & (behind < self.log_density - 0.05)))
