"""Periodic coordinates, cut where the draws are sparsest and mapped onto the real line."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, logit

from batlab.numerics.periodic import sparsest_angle


@dataclass(frozen=True)
class PeriodicMap:
    """angle = cut + period * expit(y), so that an integral over y covers one period."""

    axes: np.ndarray
    cut: np.ndarray  # (axes, 1)
    period: np.ndarray

    @staticmethod
    def fit(points: np.ndarray, periods: np.ndarray) -> "PeriodicMap":
        """For (dimension, n) points; a period of 0 marks an ordinary coordinate."""
        axes = np.flatnonzero(periods)
        cuts = [sparsest_angle(points[axis], periods[axis]) for axis in axes]
        return PeriodicMap(axes, np.reshape(cuts, (-1, 1)), periods[axes, None])

    def to_line(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The points on the line, and what their log-density gains there."""
        if not len(self.axes):
            return points, 0.0
        line = points.copy()
        line[self.axes] = logit(np.clip((points[self.axes] - self.cut) / self.period % 1, 1e-16, 1 - 1e-16))
        return line, self._log_jacobian(line)

    def to_angles(self, line: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """The points on the circle, and what the log-density gains on the line."""
        if not len(self.axes):
            return line, 0.0
        points = line.copy()
        points[self.axes] = self.cut + self.period * expit(line[self.axes])
        return points, self._log_jacobian(line)

    def _log_jacobian(self, line: np.ndarray) -> np.ndarray:
        y = line[self.axes]
        return (np.log(self.period) + log_expit(y) + log_expit(-y)).sum(axis=0)
