"""Equally weighted draws from existing Samples."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from batlab.execution.job import Control, Job, Stage
from batlab.execution.options import Options
from batlab.execution.store import Store
from batlab.results import Samples
from batlab.seeds import generator


@dataclass(frozen=True)
class Resample:
    """Systematic resampling: the default for Samples.

    Each draw is repeated in proportion to its weight, to within one copy. Markov chains keep their order,
    so diagnostics still apply; independent draws are shuffled. No ESS exceeds that of the source, and its
    doubts carry over. By default there are as many draws as the weights are worth.
    """


class ResampleJob(Job):
    """Resamples in one go."""

    def __init__(self, source: Samples, algorithm: Resample, options: Options) -> None:
        options.refuse(algorithm, "thin", "init", "target_ess", "checkpoint", "executor")
        if not source.draws.count:
            raise ValueError("These Samples hold no draws to resample.")
        draws = options.draws or math.ceil(source.draws.kish_size / options.chains)
        super().__init__(source, source.layout, algorithm, dataclasses.replace(options, draws=draws))
        Store({"value": np.empty((options.chains, 0, source.layout.size + 2))}).check_fit(draws)
        self._draws = draws
        self._result = self._pick(np.empty((options.chains, 0), int), partial=True)

    def work(self, control: Control) -> None:
        source, rng = self.source, generator(self.options.seed, "resample")
        weights, total = source.draws.weights, self._draws * self.options.chains
        shuffle = source.provenance.independent
        order = rng.permutation(source.draws.count) if shuffle else np.arange(source.draws.count)
        edges = np.cumsum(np.ones(len(order)) if weights is None else weights[order])
        marks = (np.arange(total) + rng.random()) * (edges[-1] / total)
        rows = order[np.searchsorted(edges[:-1], marks, side="right")]
        if shuffle:  # so that copies of a draw are not neighbours
            rng.shuffle(rows)
        ess = source.diagnostics["ess_bulk"][source.layout.columns("free")]
        ess = ess[np.isfinite(ess)]
        self._result = self._pick(
            rows.reshape(self.options.chains, self._draws),
            doubts=tuple(f"In the source: {doubt}" for doubt in source.verdict.doubts),
            ess_limit=float(ess.min()) if ess.size else source.draws.kish_size,
        )
        self.finished = True

    def stage(self) -> Stage:
        return Stage("resampling", self._draws * self.finished, self._draws)

    def samples(self, *doubts: str) -> Samples:
        return self._result

    def _pick(self, rows: np.ndarray, **fields: object) -> Samples:
        source = self.source
        if source.draws.kept is not None and rows.size:
            rows = np.flatnonzero(source.draws.kept)[rows]
        where = np.divmod(rows, source.arrays.value.shape[1])
        changes = {"partial": False, "burn_in": None, "metadata": dict(source.metadata), **fields}
        changes.update(algorithm=self.algorithm, seed=self.options.seed)
        log_density = source.arrays.log_density
        return Samples(
            source.layout,
            source.arrays.value[where],
            log_density=None if log_density is None else log_density[where],
            provenance=dataclasses.replace(source.provenance, **changes),  # type: ignore[arg-type]
        )
