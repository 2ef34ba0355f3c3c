"""Integration on scrambled Sobol points."""

from dataclasses import dataclass

import numpy as np

from batlab.evidence.direct.integrand import CubeIntegrand
from batlab.evidence.integrator import DirectIntegrator, Estimate
from batlab.search.evaluator import Evaluator
from batlab.seeds import generator

_SCRAMBLINGS = 32
_FIRST_POINTS = {False: 1024, True: 64}  # of each scrambling, by whether the model is costly
_MAX_BATCH = 2**14


@dataclass(frozen=True, kw_only=True)
class QuasiMonteCarlo(DirectIntegrator):
    """Randomised quasi-Monte Carlo on SciPy's Sobol points. It needs no samples.

    The error is the scatter among 32 independent scramblings. The points are doubled until it is small.

    Parameters
    ----------
    rtol
        The error of ln Z to aim for.
    max_evaluations
        The most calls of the model, after those that locate the posterior. By default 2,000,000, or
        100,000 on the python backend.
    """

    def estimate(self, evaluator: Evaluator, seed: int) -> Estimate:
        rng, budget = generator(seed, "quasi-monte-carlo"), self.budget(evaluator)
        return sobol_estimate(CubeIntegrand.around_posterior(evaluator, budget, rng), self.rtol, budget, rng)


def sobol_estimate(integrand: CubeIntegrand, rtol: float, budget: int, rng: np.random.Generator) -> Estimate:
    """Integrate over the cube, in at most `budget` calls of the model."""
    from scipy.stats import qmc

    # SciPy spawns from the generator it is given, which one with an explicit Philox key cannot do.
    keys = rng.integers(2**63, size=_SCRAMBLINGS)
    engines = [qmc.Sobol(integrand.dimension, bits=53, rng=int(key)) for key in keys]
    most = 2 ** int(np.log2(max(1, budget // (_SCRAMBLINGS * integrand.calls_per_point))))
    sums, done = np.zeros(_SCRAMBLINGS), 0
    while True:
        batch = min(done or _FIRST_POINTS[integrand.evaluator.target.costly], most, _MAX_BATCH)
        sums += [integrand.sampled(engine.random(batch)).sum() for engine in engines]
        done += batch
        integral, error = sums.mean() / done, sums.std(ddof=1) / np.sqrt(_SCRAMBLINGS) / done
        # Sobol points are balanced only in powers of two.
        if done.bit_count() == 1 and (error <= rtol * integral or done >= most):
            return integrand.estimate(integral, error, points=done * _SCRAMBLINGS)
