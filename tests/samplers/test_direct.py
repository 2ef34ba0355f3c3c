"""The samplers that are not Markov chains."""

import sys
import time

import numpy as np
import pytest
from scipy import stats

import batlab as bat
from tests.samplers.harness import CASES, check_sampler, check_uniform
from tests.samplers.models import (
    QUIET,
    assert_same_bits,
    gaussian,
    length,
    our_threads,
    plain,
    wait_for_draws,
)

SAMPLERS = {
    "sobol": (bat.Sobol(), {"draws": 2**15, "ordered": True}),
    "grid": (bat.Grid(), {"draws": 2**15, "ordered": True}),
    "importance": (bat.PriorImportance(), {"draws": 2**15}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_weighted_draws_follow_the_posterior(sampler, case):
    algorithm, options = SAMPLERS[sampler]
    assert check_sampler(algorithm, case, **options).converged


@pytest.mark.filterwarnings("ignore:.*plateau")
@pytest.mark.parametrize(("case", "log_z"), [("angle", np.log(np.i0(2))), ("ordered", np.log(0.5))])
def test_nested_sampling_gives_draws_and_their_evidence(case, log_z):
    samples = check_sampler(
        bat.Nested(live_points=1200, bound="single"), case, ordered=True, on_failure="ignore"
    )
    evidence = bat.integrate(samples)
    assert abs(evidence.log_z - log_z) < 4 * evidence.log_z_error < 0.2
    assert evidence.reliable
    assert evidence.algorithm == samples.algorithm


def test_a_prior_is_sampled_independently():
    prior = bat.Prior(mu=bat.Normal(1, 2), x=lambda mu: bat.Normal(mu, 0.5), k=stats.gamma(3), two=2.0)
    samples = bat.sample(prior, draws=5000, seed=1)
    mu, x, k, two = samples.arrays.value.reshape(-1, 4).T
    uniforms = [stats.norm.cdf(mu, 1, 2), stats.norm.cdf(x, mu, 0.5), stats.gamma.cdf(k, 3)]
    check_uniform(uniforms)
    exact = stats.norm.logpdf(mu, 1, 2) + stats.norm.logpdf(x, mu, 0.5) + stats.gamma.logpdf(k, 3)
    np.testing.assert_allclose(samples.arrays.log_density.ravel(), exact)
    assert len(np.unique(mu)) == 20_000
    assert (two == 2).all()
    assert samples.algorithm == bat.IID()
    assert samples.converged


@pytest.mark.parametrize("distribution", [bat.Exponential(2.0), stats.expon(scale=2)], ids=["ours", "scipy"])
def test_a_distribution_is_a_target(distribution):
    samples = bat.sample(distribution, seed=1)
    assert samples.arrays.value.shape == (4, 1000, 1)
    check_uniform([stats.expon.cdf(samples.arrays.value, scale=2)])


def test_log_density_and_weight_are_those_of_the_model():
    samples = bat.sample(gaussian(), bat.Sobol(), draws=8, seed=1, **QUIET)
    points = [samples.layout.point(row) for row in samples.arrays.value[0]]
    np.testing.assert_allclose(samples.arrays.log_density[0], list(map(gaussian().log_density, points)))
    likelihood = np.exp(list(map(gaussian().log_likelihood, points)))
    np.testing.assert_allclose(
        samples.arrays.weight[0] / samples.arrays.weight[0].sum(), likelihood / likelihood.sum()
    )


def test_sobol_points_are_even_and_can_be_extended():
    run = bat.start(bat.Uniform(0, 1), bat.Sobol(), draws=5000, seed=1, **QUIET)
    run.result()
    samples = run.extend(2**15 - 5000).result()
    assert_same_bits(samples, bat.sample(bat.Uniform(0, 1), bat.Sobol(), draws=2**15, seed=1))
    assert (np.histogram(samples.arrays.value, 1024, (0, 1))[0] == 128).all()


def test_a_grid_has_the_centres_of_its_cells():
    samples = bat.sample(bat.Prior(a=bat.Uniform(0, 4), b=bat.Uniform(0, 1)), bat.Grid(2), **QUIET)
    np.testing.assert_allclose(samples.arrays.value, [[[1, 0.25], [1, 0.75], [3, 0.25], [3, 0.75]]])
    assert bat.sample(gaussian(), bat.Grid(), draws=2500, **QUIET).algorithm.points_per_axis == 100
    with pytest.raises(ValueError, match="cannot be extended"):
        bat.runs()[-1].extend(10)


@pytest.mark.parametrize(
    ("dimension", "cost"), [(9, "1,000,000,000 likelihood calls and 96 GB"), (400, r"1.0e\+400")]
)
def test_a_hopeless_grid_is_refused_with_its_cost(dimension, cost):
    posterior = bat.Posterior(lambda x: -np.sum(x**2), bat.Prior(x=bat.Normal(0, 1, shape=dimension)))
    with pytest.raises(ValueError, match=cost):
        bat.start(posterior, bat.Grid())
    with pytest.raises(ValueError, match="likelihood calls"):
        bat.start(posterior, bat.Grid(), draws=1000)


@pytest.mark.parametrize("algorithm", [bat.Sobol(), bat.Grid(), bat.PriorImportance()], ids=repr)
def test_a_few_heavy_weights_are_a_doubt_that_resampling_keeps(algorithm):
    needle = bat.Posterior(lambda x: -0.5 * np.sum((x / 0.01) ** 2), bat.Prior(x=bat.Normal(0, 1, shape=3)))
    with pytest.warns(bat.ConvergenceWarning, match="effective sample size"):
        samples = bat.sample(needle, algorithm, draws=2000, seed=1)
    with pytest.warns(bat.ConvergenceWarning, match="In the source"):
        assert not bat.sample(samples, draws=5000, seed=1).converged


@pytest.mark.parametrize("algorithm", [bat.PriorImportance(), bat.Nested(live_points=10)], ids=repr)
@pytest.mark.filterwarnings("ignore:.*plateau")
def test_a_likelihood_that_is_zero_everywhere_is_an_error(algorithm, monkeypatch):
    monkeypatch.setattr("batlab.samplers.nested._MOST_TRIES", 200)
    nowhere = bat.Posterior(lambda x: np.where(x > 100, 0.0, -np.inf), bat.Prior(x=bat.Normal(0, 1)))
    with pytest.raises(bat.ModelError, match="zero at all"):
        bat.sample(nowhere, algorithm, seed=1)


def test_a_grid_too_coarse_along_one_axis_is_doubted_despite_its_effective_size():
    prior = bat.Prior(wide=bat.Uniform(0, 1), narrow=bat.Uniform(0, 1))
    ridge = bat.Posterior(lambda narrow: -0.5 * ((narrow - 0.3) / 1e-4) ** 2, prior)
    with pytest.warns(bat.ConvergenceWarning, match="too coarse: along narrow"):
        assert bat.sample(ridge, bat.Grid(500)).draws.kish_size > 400


@pytest.mark.parametrize("independent", [True, False])
def test_resampling_repeats_each_draw_in_proportion_to_its_weight(independent):
    weight = np.array([0.1, 0.0, 0.2, 0.7])
    source = bat.Samples.from_arrays(np.arange(4.0), ["x"], -np.arange(4.0), weight, independent=independent)
    samples = bat.sample(source, draws=250, seed=1, **QUIET)
    assert np.bincount(samples.arrays.value.astype(int).ravel()).tolist() == [100, 0, 200, 700]
    np.testing.assert_array_equal(samples.arrays.log_density, -samples.arrays.value[..., 0])
    assert samples.arrays.weight is None
    assert samples.algorithm == bat.Resample()


def test_resampled_draws_follow_the_posterior_and_claim_no_more_than_their_source():
    build, uniforms = CASES["counts"]
    source = bat.sample(build(), bat.PriorImportance(), draws=50_000, seed=1)
    check_uniform(uniforms(*bat.sample(source, draws=2000, seed=1).arrays.value.reshape(-1, 2).T))
    chains = bat.sample(gaussian(), bat.MetropolisHastings(), draws=5000, seed=1)
    blown_up = bat.sample(chains, draws=50_000, seed=1)
    assert blown_up.ess().max() <= chains.ess().max()
    assert blown_up.target is chains.target


def test_nested_sampling_pauses_stops_and_fails_in_silence(capfd):
    algorithm = bat.Nested(live_points=40)
    run = bat.start(plain(lambda: time.sleep(1e-4)), algorithm, seed=1, **QUIET)
    wait_for_draws(run, 10)
    run.pause()
    run.resume()
    assert_same_bits(run.result(), bat.sample(plain(), algorithm, seed=1, **QUIET))

    for draws_first in (0, 10):
        run = bat.start(plain(lambda: time.sleep(0.002)), algorithm, seed=1, **QUIET)
        wait_for_draws(run, draws_first)
        run.stop()
        assert length(run.result()) >= draws_first
        assert (run.status, run.result().evidence, run.result().converged) == ("stopped", None, False)

    calls = []
    with pytest.raises(ZeroDivisionError):
        bat.sample(plain(lambda: calls.append(1 / (len(calls) - 100))), algorithm, seed=1, **QUIET)
    assert capfd.readouterr() == ("", "")
    assert not our_threads()


def test_nested_names_its_missing_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "dynesty", None)
    with pytest.raises(ImportError, match="pip install dynesty"):
        bat.sample(gaussian(), bat.Nested())
