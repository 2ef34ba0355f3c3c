"""The normalised density that posterior draws are compared with: a warp and boxes for each mode."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from batlab.evidence.boxes import Boxes
from batlab.evidence.clusters import find_cut
from batlab.evidence.draws import Training
from batlab.evidence.warp import Warp, fit_warp, log_normal

_CHUNK = 100_000  # numbers handled at once: the passes over them then stay in the cache
_MAX_CUTS = 5  # in a row
_WORTH_CUTTING = 0.25  # misfit, beyond the noise that grows with the dimension

BoxFit = Callable[[np.ndarray, np.ndarray], Boxes | None]


@dataclass(frozen=True)
class _Part:
    warp: Warp
    boxes: Boxes
    size: int  # draws in this mode


@dataclass(frozen=True)
class Reference:
    """A mixture over modes. With no parts, it is zero everywhere."""

    parts: tuple[_Part, ...]

    @property
    def boxes(self) -> int:
        return sum(len(part.boxes.share) for part in self.parts)

    @property
    def _shares(self) -> np.ndarray:
        sizes = np.array([part.size for part in self.parts])
        return sizes / sizes.sum()

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """At (dimension, n) points."""
        step = max(1024, _CHUNK // len(points))
        chunks = (points[:, start : start + step] for start in range(0, points.shape[1], step))
        return np.concatenate([self._log_density(chunk) for chunk in chunks])

    def _log_density(self, points: np.ndarray) -> np.ndarray:
        logs = [] if self.parts else [np.full(points.shape[1], -np.inf)]
        for part, share in zip(self.parts, self._shares):
            y, log_jacobian = part.warp.forward(points)
            with np.errstate(all="ignore"):
                log_density = log_normal(y) + log_jacobian + np.log(share * part.boxes.density(y))
            logs.append(np.fmax(log_density, -np.inf))
        return np.logaddexp.reduce(logs)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, (dimension, count), in no useful order."""
        counts = rng.multinomial(count, self._shares)
        return np.hstack([p.warp.inverse(p.boxes.sample(n, rng)) for p, n in zip(self.parts, counts)])


def fit_reference(training: Training, box_fit: BoxFit | None = None) -> Reference:
    """Warp each mode, and cover it with boxes from `box_fit(warped draws, their level)` if that is given."""
    parts = []
    for mode, warp in warp_modes(training):
        boxes: Boxes | None = Boxes.everywhere(len(mode.points))
        if box_fit:
            y, log_jacobian = warp.forward(mode.points)
            boxes = box_fit(y, mode.log_density - log_jacobian - log_normal(y))
        if boxes:
            parts.append(_Part(warp, boxes, len(mode)))
    return Reference(tuple(parts))


def warp_modes(training: Training, *, smooth: bool = False) -> list[tuple[Training, Warp]]:
    """The draws of each mode, with their warp."""
    least = int(max(20, 5 * len(training.points), len(training) / 100) * training.redundancy)
    return _warp_modes(training, least, _MAX_CUTS, smooth)


def _warp_modes(training: Training, least: int, cuts: int, smooth: bool) -> list[tuple[Training, Warp]]:
    """Always cut through empty space, which a warp's misfit cannot see; through a valley if that helps."""
    cut = find_cut(training.points, least) if cuts else None
    if cut is None:
        return [(training, fit_warp(training, smooth=smooth))]
    below, empty = cut
    whole = None if empty else fit_warp(training, smooth=smooth)
    if whole and whole.misfit < _WORTH_CUTTING + len(training.points) / 50:
        return [(training, whole)]
    sides = training.take(below), training.take(~below)
    modes = [mode for side in sides for mode in _warp_modes(side, least, cuts - 1, smooth)]
    misfit = sum(len(mode) * warp.misfit for mode, warp in modes) / len(training)
    return [(training, whole)] if whole and misfit > 0.8 * whole.misfit else modes
