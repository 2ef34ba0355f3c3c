"""The job that resamples existing Samples, in one go."""

import dataclasses
import math
from typing import Any

import numpy as np

from batlab.execution.control import Control
from batlab.execution.jobs.base import Job, JobStatus
from batlab.execution.store import Store
from batlab.results import Samples
from batlab.results.findings.finding import Finding, doubts_in, notes_in
from batlab.samplers.options import Options
from batlab.samplers.resample import Resample


class ResamplingJob(Job):
    def __init__(self, source: Samples, algorithm: Resample, options: Options) -> None:
        options.refuse(algorithm, "thin", "init", "search", "target_ess", "checkpoint", "executor")
        if not source.draws.count:
            raise ValueError("These Samples hold no draws to resample.")
        draws = options.draws or math.ceil(source.draws.kish_size / options.chains)
        super().__init__(source, source.layout, algorithm, dataclasses.replace(options, draws=draws))
        Store({"value": np.empty((options.chains, 0, source.layout.size + 2))}).check_fit(draws)
        self._draws = draws
        self._result = self._take(np.empty((options.chains, 0), int), partial=True)

    def work(self, control: Control) -> None:
        source, chains = self.source, self.options.chains
        rows = self.algorithm.rows(source, self._draws * chains, self.options.seed)
        ess = source.diagnostics["ess_bulk"][source.layout.columns("free")]
        ess = ess[np.isfinite(ess)]
        doubts = tuple(doubt.passed_on("In the source: ") for doubt in doubts_in(source.verdict.findings))
        self._result = self._take(
            rows.reshape(chains, self._draws),
            partial=False,
            findings=doubts + notes_in(source.provenance.findings),
            ess_limit=float(ess.min()) if ess.size else source.draws.kish_size,
        )
        self.finished = True

    def status(self) -> JobStatus:
        return JobStatus("resampling", self._draws * self.finished, self._draws)

    def samples(self, *findings: Finding) -> Samples:
        return self._result

    def _take(self, rows: np.ndarray, **fields: Any) -> Samples:
        taken = self.source.take(self.source.draws.index(rows))
        return taken.replace(
            weight=None, burn_in=None, algorithm=self.algorithm, seed=self.options.seed, **fields
        )
