"""Runs that could mislead or hang: huge constants for "forbidden", time limits, and forks."""

import multiprocessing
import os
import threading

import numpy as np
import pytest

import batlab as bat
from batlab.execution import interrupts
from tests.samplers.harness import check_uniform
from tests.samplers.models import ENDLESS, QUIET, assert_same_bits, gaussian, opaque, wait_for, wait_for_draws

HUGE = [-1e10, -9.99e99, -1e300]
SQUARE = bat.Prior(a=bat.Uniform(0, 1), b=bat.Uniform(0, 1))


def window(forbidden, half_width, seed):
    """Flat within a square at a random place."""
    centre = np.random.default_rng(seed).uniform(0.2, 0.8, 2)

    def log_likelihood(a, b):
        return 0.0 if abs(a - centre[0]) < half_width and abs(b - centre[1]) < half_width else forbidden

    return log_likelihood, centre


@pytest.mark.parametrize("forbidden", HUGE)
@pytest.mark.parametrize("algorithm", [bat.MetropolisHastings(), bat.NUTS()], ids=["metropolis", "nuts"])
def test_a_huge_constant_is_a_wall(forbidden, algorithm):
    log_likelihood, centre = window(forbidden, 0.012, seed=1)  # one prior draw in 1,700 is allowed
    samples = bat.sample(bat.Posterior(log_likelihood, SQUARE), algorithm, draws=20_000, seed=1, **QUIET)
    assert samples.converged, samples.verdict
    check_uniform((samples.arrays.value.reshape(-1, 2) - centre).T / 0.024 + 0.5)


@pytest.mark.parametrize("forbidden", HUGE)
@pytest.mark.parametrize("algorithm", [None, bat.Sobol()], ids=repr)
def test_nothing_but_a_huge_constant_is_a_doubt(forbidden, algorithm):
    log_likelihood, centre = window(forbidden, 1e-5, seed=2)
    posterior = bat.Posterior([log_likelihood, lambda a: -a], SQUARE)
    samples = bat.sample(posterior, algorithm, draws=1024, seed=1, **QUIET)
    assert "only_forbidden" in [finding.code for finding in samples.verdict.findings]
    if algorithm is None:
        found = bat.sample(posterior, seed=1, init=dict(zip("ab", centre)), **QUIET)
        assert found.converged and found.std().max() < 1e-5


def test_a_very_negative_likelihood_is_sampled_as_usual():
    posterior = bat.Posterior(lambda a, b: -1e11 + np.log(a) + np.log(b), SQUARE)
    samples = bat.sample(posterior, draws=5000, seed=1, **QUIET)
    assert samples.converged
    check_uniform(samples.arrays.value.reshape(-1, 2).T ** 2)


@pytest.mark.parametrize(("target_ess", "converged"), [(None, True), (1e9, False)])
def test_ample_draws_at_the_time_limit_are_converged(target_ess, converged):
    run = bat.start(gaussian(), draws=ENDLESS, target_ess=target_ess, max_time=1e4, seed=1, **QUIET)
    wait_for_draws(run, 2000)
    run._driver.request("timeout")  # as the alarm does
    verdict = run.result().verdict
    assert verdict.converged == converged
    assert "max_time" in " ".join(verdict.notes if converged else verdict.doubts)


def line(size):
    return bat.Posterior(lambda m: -0.5 * np.sum((np.arange(size) - m) ** 2), bat.Prior(m=bat.Normal(0, 99)))


def exit_code_of_fork(function):
    child = multiprocessing.get_context("fork").Process(target=function, daemon=True)
    child.start()
    child.join(100)
    return child.exitcode


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
@pytest.mark.filterwarnings("ignore:.*multi-threaded")
class TestFork:
    def test_a_child_forked_just_after_a_start_can_sample_and_the_run_goes_on(self):
        for size in range(5, 9):
            run = bat.start(line(size), draws=3000, seed=1)
            assert exit_code_of_fork(lambda size=size: bat.sample(line(size + 50), seed=1, **QUIET)) == 0
            assert_same_bits(run.result(), bat.sample(line(size), draws=3000, seed=1))

    def test_a_fork_does_not_wait_for_a_long_call(self):
        def log_likelihood(a):
            if threading.current_thread().name == "batlab-run" and os.getpid() == parent:
                inside.set()
                release.wait(200)
            return -0.5 * opaque(a) ** 2

        parent, inside, release = os.getpid(), threading.Event(), threading.Event()
        posterior = bat.Posterior(log_likelihood, bat.Prior(a=bat.Normal(0, 3)))
        run = bat.start(posterior, draws=50, seed=1, **QUIET)
        assert inside.wait(100)
        assert exit_code_of_fork(lambda: bat.sample(posterior, draws=50, seed=2, **QUIET)) == 0
        release.set()
        assert run.result().dataset.sizes["draw"] == 50


def test_a_loop_that_never_ends_can_be_stopped():
    def log_likelihood(a):
        rest = 1.0
        while rest > 1e-3:
            rest = rest * np.where(a > 3, 1.0, 0.5)
        return -0.5 * (a - 3) ** 2 + rest

    run = bat.start(bat.Posterior(log_likelihood, bat.Prior(a=bat.Normal(0, 1))), seed=1, **QUIET)
    wait_for(lambda: any(map(interrupts._call_under_way, list(run._driver.control.threads))))
    run.stop(wait=True)
    with pytest.warns(RuntimeWarning, match="did not end"):
        assert not run.result().converged
    assert run.status == "stopped"
