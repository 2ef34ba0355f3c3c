"""`integrate` and `bayes_factor`."""

from dataclasses import replace
from typing import Any

import numpy as np

from batlab.api.sampling import sample
from batlab.errors import IntegrationError
from batlab.evidence.advice import AHMI_REACH
from batlab.evidence.ahmi.estimator import AHMI
from batlab.evidence.bridge import BridgeSampling, has_recorded_ratios
from batlab.evidence.direct.quasi_monte_carlo import QuasiMonteCarlo
from batlab.evidence.estimation import integrate_samples, integrate_target, looked_over, uses_recorded_ratios
from batlab.evidence.integrator import DirectIntegrator, Integrator, SampleIntegrator
from batlab.execution.run import Run
from batlab.model.binding import bind
from batlab.model.layout import Layout
from batlab.model.posterior import Posterior
from batlab.model.prior.spaces import UserSpace
from batlab.results import BayesFactor, Evidence, Samples
from batlab.results.findings import evidences
from batlab.results.findings.finding import doubts_in
from batlab.results.findings.models import evidence_doubts
from batlab.samplers.points.grid import Grid
from batlab.search.evaluator import open_evaluator
from batlab.seeds import resolve_seed, split_seed


def default_integrator(target: Any) -> Any:
    """AHMI within its reach, unless these samples bring an evidence or the ratios for one, or are a grid."""
    if isinstance(target, Run):
        target = target.snapshot()
    if isinstance(target, Posterior):
        return _by_dimension(target.prior._hierarchy().layout)
    if not isinstance(target, Samples):
        return AHMI()
    if target.evidence is not None:
        return target.evidence.algorithm
    if has_recorded_ratios(target):
        return BridgeSampling()
    if target.provenance.binding is None:
        return AHMI()
    return QuasiMonteCarlo() if isinstance(target.algorithm, Grid) else _by_dimension(target.layout)


def _by_dimension(layout: Layout) -> SampleIntegrator:
    return AHMI() if len(layout.columns("free")) <= AHMI_REACH else BridgeSampling()


def integrate(
    target: Any,
    algorithm: Integrator | None = None,
    seed: int | None = None,
    *,
    progress: bool | None = None,
    executor: Any = None,
) -> Evidence:
    """The evidence Z, the integral of likelihood x prior, with its error.

    Parameters
    ----------
    target : Samples, Run, Posterior, Prior or distribution
        A Posterior is sampled first if the algorithm needs samples. A Run is waited for.
    algorithm : an integrator, optional
        By default AHMI, or BridgeSampling above 300 parameters and for chains that jump between modes.
        But samples from Nested give their own evidence, those from Grid go to QuasiMonteCarlo, and a Prior
        or distribution gives ln Z = 0.
    seed : int, optional
        For Samples it defaults to their own, so the same samples give the same evidence. Otherwise a fresh
        one is drawn, and recorded in ``details["seed"]``.
    progress : bool, optional
        False hides the progress of a long integration.
    executor : optional
        Where to call the model, as for `sample`. It does not change the result.

    Returns
    -------
    Evidence
        Check `reliable` before quoting it; `doubts` has the reasons if it is False.

    Raises
    ------
    IntegrationError
        If the algorithm cannot answer. The message names any other that may.
    """
    if algorithm is not None and not isinstance(algorithm, Integrator):
        raise TypeError(
            f"algorithm must be an integrator such as AHMI(), with the parentheses, not {algorithm!r}. For "
            "nested sampling, integrate sample(posterior, Nested())."
        )
    if isinstance(target, Run):
        target = target.result()
    if isinstance(target, Samples):
        return _from_samples(target, algorithm, seed, progress is not False, executor)
    seed = resolve_seed(seed)
    if isinstance(target, Posterior) and not (hierarchy := target.prior._hierarchy()).free:
        point = UserSpace(hierarchy).evaluate(np.empty(0)).point
        return _exact(target._likelihood(point), algorithm, "no parameter is free")
    if algorithm is None and not isinstance(target, Posterior):
        bind(target)  # which refuses what is no distribution
        return _exact(0.0, algorithm, "a prior is normalised")
    if isinstance(algorithm, DirectIntegrator):
        return integrate_target(bind(target), algorithm, seed, progress is not False, executor)
    workers = {"executor": executor} if isinstance(target, Posterior) else {}
    samples = sample(target, seed=seed, progress=progress, **workers)
    return _from_samples(samples, algorithm, seed, progress is not False, executor)


def _exact(log_z: float, algorithm: Integrator | None, why: str) -> Evidence:
    doubts = () if np.isfinite(log_z) else (evidences.likelihood_not_finite(float(log_z)),)
    return Evidence(log_z, 0.0, not doubts, algorithm or AHMI(), doubts, {"exact": why})


def _from_samples(
    samples: Samples, algorithm: Integrator | None, seed: int | None, progress: bool, executor: Any
) -> Evidence:
    seed, target = resolve_seed((samples.seed or 0) if seed is None else seed), samples.provenance.binding
    if algorithm is None and samples.evidence is not None:
        known = samples.verdict.findings
        doubts = {str(f): f for f in (*samples.evidence.findings, *doubts_in(known), *evidence_doubts(known))}
        evidence = replace(samples.evidence, doubts=tuple(doubts.values()))
        if target is None:
            return evidence
        with open_evaluator(target, "looking for modes", progress, executor) as evaluator:
            return looked_over(evidence, samples, evaluator, seed)
    algorithm = algorithm or default_integrator(samples)
    if algorithm.needs_model and target is None and not uses_recorded_ratios(samples, algorithm):
        suits_ahmi = samples.arrays.log_density is not None and _by_dimension(samples.layout) == AHMI()
        raise IntegrationError(
            f"{type(algorithm).__name__} calls the model, and these samples carry none: files and arrays "
            "hold only draws. Integrate the Posterior itself."
            + (" Use AHMI on these, which needs just their log-density." if suits_ahmi else "")
        )
    if isinstance(algorithm, SampleIntegrator):
        return integrate_samples(samples, algorithm, seed, progress, executor)
    return integrate_target(target, algorithm, seed, progress, executor)


def bayes_factor(
    a: Any,
    b: Any,
    algorithm: Integrator | None = None,
    seed: int | None = None,
    *,
    progress: bool | None = None,
    executor: Any = None,
) -> BayesFactor:
    """The Bayes factor of model `a` over model `b`: the ratio of their evidences.

    Each of `a` and `b` is an Evidence, or anything that `integrate` takes; the other arguments go to
    `integrate`. The result has `value`, `error`, `log_value`, `log_error`, `reliable` and `strength`.
    """

    def evidence(model: Any, name: str) -> Evidence:
        if isinstance(model, Evidence):
            return model
        own_seed = None if seed is None else split_seed(resolve_seed(seed), "bayes_factor", name) >> 65
        return integrate(model, algorithm, own_seed, progress=progress, executor=executor)

    return BayesFactor(evidence(a, "a"), evidence(b, "b"))
