"""Quasi-random sampling of the prior."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from batlab.model.target import Target
from batlab.samplers.points.base import PointSampler
from batlab.seeds import generator

_BITS = 32


@dataclass(frozen=True)
class Sobol(PointSampler):
    """Scrambled Sobol points spread over the prior, weighted by the likelihood.

    They cover a few dimensions more evenly than random points, best with `draws` a power of two.
    Each chain has its own scrambling.
    """

    def blocks(self, target: Target, seed: int, chain: int, first: int, size: int) -> Iterator[np.ndarray]:
        from scipy.stats import qmc

        scrambling = int(generator(seed, "sobol", chain).integers(1 << 63))
        sequence = qmc.Sobol(target.dimension, bits=_BITS, rng=scrambling)
        if first:
            sequence.fast_forward(first * size)
        while True:  # half a cell inwards, since a coordinate of 0 has no unbounded counterpart
            yield target.from_unit_cube(sequence.random(size) + 0.5 ** (_BITS + 1))
