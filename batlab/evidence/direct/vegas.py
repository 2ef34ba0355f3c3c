"""VEGAS, by the optional vegas package."""

from dataclasses import dataclass

import numpy as np

from batlab.errors import missing_extra
from batlab.evidence.direct.integrand import CubeIntegrand, LargestTerm
from batlab.evidence.integrator import DirectIntegrator, Estimate
from batlab.search.evaluator import Evaluator
from batlab.seeds import generator

_TRAINING_ITERATIONS = 5
_ITERATIONS = 10


@dataclass(frozen=True, kw_only=True)
class Vegas(DirectIntegrator):
    """Lepage's adaptive importance and stratified sampling. It needs no samples, but the vegas package.

    Parameters
    ----------
    rtol
        The error of ln Z to aim for.
    max_evaluations
        The most calls of the model, after those that locate the posterior. By default 2,000,000, or
        100,000 on the python backend.
    """

    def estimate(self, evaluator: Evaluator, seed: int) -> Estimate:
        try:
            import vegas
        except ImportError as error:
            raise missing_extra("Vegas", "vegas", "vegas") from error

        rng = generator(seed, "vegas")
        integrand, largest = (
            CubeIntegrand.around_posterior(evaluator, self.budget(evaluator), rng),
            LargestTerm(),
        )
        # An iteration of the training takes one share of the budget, and each later one up to four.
        share = (
            self.budget(evaluator) // integrand.calls_per_point // (_TRAINING_ITERATIONS + 4 * _ITERATIONS)
        )
        first = max(10, min(share, 5000))
        integrator = vegas.Integrator(
            [[0, 1]] * integrand.dimension, ran_array_generator=rng.random, mpi=False
        )
        training = integrator(
            vegas.lbatchintegrand(integrand.__call__), nitn=_TRAINING_ITERATIONS, neval=first
        )
        last = training.itn_results[-1]
        needed = first * (last.sdev / max(last.mean, 1e-300) / self.rtol) ** 2 / _ITERATIONS
        # Weighting the iterations by their own errors would bias the mean; without adaptation it is plain.
        result = integrator(
            vegas.lbatchintegrand(lambda unit: largest.add(integrand(np.asarray(unit)))),
            nitn=_ITERATIONS,
            neval=int(np.clip(needed, first, max(first, 4 * share))),
            adapt=False,
        )
        doubts = largest.doubts(result.mean, result.sdev)
        if result.Q < 1e-4:
            doubts.append(
                f"The iterations disagree (chi-squared {result.chi2:.0f} for {result.dof} degrees of "
                "freedom). Raise max_evaluations, or sample the posterior and use AHMI or BridgeSampling."
            )
        return integrand.estimate(result.mean, result.sdev, doubts, iterations=_ITERATIONS)
