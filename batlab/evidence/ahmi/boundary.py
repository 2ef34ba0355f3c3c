"""The boundary of the support, as far as draws alone reveal it.

There are no draws beyond it, so a box that reaches past it looks right, but makes Z too large.
"""

from dataclasses import dataclass

import numpy as np

from batlab.evidence.transforms.transport import TrainingSet
from batlab.evidence.transforms.whitening import Whitening, fit_whitening

_MAX_PLANES = 64
_ALL_PAIRS_UP_TO = 24  # dimensions; above, only neighbours are tried for an ordering
_SEARCHES = 24


@dataclass(frozen=True)
class Boundary:
    """Half-spaces, normal . (x - origin) <= limit; and perhaps a shell, for round edges."""

    origin: np.ndarray  # (dimension, 1)
    normals: np.ndarray  # (planes, dimension)
    limits: np.ndarray  # (planes, 1)
    shell: tuple[Whitening, float, float] | None  # the least and greatest squared radius, once whitened

    def __bool__(self) -> bool:
        return bool(len(self.normals) or self.shell)

    def contain(self, points: np.ndarray) -> np.ndarray:
        """Which of the (dimension, n) points lie inside the boundary."""
        chunks = np.array_split(points, points.shape[1] // 8192 + 1, axis=1)
        return np.concatenate([self._contain(chunk - self.origin) for chunk in chunks])

    def _contain(self, x: np.ndarray) -> np.ndarray:
        inside = (self.normals @ x <= self.limits).all(axis=0)
        return inside & _in_shell(x, *self.shell) if self.shell else inside


def _squared_radius(x: np.ndarray, whitening: Whitening) -> np.ndarray:
    return (whitening.forward(x)[0] ** 2).sum(axis=0)


def _in_shell(x: np.ndarray, whitening: Whitening, least: float, greatest: float) -> np.ndarray:
    radius = _squared_radius(x, whitening)
    return (radius >= least) & (radius <= greatest)


def find_boundary(training: TrainingSet, probes: np.ndarray, rng: np.random.Generator) -> Boundary:
    """The planes that touch the draws and cut off more `probes` (reference draws) than chance would."""
    origin = np.median(training.points, axis=1, keepdims=True)
    points, probes = training.points - origin, probes - origin
    chance = 2 * training.redundancy / len(training)
    normals, shell = _common_normals(len(points)), None
    if whitening := fit_whitening(points, training.redundancy):
        normals = np.vstack([normals, _short_tail_normals(points, whitening, rng)])
        radius = _squared_radius(points, whitening)
        shell = whitening, float(radius.min()), float(radius.max())
        shell = shell if np.mean(~_in_shell(probes, *shell)) > 2 * chance else None
    limits = (normals @ points).max(axis=1, keepdims=True)
    cut = (normals @ probes > limits).mean(axis=1)
    best = np.argsort(-cut)[:_MAX_PLANES]
    best = best[cut[best] > chance]
    return Boundary(origin, normals[best], limits[best], shell)


def _common_normals(dimension: int) -> np.ndarray:
    """Bounds on one parameter, on the sum or difference of two, and on the sum of all."""
    axes = np.eye(dimension)
    first, second = np.triu_indices(dimension, 1)
    if dimension > _ALL_PAIRS_UP_TO:
        first, second = np.arange(dimension - 1), np.arange(1, dimension)
    normals = np.vstack([axes, axes[first] - axes[second], axes[first] + axes[second], axes.sum(axis=0)])
    return np.vstack([normals, -normals])


def _short_tail_normals(points: np.ndarray, whitening: Whitening, rng: np.random.Generator) -> np.ndarray:
    """Directions in which the draws end soonest: local minima of a soft maximum of their projections."""
    white = whitening.forward(points)[0].astype(np.float32)
    directions = rng.standard_normal((_SEARCHES, len(points)), dtype=np.float32)
    for sharpness in np.geomspace(2, 60, 40).tolist():
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        projection = directions @ white
        softmax = np.exp(np.maximum(sharpness * (projection - projection.max(axis=1, keepdims=True)), -40))
        slope = softmax @ white.T / softmax.sum(axis=1, keepdims=True)
        slope -= (slope * directions).sum(axis=1, keepdims=True) * directions
        directions -= slope / (sharpness * np.maximum(1, np.linalg.norm(slope, axis=1, keepdims=True)))
    return directions @ whitening.inverse_factor
