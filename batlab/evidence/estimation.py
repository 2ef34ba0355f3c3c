"""Running an integrator, and gathering every reason to doubt its answer."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from batlab.errors import ConvergenceWarning, IntegrationError
from batlab.evidence.advice import alternatives
from batlab.evidence.bridge import BridgeSampling, from_recorded_ratios, has_recorded_ratios
from batlab.evidence.coordinates import distinct_draws, in_model_space, in_own_space
from batlab.evidence.draws import DistinctDraws
from batlab.evidence.integrator import DirectIntegrator, Estimate, Integrator, SampleIntegrator
from batlab.model.target import Target
from batlab.numerics.weights import kish_size, systematic_resample
from batlab.results import Evidence, Samples
from batlab.results.findings import evidences, models, runs
from batlab.results.findings.finding import Finding, doubts_in
from batlab.results.modes.search_record import search_record
from batlab.search.evaluator import Evaluator, open_evaluator
from batlab.search.forbidden import only_forbidden
from batlab.search.missing_mass import look_at, missing_mass

_MAX_ERROR = 0.3  # beyond this, the error of Z no longer describes that of ln Z
_GROSS_R_HAT = 1.1
_NOT_CONVERGED = "The samples are not converged. "
_ASSIGNED_DRAWS = 10_000
_ROUGH_POINTS = 10.0  # the particles of a direct integrator show which modes it saw, but hardly their shares
_LEAST_DISTINCT = 40  # values of each parameter


def integrate_samples(
    samples: Samples,
    algorithm: SampleIntegrator,
    seed: int,
    progress: bool,
    executor: Any,
    *,
    look: bool = True,
) -> Evidence:
    """The evidence from draws, with the help of their model if they carry one."""
    target, draws = samples.provenance.binding, distinct_draws(samples)
    doubts = list(_doubts_about(samples, draws))
    # What an integrator makes of such chains is a symptom, and its remedies would not help.
    cause = next((doubt for doubt in doubts if _shows_no_mixing(doubt)), None)
    with ExitStack() as stack:
        name = type(algorithm).__name__
        evaluator = target and stack.enter_context(open_evaluator(target, name, progress, executor))
        if uses_recorded_ratios(samples, algorithm):
            advice, run = "", partial(from_recorded_ratios, samples)
        else:
            if evaluator is None:
                draws, model = in_own_space(draws, samples.layout), None
            else:
                draws, model, more = in_model_space(draws, evaluator)
                doubts += more
            advice = alternatives(name, draws.dimension, has_model=model is not None)
            run = partial(algorithm.estimate, draws, model, seed)
        try:
            estimate = _checked(run(), advice, from_draws=True)
        except IntegrationError as error:
            told = f"{error}{advice}" if cause is None else cause.message
            raise IntegrationError(told if samples.converged else f"{_NOT_CONVERGED}{told}") from None
        if has_recorded_ratios(samples) and not uses_recorded_ratios(samples, algorithm):
            doubts += _against_recorded_ratios(samples, estimate)
        evidence = _evidence(
            replace(estimate, doubts=[]) if cause else estimate, algorithm, seed, doubts, evaluator
        )
        return looked_over(evidence, samples, evaluator, seed) if evaluator and look else evidence


def uses_recorded_ratios(samples: Samples, algorithm: Integrator) -> bool:
    """Whether the integrator needs nothing but the statistics of these samples."""
    return algorithm == BridgeSampling() and has_recorded_ratios(samples)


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
            # A compiled model that differs from the plain call at the best points gives way to a slower one.
            target = target.verified(np.array(evaluator.best_points))
            if target is evaluator.target:
                evidence = _evidence(estimate, algorithm, seed, _doubts_about_model(evaluator), evaluator)
                return looked_over(evidence, estimate.covered, evaluator, seed)


def looked_over(
    evidence: Evidence, covered: Samples | np.ndarray | None, evaluator: Evaluator, seed: int
) -> Evidence:
    """The evidence, doubted if an independent look finds mass beyond the draws or points that it covers."""
    if not evidence.reliable:
        return evidence
    target, searched = evaluator.target, False
    points, effective = None if isinstance(covered, Samples) else covered, _ROUGH_POINTS
    if isinstance(covered, Samples):
        draws, search = covered.draws, search_record(covered.provenance, covered.layout.size)
        rows = systematic_resample(draws.filled_weights, min(draws.count, _ASSIGNED_DRAWS))
        points = np.nan_to_num(
            target.to_unbounded(covered.arrays.value[draws.index(rows)])[0], posinf=40, neginf=-40
        )
        effective = np.fmin.reduce(covered.diagnostics["ess_bulk"], initial=len(rows))
        searched = search is not None and search.complete
    try:
        look = look_at(target, seed, points)
    except Exception as error:  # the look goes where the draws never did, and the likelihood may raise there
        return replace(evidence, doubts=(evidences.look_failed(f"{type(error).__name__}: {error}"[:300]),))
    doubts = missing_mass(target, look, evidence.log_z, evidence.log_z_error, points, effective)
    if not (doubts or look.complete or searched):
        doubts = [evidences.look_unfinished()]
    return replace(evidence, doubts=tuple(doubts), details=evidence.details | {"look_calls": look.calls})


def _against_recorded_ratios(samples: Samples, estimate: Estimate) -> list[Finding]:
    """Fits to the draws can lose their way among many modes, which the chains' own proposal knows."""
    try:
        check = from_recorded_ratios(samples)
    except IntegrationError:
        return []
    agree = abs(check.log_z - estimate.log_z) < 3.5 * np.hypot(check.error, estimate.error)
    return [] if agree else [evidences.ratios_contradict(check.log_z, check.error)]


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


def _doubts_about_model(evaluator: Evaluator) -> list[Finding]:
    """Check the model as a run would, and warn of its slips."""
    target, notes, best = evaluator.target, evaluator.target.notes, np.array(evaluator.best_points)
    if target.has_checks_at_draws and len(best):
        notes += target.notes_at(best, evaluator.calls)
    findings, constant = models.about_model(notes), only_forbidden(target, best)
    for finding in findings:
        if finding.severity == "warning":
            warnings.warn(str(finding), ConvergenceWarning, stacklevel=4)
    return models.evidence_doubts(findings) + ([] if constant is None else [runs.only_forbidden(constant)])


def _doubts_about(samples: Samples, draws: DistinctDraws) -> Iterator[Finding]:
    """The verdict's doubts, and what else would mislead an integrator."""
    for index, doubt in enumerate(doubts_in(samples.verdict.findings)):
        yield doubt if index else doubt.passed_on(_NOT_CONVERGED)
    yield from models.evidence_doubts(samples.provenance.findings)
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
