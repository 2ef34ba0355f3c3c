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
from batlab.search.evaluator import Evaluator, open_evaluator

_MAX_ERROR = 0.3  # beyond this, the error of Z no longer describes that of ln Z
_LEAST_LEVELS = 40


def integrate_samples(
    samples: Samples, algorithm: SampleIntegrator, seed: int, *, progress: bool, executor: Any
) -> Evidence:
    """The evidence from draws, with the help of their model if they carry one."""
    provenance = samples.provenance
    draws, doubts = distinct_draws(samples), _doubts_about(samples)
    doubts += _hidden_dependence(samples, draws)
    if provenance.binding is None:
        draws = in_own_space(draws, samples.layout)
        return _evidence(algorithm.estimate(draws, None, seed), algorithm, seed, doubts, None)
    with open_evaluator(
        provenance.binding, type(algorithm).__name__, progress=progress, executor=executor
    ) as evaluator:
        draws, model, more = in_model_space(draws, evaluator)
        return _evidence(algorithm.estimate(draws, model, seed), algorithm, seed, doubts + more, evaluator)


def integrate_target(
    target: Target, algorithm: DirectIntegrator, seed: int, *, progress: bool, executor: Any
) -> Evidence:
    """The evidence from calls of the model alone."""
    while True:
        with open_evaluator(
            target, type(algorithm).__name__, progress=progress, executor=executor
        ) as evaluator:
            estimate = algorithm.estimate(evaluator, seed)
        # A compiled model that differs from the plain call at the best points is replaced by a slower one.
        target = target.verified(np.array(evaluator.best_points))
        if target is evaluator.target:
            return _evidence(estimate, algorithm, seed, [], evaluator)


def _doubts_about(samples: Samples) -> list[str]:
    doubts = [f"The samples are not converged. {doubt}" for doubt in samples.verdict.doubts[:1]]
    doubts += samples.verdict.doubts[1:]
    if not samples.provenance.exact_density:
        doubts.append(
            "The log-density of these samples is not known to be likelihood x prior in their coordinates: "
            "other programs drop constants or add a Jacobian. If it is, integrate "
            "samples.vouch_for_density()."
        )
    return doubts


def _hidden_dependence(samples: Samples, draws: DistinctDraws) -> Iterator[str]:
    """What makes draws less random than they look."""
    limit = samples.provenance.ess_limit
    if limit and samples.provenance.independent and 2 * limit < draws.effective:
        yield "Resampling hid how these draws depend on each other. Integrate the original samples."
    points = draws.training(np.arange(len(draws)), 1000).points
    for column in samples.layout.columns("free"):
        levels = kish_size(np.unique(points[column], return_counts=True)[1])
        if 1 < levels < min(_LEAST_LEVELS, draws.effective / 10):
            yield (
                f"{samples.layout.names[column]} takes only about {levels:.0f} values, as on a coarse grid "
                "or after rounding. Use QuasiMonteCarlo on the Posterior, or the draws with all their digits."
            )
            return


def _evidence(
    estimate: Estimate, algorithm: Integrator, seed: int, doubts: list[str], evaluator: Evaluator | None
) -> Evidence:
    doubts = doubts + estimate.doubts
    if not estimate.error <= _MAX_ERROR:
        remedy = (
            "Take more draws."
            if isinstance(algorithm, SampleIntegrator)
            else "Raise max_evaluations, or use BridgeSampling."
        )
        doubts.append(f"An error above {_MAX_ERROR} in ln Z is itself too uncertain to quote. {remedy}")
    details = dict(estimate.details)
    if evaluator:
        details["model_calls"] = evaluator.calls
    if evaluator and evaluator.nans:
        details["NaN_likelihoods_counted_as_zero"] = evaluator.nans
    details["seed"] = seed
    rounding = 1e-14 * max(1.0, abs(estimate.log_z))
    return Evidence(
        estimate.log_z, max(estimate.error, rounding), not doubts, algorithm, tuple(doubts), details
    )
