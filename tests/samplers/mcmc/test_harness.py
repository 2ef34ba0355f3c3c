"""Every MCMC sampler passes the shared harness, and a biased kernel does not."""

from dataclasses import dataclass

import numpy as np
import pytest

import batlab as bat
from batlab.jit import kernel
from batlab.kernels.density import evaluate
from batlab.kernels.philox import accepts, fill_normal
from batlab.kernels.tasks import MOVES, THIN
from batlab.kernels.vectors import add_product, assign, dot
from batlab.samplers.mcmc.walker import STEP, adapt_step_size, begin_move, end_move, evaluate_start, store
from tests.samplers.harness import CASES, check_sampler

SAMPLERS = {
    "metropolis": (bat.MetropolisHastings(), 40_000),
    "cauchy proposal": (bat.MetropolisHastings(degrees_of_freedom=1), 40_000),
    "nuts": (bat.NUTS(), 10_000),
    "textbook nuts": (bat.NUTS(max_halvings=0, metric="diagonal", target_acceptance=0.95), 10_000),
    "nuts that often halves": (bat.NUTS(target_acceptance=0.3), 20_000),
    "hmc": (bat.HMC(), 10_000),
    "tempering": (bat.ParallelTempering(sweeps=2), 8_000),
}


@pytest.mark.filterwarnings("ignore::batlab.ConvergenceWarning")
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_draws_follow_the_posterior(sampler, case):
    algorithm, draws = SAMPLERS[sampler]
    check_sampler(algorithm, case, draws=draws)


@kernel(_nrt=False)
def lenient_walk(caller, walker, output, steps, factor, freedom, heavy_share, scratch, out):
    """Metropolis that takes the density to the power 0.93: widths come out 4% too large."""
    noise, trial = scratch[0], scratch[1]
    evaluate_start(caller, walker.z, walker.density)
    for row in range(steps):
        while caller.counters[MOVES] < caller.counters[THIN]:
            begin_move(caller, walker)
            fill_normal(walker.stream, noise)
            for i in range(len(trial)):
                trial[i] = dot(noise, factor[i])
            add_product(trial, walker.z, walker.tuner[STEP], trial)
            accepted = accepts(walker.stream, 0.93 * (evaluate(caller, trial, out) - walker.density[0]))
            if not end_move(caller):
                return
            if accepted:
                assign(walker.z, trial)
                assign(walker.density, out)
                walker.tally[0] += 1 / caller.counters[THIN]
            adapt_step_size(walker.tuner, np.float64(accepted))
        store(caller, walker, output, row, True)


@dataclass(frozen=True, kw_only=True)
class Lenient(bat.MetropolisHastings):
    def kernel(self):
        return lenient_walk


def test_a_biased_kernel_fails():
    with pytest.raises(AssertionError, match="is biased"):
        check_sampler(Lenient(), "correlated", draws=40_000)
