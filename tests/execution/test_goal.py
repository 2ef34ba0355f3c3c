"""Sampling to an ESS."""

import math

import numpy as np
import pytest

import batlab as bat
from batlab.execution.jobs.goal import Goal
from tests.samplers.models import QUIET, assert_same_bits, gaussian, length, plain


def least_ess(samples):
    return np.nanmin(samples.diagnostics["ess_bulk"])


@pytest.mark.parametrize("algorithm", [None, bat.MetropolisHastings(), bat.PriorImportance()], ids=repr)
def test_the_default_is_a_bulk_ess_of_4000_whatever_the_threads(algorithm):
    samples = bat.sample(gaussian(), algorithm, seed=1, threads=1)
    assert 4000 <= least_ess(samples) < 8000
    assert samples.converged
    assert_same_bits(samples, bat.sample(gaussian(), algorithm, seed=1, threads=3))
    assert_same_bits(samples, bat.sample(gaussian(), algorithm, seed=1, draws=length(samples)))


def test_the_python_backend_stops_at_1000():
    assert 1000 <= least_ess(bat.sample(plain(), seed=1, progress=False)) < 2500


def test_target_ess_is_reached_or_doubted():
    assert 20_000 <= least_ess(bat.sample(gaussian(), target_ess=20_000, seed=1)) < 40_000
    with pytest.warns(bat.ConvergenceWarning, match="short of 20,000"):
        capped = bat.sample(gaussian(), bat.MetropolisHastings(), target_ess=20_000, draws=8000, seed=1)
    assert length(capped) == 8000
    assert not capped.converged


@pytest.mark.parametrize("algorithm", [None, bat.MetropolisHastings(), bat.PriorImportance()], ids=repr)
@pytest.mark.parametrize("ess", [50, 400])
def test_a_low_target_goes_on_until_more_draws_would_cure_nothing(algorithm, ess):
    for seed in range(10):
        samples = bat.sample(gaussian(), algorithm, target_ess=ess, seed=seed, **QUIET)
        assert samples.converged
        assert ess <= least_ess(samples) < 4000
    assert_same_bits(samples, bat.sample(gaussian(), algorithm, seed=9, draws=length(samples), **QUIET))


def test_a_doubt_that_draws_do_not_cure_ends_at_the_cap_and_is_no_shortfall():
    goal = Goal(100, ess=400, first=100, cap=10_000)
    while goal.revise(500, r_hat=1.02, shortage=1.4):
        pass
    assert (goal.draws, goal.shortfall) == (10_000, None)


def test_fixed_and_constant_derived_entries_do_not_hold_the_run_up():
    prior = bat.Prior(a=bat.Normal(0, 1), c=3.0, sign=lambda a: np.sign(a + 100))
    assert length(bat.sample(bat.Posterior(lambda a: -(a**2), prior), seed=1, **QUIET)) < 5000


def test_chains_in_separate_modes_end_early_with_a_doubt():
    def log_likelihood(x):
        return np.logaddexp(-0.5 * ((x - 10) / 0.1) ** 2, -0.5 * ((x + 10) / 0.1) ** 2)

    posterior = bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-20, 20)))
    with pytest.warns(bat.ConvergenceWarning, match="separate modes"):
        samples = bat.sample(posterior, bat.NUTS(jumps=False), seed=1)
    assert length(samples) <= 16_000
    assert not samples.converged


@pytest.mark.parametrize(("ess_per_draw", "end"), [(0.01, 100_000), (0.001, 64_000), (math.nan, 64_000)])
def test_a_goal_out_of_reach_ends_within_its_cap(ess_per_draw, end):
    goal = Goal(1000, ess=4000, first=1000, cap=100_000)
    while goal.revise(goal.draws * ess_per_draw * 1.001, r_hat=1.01):
        pass
    assert goal.draws == end
    assert "short of 4,000" in str(goal.shortfall)
