"""Running an integrator, and gathering every reason to doubt its answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from batlab.evidence.coordinates import distinct_draws, in_model_space, in_own_space
from batlab.evidence.draws import DistinctDraws
from batlab.evidence.integrator import DirectIntegrator, Estimate, Integrator, SampleIntegrator
from batlab.model.target import Target
from batlab.numerics.weights import kish_size
from batlab.results import Evidence, Samples
from batlab.results.findings import evidences
from batlab.results.findings.finding import Finding, doubts_in
from batlab.search.evaluator import Evaluator, open_evaluator

_MAX_ERROR = 0.3  # beyond this, the error of Z no longer describes that of ln Z
_LEAST_DISTINCT = 40  # values of each parameter


def integrate_samples(
    samples: Samples, algorithm: SampleIntegrator, seed: int, progress: bool, executor: Any
) -> Evidence:
    """The evidence from draws, with the help of their model if they carry one."""
    target, draws = samples.provenance.binding, distinct_draws(samples)
    doubts = list(_doubts_about(samples, draws))
    if target is None:
        draws = in_own_space(draws, samples.layout)
        return _evidence(algorithm.estimate(draws, None, seed), algorithm, seed, doubts, None)
    with open_evaluator(target, type(algorithm).__name__, progress, executor) as evaluator:
        draws, model, more = in_model_space(draws, evaluator)
        return _evidence(algorithm.estimate(draws, model, seed), algorithm, seed, doubts + more, evaluator)


def integrate_target(
    target: Target, algorithm: DirectIntegrator, seed: int, progress: bool, executor: Any
) -> Evidence:
    """The evidence from calls of the model alone."""
    while True:
        with open_evaluator(target, type(algorithm).__name__, progress, executor) as evaluator:
            estimate = algorithm.estimate(evaluator, seed)
        # A compiled model that differs from the plain call at the best points is replaced by a slower one.
        target = target.verified(np.array(evaluator.best_points))
        if target is evaluator.target:
            return _evidence(estimate, algorithm, seed, [], evaluator)


def _doubts_about(samples: Samples, draws: DistinctDraws) -> Iterator[Finding]:
    """The verdict's doubts, and what else would mislead an integrator."""
    for index, doubt in enumerate(doubts_in(samples.verdict.findings)):
        yield doubt if index else doubt.passed_on("The samples are not converged. ")
    if not samples.provenance.exact_density:
        yield evidences.density_not_vouched_for()
    limit = samples.provenance.ess_limit
    if limit and samples.provenance.independent and 2 * limit < draws.effective:
        yield evidences.dependence_hidden_by_resampling()
    points = draws.training(np.arange(len(draws)), 1000).points
    for column in samples.layout.columns("free"):
        distinct = kish_size(np.unique(points[column], return_counts=True)[1])
        if 1 < distinct < min(_LEAST_DISTINCT, draws.effective / 10):
            yield evidences.few_distinct_values(samples.layout.names[column], distinct)
            return


def _evidence(
    estimate: Estimate, algorithm: Integrator, seed: int, doubts: list[Finding], evaluator: Evaluator | None
) -> Evidence:
    doubts, details = doubts + estimate.doubts, dict(estimate.details)
    if not estimate.error <= _MAX_ERROR:
        doubts.append(evidences.evidence_error_too_large(_MAX_ERROR, isinstance(algorithm, SampleIntegrator)))
    if evaluator:
        details["model_calls"] = evaluator.calls
    if evaluator and evaluator.nans:
        details["NaN_likelihoods_counted_as_zero"] = evaluator.nans
    error = max(estimate.error, 1e-14 * max(1.0, abs(estimate.log_z)))  # at least that of rounding
    return Evidence(estimate.log_z, error, not doubts, algorithm, tuple(doubts), details | {"seed": seed})
