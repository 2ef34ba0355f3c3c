"""Independent draws from a prior or a distribution."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from batlab.model.target import Target
from batlab.samplers.points.base import PointSampler
from batlab.seeds import generator


def prior_blocks(target: Target, seed: int, chain: int, first: int, size: int) -> Iterator[np.ndarray]:
    """Blocks of prior draws, each from a stream of its own."""
    for block in count(first):
        yield target.sample_prior(size, generator(seed, "independent", chain, block))


@dataclass(frozen=True)
class IID(PointSampler):
    """Exact, independent draws: the default for a Prior or a distribution."""

    uses_likelihood = False

    def blocks(self, target: Target, seed: int, chain: int, first: int, size: int) -> Iterator[np.ndarray]:
        return prior_blocks(target, seed, chain, first, size)
