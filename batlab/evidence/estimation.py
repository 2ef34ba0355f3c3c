"""Running an integrator, and gathering every reason to doubt its answer."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from batlab.errors import IntegrationError
from batlab.evidence.advice import alternatives
from batlab.evidence.coordinates import distinct_draws, in_model_space, in_own_space
from batlab.evidence.draws import DistinctDraws
from batlab.evidence.integrator import DirectIntegrator, Estimate, Integrator, SampleIntegrator
from batlab.model.target import Target
from batlab.numerics.weights import kish_size
from batlab.results import Evidence, Samples
from batlab.results.findings import evidences, runs
from batlab.results.findings.finding import Finding, doubts_in
from batlab.search.evaluator import Evaluator, open_evaluator
from batlab.search.forbidden import only_forbidden

_MAX_ERROR = 0.3  # beyond this, the error of Z no longer describes that of ln Z
_GROSS_R_HAT = 1.1
_LEAST_DISTINCT = 40  # values of each parameter


def integrate_samples(
    samples: Samples, algorithm: SampleIntegrator, seed: int, progress: bool, executor: Any
) -> Evidence:
    """The evidence from draws, with the help of their model if they carry one."""
    target, draws = samples.provenance.binding, distinct_draws(samples)
    doubts = list(_doubts_about(samples, draws))
    with ExitStack() as stack:
        if target is None:
            draws, model, evaluator = in_own_space(draws, samples.layout), None, None
        else:
            evaluator = stack.enter_context(
                open_evaluator(target, type(algorithm).__name__, progress, executor)
            )
            draws, model, more = in_model_space(draws, evaluator)
            doubts += more
        advice = alternatives(type(algorithm).__name__, draws.dimension, has_model=model is not None)
        # What an integrator makes of such chains is a symptom, and its remedies would not help.
        cause = next((doubt for doubt in doubts if _shows_no_mixing(doubt)), None)
        try:
            estimate = _checked(algorithm.estimate(draws, model, seed), advice, from_draws=True)
        except IntegrationError as error:
            if cause is None:
                state = "" if samples.converged else "The samples are not converged: see their summary. "
                raise IntegrationError(f"{state}{error}{advice}") from None
            raise IntegrationError(
                f"The samples are not converged, and give no evidence. {cause.message}"
            ) from None
    return _evidence(replace(estimate, doubts=[]) if cause else estimate, algorithm, seed, doubts, evaluator)


def integrate_target(
    target: Target, algorithm: DirectIntegrator, seed: int, progress: bool, executor: Any
) -> Evidence:
    """The evidence from calls of the model alone."""
    advice = alternatives(type(algorithm).__name__, target.dimension, has_model=True)
    while True:
        with open_evaluator(target, type(algorithm).__name__, progress, executor) as evaluator:
            try:
                estimate = _checked(algorithm.estimate(evaluator, seed), advice, from_draws=False)
            except IntegrationError as error:
                raise IntegrationError(f"{error}{advice}") from None
        # A compiled model that differs from the plain call at the best points is replaced by a slower one.
        target = target.verified(np.array(evaluator.best_points))
        if target is evaluator.target:
            constant = only_forbidden(target, np.array(evaluator.best_points))
            doubts = [] if constant is None else [runs.only_forbidden(constant)]
            return _evidence(estimate, algorithm, seed, doubts, evaluator)


def _shows_no_mixing(doubt: Finding) -> bool:
    return doubt.code in ("stuck_chains", "separate_modes") or doubt.data.get("r_hat", 1) > _GROSS_R_HAT


def _checked(estimate: Estimate, advice: str, *, from_draws: bool) -> Estimate:
    """With a doubt if its error is too large, and with the `advice` after its last doubt."""
    doubts = list(estimate.doubts)
    if not estimate.error <= _MAX_ERROR:
        doubts.append(evidences.evidence_error_too_large(_MAX_ERROR, from_draws))
    if doubts:
        doubts[-1] = replace(doubts[-1], message=doubts[-1].message + advice)
    return replace(estimate, doubts=doubts)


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
    if evaluator:
        details["model_calls"] = evaluator.calls
    if evaluator and evaluator.nans:
        details["NaN_likelihoods_counted_as_zero"] = evaluator.nans
    error = max(estimate.error, 1e-14 * max(1.0, abs(estimate.log_z)))  # at least that of rounding
    return Evidence(estimate.log_z, error, not doubts, algorithm, tuple(doubts), details | {"seed": seed})
