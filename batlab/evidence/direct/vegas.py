"""VEGAS, by the optional vegas package."""

from dataclasses import dataclass

import numpy as np

from batlab.errors import missing_extra
from batlab.evidence.direct.integrand import CubeIntegrand
from batlab.evidence.integrator import DirectIntegrator, Estimate
from batlab.results.findings import evidences
from batlab.search.evaluator import Evaluator
from batlab.seeds import generator

_TRAINING_ITERATIONS = 5
_ITERATIONS = 10


@dataclass(frozen=True, kw_only=True)
class Vegas(DirectIntegrator):
    """Lepage's adaptive importance and stratified sampling. It needs no samples, but the vegas package.

    `rtol` and `max_evaluations` are as for `QuasiMonteCarlo`.
    """

    def estimate(self, evaluator: Evaluator, seed: int) -> Estimate:
        try:
            import vegas
        except ImportError as error:
            raise missing_extra("Vegas", "vegas", "vegas") from error

        rng, budget = generator(seed, "vegas"), self.budget(evaluator)
        integrand = CubeIntegrand.around_posterior(evaluator, budget, rng)
        # An iteration of the training takes one share of the budget, and each later one up to four.
        share = budget // integrand.calls_per_point // (_TRAINING_ITERATIONS + 4 * _ITERATIONS)
        first = max(10, min(share, 5000))
        grid = vegas.Integrator([[0, 1]] * integrand.dimension, ran_array_generator=rng.random, mpi=False)
        training = grid(vegas.lbatchintegrand(integrand.__call__), nitn=_TRAINING_ITERATIONS, neval=first)
        last = training.itn_results[-1]
        needed = first * (last.sdev / max(last.mean, 1e-300) / self.rtol) ** 2 / _ITERATIONS
        points = int(np.clip(needed, first, max(first, 4 * share)))
        # Weighting the iterations by their own errors would bias the mean; without adaptation it is plain.
        result = grid(vegas.lbatchintegrand(integrand.sampled), nitn=_ITERATIONS, neval=points, adapt=False)
        doubts = [evidences.iterations_disagree(float(result.chi2), result.dof)] if result.Q < 1e-4 else []
        return integrand.estimate(result.mean, result.sdev, *doubts, iterations=_ITERATIONS)
