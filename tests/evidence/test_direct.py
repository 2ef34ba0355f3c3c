"""The integrators that need no samples."""

import sys
import traceback

import numpy as np
import pytest
from scipy import special

import batlab as bat
from batlab.search import evaluator
from batlab.validation import densities
from tests.evidence import cases
from tests.evidence.cases import assert_right, codes, pull

DIRECT = [bat.QuasiMonteCarlo(), bat.Vegas(), bat.Cubature()]


def name(thing):
    return getattr(thing, "__name__", type(thing).__name__)


@pytest.mark.parametrize("algorithm", DIRECT, ids=name)
@pytest.mark.parametrize("build", [cases.narrow, cases.two_modes, cases.angle, cases.curved_ridge], ids=name)
def test_posteriors_that_a_plain_rule_would_miss(build, algorithm):
    posterior, truth = build()
    assert_right(bat.integrate(posterior, algorithm, seed=1), truth, 0.002)


@pytest.mark.parametrize("algorithm", DIRECT, ids=name)
def test_one_dimension_and_a_huge_constant(algorithm):
    posterior = bat.Posterior(lambda p: bat.Binomial(20, p).logpdf(3) + 1e7, bat.Prior(p=bat.Uniform(0, 1)))
    assert_right(bat.integrate(posterior, algorithm, seed=1), 1e7 - np.log(21), 0.002)


@pytest.mark.parametrize("algorithm", DIRECT[:2], ids=name)
def test_errors_are_calibrated(algorithm):
    pulls = [
        pull(bat.integrate(posterior, type(algorithm)(max_evaluations=3e4), seed), truth)
        for posterior, truth in (cases.ordered(), cases.simplex())
        for seed in range(8)
    ]
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.6  # chi-squared, 16 degrees of freedom, 99.8%


def test_cubature_in_three_dimensions():
    posterior, truth = cases.piled_on_bound()
    assert_right(bat.integrate(posterior, bat.Cubature(rtol=0.001), seed=1), truth, 0.001)


@pytest.mark.parametrize("dimension", [9, 600])
def test_cubature_refuses_a_hopeless_dimension_before_calling_the_model(dimension, monkeypatch):
    monkeypatch.setattr(evaluator, "call_density", None)
    posterior = bat.Posterior(lambda x: -(x**2).sum(), bat.Prior(x=bat.Normal(0, 1, shape=dimension)))
    with pytest.raises(bat.IntegrationError, match=r"needs at least \d\.\de\+\d+ evaluations") as refusal:
        bat.integrate(posterior, bat.Cubature())
    assert ("QuasiMonteCarlo" in str(refusal.value)) == (dimension == 9)


@pytest.mark.filterwarnings("ignore::batlab.ConvergenceWarning")
@pytest.mark.parametrize("constant", [-1e10, -1e300])
def test_a_huge_constant_counts_as_zero(constant):
    def window(width):
        prior = bat.Prior(x=bat.Uniform(0, 1))
        return bat.Posterior(lambda x: np.where(abs(x - 0.3) < width / 2, 0.0, constant), prior)

    assert_right(bat.integrate(window(0.01), bat.QuasiMonteCarlo(), seed=1), np.log(0.01), 0.01)
    with pytest.raises(bat.IntegrationError, match="init="):
        bat.integrate(window(1e-12), bat.QuasiMonteCarlo(), seed=1)
    assert codes(bat.find_mode(window(1e-12), seed=1)) == ["only_forbidden"]


def test_a_window_that_the_prior_never_hits_is_refused():
    posterior = bat.Posterior(
        lambda x: np.where(abs(x - 0.3) < 1e-7, 0.0, -np.inf), bat.Prior(x=bat.Uniform(0, 1))
    )
    with pytest.raises(bat.IntegrationError, match="init="):
        bat.integrate(posterior, bat.QuasiMonteCarlo(), seed=1)


def spiked(width):
    """Half the mass lies in a spike on the flank of a broad peak."""

    def log_likelihood(x):
        return np.logaddexp(bat.Normal(0, 1).logpdf(x).sum(), bat.Normal(3, width).logpdf(x).sum())

    return bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-10, 10, shape=2)))


def test_a_spike_that_the_search_hits_often_is_resolved():
    assert_right(bat.integrate(spiked(0.1), bat.Vegas(), seed=1), np.log(2 / 400), 0.002)


def test_a_spike_that_the_search_hits_rarely_is_resolved_or_named():
    """About 14 of the 200,000 draws from the prior fall within eight widths of the spike."""
    found = [bat.integrate(spiked(0.012), bat.Vegas(), seed) for seed in range(4)]
    assert any(evidence.reliable for evidence in found)
    for evidence in found:
        if evidence.reliable:
            assert_right(evidence, np.log(2 / 400), 0.01)
        else:
            assert "unresolved_peak" in codes(evidence)


def test_too_few_evaluations_are_doubted():
    evidence = bat.integrate(densities.cauchy(8).posterior, bat.QuasiMonteCarlo(max_evaluations=1000), seed=1)
    assert not evidence.reliable
    assert "one_point_dominates" in codes(evidence)
    assert "max_evaluations" in evidence.doubts[0]


def test_nan_counts_as_zero_and_is_reported():
    posterior = bat.Posterior(lambda x: 0 * np.log(2 - x), bat.Prior(x=bat.Normal(0, 1)))
    evidence = bat.integrate(posterior, bat.QuasiMonteCarlo(), seed=1)
    assert_right(evidence, special.log_ndtr(2), 0.002)
    assert evidence.details["NaN_likelihoods_counted_as_zero"] > 0


@pytest.mark.parametrize("algorithm", DIRECT, ids=name)
def test_an_interrupt_ends_the_integration(algorithm, monkeypatch):
    calls, call = [], evaluator.call_density

    def interrupted(target, points):
        calls.append(len(points))
        if sum(calls) > 5000 and "run_smc" not in [frame.name for frame in traceback.extract_stack()]:
            raise KeyboardInterrupt
        return call(target, points)

    monkeypatch.setattr(evaluator, "call_density", interrupted)
    with pytest.raises(KeyboardInterrupt):
        bat.integrate(cases.angle()[0], algorithm, seed=1)


@pytest.mark.parametrize("progress", [True, False])
def test_a_long_integration_shows_progress(progress, monkeypatch, capsys):
    monkeypatch.setattr("batlab.progress.QUIET_SECONDS", 0)
    bat.integrate(cases.angle()[0], bat.QuasiMonteCarlo(), seed=1, progress=progress)
    assert ("calls of the model" in capsys.readouterr().err) == progress


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "vegas", None)
    with pytest.raises(ImportError, match="pip install vegas"):
        bat.integrate(cases.angle()[0], bat.Vegas())
