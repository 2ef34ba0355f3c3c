"""The normalised density that AHMI and bridge sampling compare the posterior with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from batlab.evidence.transforms.clusters import fit_modes
from batlab.evidence.transforms.transport import TrainingSet, TransportMap, log_normal

_CHUNK = 100_000  # numbers handled at once: the passes over them then stay in the cache


@dataclass(frozen=True)
class Boxes:
    """A mixture of standard normals, each truncated to a box. The boxes may overlap."""

    low: np.ndarray  # (boxes, dimension)
    high: np.ndarray
    share: np.ndarray

    @staticmethod
    def everywhere(dimension: int) -> "Boxes":
        return Boxes(np.full((1, dimension), -np.inf), np.full((1, dimension), np.inf), np.ones(1))

    def density(self, y: np.ndarray) -> np.ndarray:
        """The density at (dimension, n) points, relative to the standard normal."""
        return (self.share / box_volumes(self.low, self.high)) @ box_membership(y, self.low, self.high)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        box = rng.choice(len(self.share), count, p=self.share)
        low, high = ndtr(self.low.T)[:, box], ndtr(self.high.T)[:, box]
        return ndtri(np.clip(low + (high - low) * rng.random(low.shape), 1e-300, 1 - 1e-16))


def box_volumes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.prod(ndtr(high) - ndtr(low), axis=1)


def box_membership(y: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """(boxes, n): which points each box holds."""
    return np.array([((y >= a[:, None]) & (y <= b[:, None])).all(axis=0) for a, b in zip(low, high)])


BoxFit = Callable[[np.ndarray, np.ndarray], Boxes | None]


@dataclass(frozen=True)
class Reference:
    """A mixture over modes. With no parts, it is zero everywhere."""

    parts: list[tuple[TransportMap, Boxes]]
    shares: np.ndarray

    @property
    def boxes(self) -> int:
        return sum(len(boxes.share) for _, boxes in self.parts)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At (dimension, n) points."""
        step = max(1024, _CHUNK // len(points))
        chunks = (points[:, start : start + step] for start in range(0, points.shape[1], step))
        return np.concatenate([self._log_density(chunk) for chunk in chunks])

    def _log_density(self, points: np.ndarray) -> np.ndarray:
        logs = [] if self.parts else [np.full(points.shape[1], -np.inf)]
        for (transport, boxes), share in zip(self.parts, self.shares):
            y, log_jacobian = transport.forward(points)
            with np.errstate(all="ignore"):
                log_density = log_normal(y) + log_jacobian + np.log(share * boxes.density(y))
            logs.append(np.fmax(log_density, -np.inf))
        return np.logaddexp.reduce(logs)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, (dimension, count), in no useful order."""
        counted = zip(self.parts, rng.multinomial(count, self.shares))
        return np.hstack([transport.inverse(boxes.sample(n, rng)) for (transport, boxes), n in counted])


def fit_reference(training: TrainingSet, box_fit: BoxFit | None = None) -> Reference:
    """A transport map for each mode, and boxes from `box_fit(mapped draws, their log_ratio)` if given."""
    parts, sizes = [], []
    for mode, transport in fit_modes(training):
        boxes: Boxes | None = Boxes.everywhere(len(mode.points))
        if box_fit:
            y, log_jacobian = transport.forward(mode.points)
            boxes = box_fit(y, mode.log_density - log_jacobian - log_normal(y))
        if boxes:
            parts.append((transport, boxes))
            sizes.append(len(mode))
    return Reference(parts, np.array(sizes) / sum(sizes))
