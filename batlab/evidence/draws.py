"""The draws and the model in the coordinates of the integration, and how draws are split into folds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batlab.errors import IntegrationError
from batlab.evidence.transforms.periodic import PeriodicMap
from batlab.evidence.transforms.transport import TrainingSet
from batlab.evidence.variance import effective_size
from batlab.numerics.weights import kish_size, systematic_resample
from batlab.search.evaluator import Evaluator

_WATCHED_COORDINATES = 5


@dataclass(frozen=True)
class DistinctDraws:
    """Draws of positive weight, chain after chain, with the log-density in their own coordinates."""

    points: np.ndarray  # (dimension, n)
    log_density: np.ndarray
    weight: np.ndarray
    chain: np.ndarray | None  # None where the rows are independent
    names: tuple[str, ...] = ()  # of the coordinates, where they are the user's own

    def __len__(self) -> int:
        return len(self.weight)

    @property
    def dimension(self) -> int:
        return len(self.points)

    @cached_property
    def effective(self) -> float:
        """A rough effective sample size: from the log-density and a few coordinates."""
        watched = [self.log_density, *self.points[:: -(-self.dimension // _WATCHED_COORDINATES)]]
        # The side of the median that a value is on has no tails or units to mislead the estimate.
        sides = [(values > np.median(values[:: len(self) // 1000 + 1])).astype(float) for values in watched]
        sizes = [effective_size(side, self.weight, self.chain) for side in sides]
        # Rare hops between modes leave one coordinate next to no ESS, though each mode is well explored.
        return min(kish_size(self.weight), max(min(sizes), float(np.median(sizes)) / 4))

    def take(self, rows: np.ndarray) -> "DistinctDraws":
        points, chain = self.points.take(rows, axis=1), None if self.chain is None else self.chain[rows]
        return DistinctDraws(points, self.log_density[rows], self.weight[rows], chain, self.names)

    def require_enough(self, integrator: str, least: int) -> None:
        """Raise unless the draws are worth `least` of equal weight."""
        worth = kish_size(self.weight)
        if worth < least - 0.5:
            weighted = f", worth {worth:,.0f} by their weights or repeats" if worth < len(self) - 1 else ""
            raise IntegrationError(
                f"{integrator} needs at least {least:,} draws in {self.dimension} dimension(s), and has "
                f"{len(self):,} distinct ones{weighted}. Take more draws."
            )

    def split(self, parts: int) -> list[np.ndarray]:
        """The rows of each part: one stretch of time from every chain, or independent rows at random."""
        rows = np.arange(len(self))
        if self.chain is None:
            # Not every `parts`-th row: that would follow the structure of a grid or a Sobol sequence.
            label = np.random.default_rng(0).permutation(len(self)) % parts
        else:
            starts = np.flatnonzero(np.diff(self.chain, prepend=-1))
            lengths = np.diff(starts, append=len(self))
            stagger = self.chain % parts  # so that very short chains do not all fall in the first parts
            label = ((rows - np.repeat(starts, lengths)) * parts + stagger) // np.repeat(lengths, lengths)
        return [rows[label == part] for part in range(parts)]

    def training(self, rows: np.ndarray, limit: int) -> TrainingSet:
        """At most `limit` of these rows, resampled evenly by weight."""
        effective = max(1.0, self.effective * len(rows) / len(self))
        count = int(min(len(rows), limit, max(4 * effective, 400, 40 * self.dimension)))
        whole = TrainingSet(self.points, self.log_density, redundancy=max(1.0, count / effective))
        return whole.take(rows[systematic_resample(self.weight[rows], count)])


@dataclass(frozen=True)
class ModelDensity:
    """The model's log-density in the coordinates of the draws."""

    evaluator: Evaluator
    periodic: PeriodicMap

    def log_density(self, points: np.ndarray) -> np.ndarray:
        angles, log_jacobian = self.periodic.to_angles(points)
        return self.evaluator(angles)[0] + log_jacobian
