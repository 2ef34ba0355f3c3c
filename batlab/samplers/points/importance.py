"""Importance sampling from the prior."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from batlab.model.target import Target
from batlab.samplers.points.base import PointSampler
from batlab.samplers.points.iid import prior_blocks


@dataclass(frozen=True)
class PriorImportance(PointSampler):
    """Random prior draws, weighted by the likelihood.

    It needs no tuning and sees every mode, but only while the data narrow the prior a little.
    """

    def blocks(self, target: Target, seed: int, chain: int, first: int, size: int) -> Iterator[np.ndarray]:
        return prior_blocks(target, seed, chain, first, size)
