"""Equally weighted draws from existing Samples."""

from dataclasses import dataclass

import numpy as np

from batlab.numerics.weights import systematic_resample
from batlab.results import Samples
from batlab.seeds import generator
from batlab.settings import Algorithm


@dataclass(frozen=True)
class Resample(Algorithm):
    """Systematic resampling: the default for Samples.

    Each draw is repeated in proportion to its weight, to within one copy. Markov chains keep their order,
    so diagnostics still apply; independent draws are shuffled. No ESS exceeds that of the source, and its
    doubts carry over. By default there are as many draws as the weights are worth.
    """

    def rows(self, source: Samples, count: int, seed: int) -> np.ndarray:
        """Which of the source's draws to take."""
        rng, weights, shuffle = (
            generator(seed, "resample"),
            source.draws.weights,
            source.provenance.independent,
        )
        order = rng.permutation(source.draws.count) if shuffle else np.arange(source.draws.count)
        ordered = np.ones(len(order)) if weights is None else weights[order]
        rows = order[systematic_resample(ordered, count, rng.random())]
        if shuffle:  # so that copies of a draw are not neighbours
            rng.shuffle(rows)
        return rows
