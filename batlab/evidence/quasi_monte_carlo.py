"""Integration on scrambled Sobol points."""

from dataclasses import dataclass

import numpy as np

from batlab.evidence.cube import Cube, Tally
from batlab.evidence.integrator import DirectIntegrator, Estimate
from batlab.search.evaluator import Evaluator
from batlab.seeds import generator

_SCRAMBLINGS = 32
_FIRST_POINTS = {False: 1024, True: 64}  # of each scrambling, by whether the model is slow
_MAX_BATCH = 2**14


@dataclass(frozen=True, kw_only=True)
class QuasiMonteCarlo(DirectIntegrator):
    """Randomised quasi-Monte Carlo on SciPy's Sobol points. It needs no samples.

    The error is the scatter among 32 independent scramblings.

    Parameters
    ----------
    rtol
        The points are doubled until the error of ln Z is below this.
    max_evaluations
        The most calls of the model, after those that locate the posterior. By default 2,000,000, or
        100,000 on the python backend.
    """

    def estimate(self, evaluator: Evaluator, seed: int) -> Estimate:
        rng, budget = generator(seed, "quasi-monte-carlo"), self.budget(evaluator)
        return sobol_estimate(Cube.around_posterior(evaluator, budget, rng), self.rtol, budget, rng)


def sobol_estimate(cube: Cube, rtol: float, budget: int, rng: np.random.Generator) -> Estimate:
    """Integrate over the cube, in at most `budget` calls of the model."""
    from scipy.stats import qmc

    # SciPy spawns from the generator it is given, which one with an explicit Philox key cannot do.
    engines = [
        qmc.Sobol(cube.dimension, bits=53, rng=int(key)) for key in rng.integers(2**63, size=_SCRAMBLINGS)
    ]
    most = 2 ** int(np.log2(max(1, budget // (_SCRAMBLINGS * cube.calls_per_point))))
    sums, tally = np.zeros(_SCRAMBLINGS), Tally()
    done, goal = 0, min(_FIRST_POINTS[cube.evaluator.slow], most)
    while True:
        batch = min(goal - done, _MAX_BATCH)
        sums += [tally.add(cube(engine.random(batch))).sum() for engine in engines]
        done += batch
        if done < goal:
            continue
        integral, error = sums.mean() / done, sums.std(ddof=1) / np.sqrt(_SCRAMBLINGS) / done
        if error <= rtol * integral or done >= most:
            return cube.estimate(integral, error, tally.doubts(integral, error), points=done * _SCRAMBLINGS)
        goal *= 2
