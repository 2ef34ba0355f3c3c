"""AHMI and bridge sampling on samples that carry their model."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special

import batlab as bat
from batlab.validation import densities
from tests.cases.posteriors import DATA, PAPER_LOG_Z, paper_example
from tests.evidence import cases
from tests.evidence.cases import assert_right, pull

BOTH = [bat.AHMI(), bat.BridgeSampling()]
needs_data = pytest.mark.skipif(not DATA.exists(), reason="the paper's data are not part of the project")


def test_errors_are_calibrated():
    pulls = {algorithm: [] for algorithm in BOTH}
    for name in ("cauchy-2", "funnel-10", "bound", "ordered", "simplex", "ridge", "hierarchical"):
        posterior, truth = cases.CALIBRATION[name]()
        for seed, (sampler, draws) in enumerate([(bat.MetropolisHastings(), 15_000), (bat.NUTS(), 2000)] * 2):
            samples = bat.sample(posterior, sampler, draws=draws, seed=seed, on_failure="ignore")
            for algorithm in BOTH:
                evidence = bat.integrate(samples, algorithm)
                assert evidence.reliable == samples.converged, (name, evidence.doubts)
                if evidence.reliable:
                    assert evidence.log_z_error < 0.05
                    pulls[algorithm].append(pull(evidence, truth))
    for found in pulls.values():
        assert len(found) >= 24
        assert 0.6 < np.sqrt(np.mean(np.square(found))) < 1.45  # chi-squared, 28 degrees of freedom, 99.8%


@needs_data
def test_the_papers_bayes_factor():
    evidence = {}
    for signal, truth in PAPER_LOG_Z.items():
        samples = bat.sample(paper_example(signal), bat.MetropolisHastings(), draws=200_000, seed=1)
        evidence[signal] = bat.integrate(samples)
        assert_right(evidence[signal], truth, 0.01)
    factor = bat.bayes_factor(evidence[True], evidence[False])
    assert abs(factor.value - 3.403) < 4 * factor.error


@pytest.mark.parametrize("algorithm", BOTH, ids=repr)
@pytest.mark.parametrize("build", [cases.angle, cases.narrow, lambda: cases.narrow(0.1, offset=-1e7)])
def test_a_posterior_is_sampled_first(build, algorithm):
    posterior, truth = build()
    evidence = bat.integrate(posterior, algorithm, seed=1)
    assert_right(evidence, truth, 0.02)
    assert evidence.algorithm == algorithm


@pytest.mark.parametrize("share", [0.5, 0.2])
def test_tempered_samples_of_two_modes(share):
    posterior, truth = cases.two_modes(share)
    samples = bat.sample(posterior, bat.ParallelTempering(), draws=10_000, seed=1)
    for algorithm in BOTH:
        assert_right(bat.integrate(samples, algorithm), truth, 0.02)


def test_the_model_measures_a_hole_that_draws_cannot_show():
    def log_likelihood(x):
        return np.where(np.sin(40 * x[0] * x[1]) > 0, 0.0, -np.inf)

    posterior = bat.Posterior(log_likelihood, bat.Prior(x=bat.Normal(0, 1, shape=3)))
    evidence = bat.integrate(bat.sample(posterior, bat.MetropolisHastings(), draws=20_000, seed=1))
    assert_right(evidence, np.log(0.5), 0.02)
    assert evidence.details["share_of_boxes_supported"] == pytest.approx(0.5, abs=0.05)


def test_a_hundred_dimensions_by_bridge_sampling():
    density = densities.normal(100)
    assert_right(bat.integrate(density.posterior, bat.BridgeSampling(), seed=1), density.log_z, 0.05)


def test_densities_keep_every_constant():
    posterior = bat.Posterior(lambda p: bat.Binomial(20, p).logpdf(3), bat.Prior(p=bat.Uniform(0, 1)))
    assert_right(bat.integrate(posterior, seed=1), -np.log(21), 0.01)


def test_later_edits_of_the_data_do_not_reach_the_evidence():
    data = np.array([0.5, 1.5])
    posterior = bat.Posterior(lambda mu: bat.Normal(mu, 1).logpdf(data).sum(), bat.Prior(mu=bat.Normal(0, 3)))
    samples = bat.sample(posterior, seed=1)
    before = bat.integrate(samples)
    data += 5
    assert bat.integrate(samples) == before


def test_a_model_that_changed_under_its_samples_is_refused():
    posterior, _ = cases.piled_on_bound()
    samples = bat.sample(posterior, seed=1)
    stale = samples.vouch_for_density(samples.arrays.log_density + 1)
    with pytest.raises(bat.IntegrationError, match="has changed by up to 1"):
        bat.integrate(stale)


def test_a_costly_likelihood_is_called_sparingly():
    def log_likelihood(mu):
        return -0.5 * float(repr(float(mu))) ** 2

    posterior = bat.Posterior(log_likelihood, bat.Prior(mu=bat.Uniform(-1, 9)))
    assert posterior.backend == "python"
    samples = bat.sample(posterior, seed=1)
    for algorithm in BOTH:
        evidence = bat.integrate(samples, algorithm)
        assert_right(evidence, np.log(np.sqrt(2 * np.pi) * special.ndtr(1) / 10), 0.02)
        assert evidence.details["model_calls"] < 6100


@pytest.mark.parametrize("algorithm", [*BOTH, bat.QuasiMonteCarlo()], ids=repr)
def test_an_executor_changes_no_bit(algorithm):
    samples = bat.sample(cases.simplex()[0], seed=1)
    with ThreadPoolExecutor(2) as pool:
        assert bat.integrate(samples, algorithm, executor=pool) == bat.integrate(samples, algorithm)


def test_resampled_draws_claim_no_more_than_their_source():
    posterior, truth = cases.piled_on_bound()
    source = bat.sample(posterior, bat.MetropolisHastings(), draws=5000, seed=1)
    evidence = bat.integrate(bat.sample(source, draws=50_000, seed=2))
    assert_right(evidence, truth, 0.02)
    assert evidence.log_z_error > 0.6 * bat.integrate(source).log_z_error
