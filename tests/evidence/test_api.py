import numpy as np
import pytest
from scipy import stats

import batlab as bat
from batlab.evidence.direct.integrand import CubeIntegrand
from batlab.evidence.integrator import DirectIntegrator
from tests.evidence import cases
from tests.evidence.cases import assert_right


def counting(mu, offset=0.0):
    return bat.Posterior(lambda mu: bat.Normal(mu, 1).logpdf(2.0) + offset, bat.Prior(mu=mu))


def test_the_default_is_ahmi_and_a_seed_repeats():
    posterior = counting(bat.Normal(0, 2))
    evidence = bat.integrate(posterior)
    assert evidence.algorithm == bat.default(bat.integrate, posterior) == bat.AHMI()
    assert bat.integrate(posterior, seed=evidence.details["seed"]) == evidence


def test_a_run_is_waited_for():
    run = bat.start(counting(bat.Normal(0, 2)), seed=1)
    assert_right(bat.integrate(run), stats.norm.logpdf(2, 0, np.sqrt(5)), 0.01)


@pytest.mark.parametrize("target", [bat.Prior(a=bat.Gamma(2, 3), b=bat.Beta(2, 2)), stats.gamma(3)])
def test_a_prior_integrates_to_one(target):
    assert (bat.integrate(target).log_z, bat.integrate(target).reliable) == (0, True)
    for algorithm in (bat.AHMI(), bat.QuasiMonteCarlo()):
        assert_right(bat.integrate(target, algorithm, seed=1), 0, 0.02)


@pytest.mark.parametrize("offset", [0.0, 1e7])
def test_a_bayes_factor_against_a_model_with_nothing_free(offset):
    factor = bat.bayes_factor(counting(bat.Normal(0, 2), offset), counting(0.0, offset), seed=1)
    assert factor.reliable
    assert abs(factor.value - stats.norm.pdf(2, 0, np.sqrt(5)) / stats.norm.pdf(2)) < 4 * factor.error < 0.1


def test_a_bayes_factor_mixes_evidence_and_samples():
    wide, tight = (bat.sample(counting(bat.Normal(0, width)), seed=1) for width in (5, 2))
    factor = bat.bayes_factor(bat.integrate(wide), tight)
    assert factor.log_error == pytest.approx(np.hypot(*(bat.integrate(s).log_z_error for s in (wide, tight))))
    truth = stats.norm.logpdf(2, 0, np.sqrt(26)) - stats.norm.logpdf(2, 0, np.sqrt(5))
    assert abs(factor.log_value - truth) < 4 * factor.log_error


@pytest.mark.parametrize(
    "sampler", [bat.PriorImportance(), bat.Sobol(), bat.Grid(400), bat.Nested(live_points=100)], ids=repr
)
def test_weighted_samples_by_their_own_evidence_and_by_ahmi(sampler):
    posterior, truth = cases.angle()
    samples = bat.sample(posterior, sampler, seed=1)
    assert bat.integrate(samples).algorithm == bat.default(bat.integrate, samples)
    for algorithm in (None, bat.AHMI(), bat.BridgeSampling()):
        assert_right(bat.integrate(samples, algorithm), truth, 0.3)


def test_ahmi_doubts_a_coarse_grid():
    samples = bat.sample(cases.angle()[0], bat.Grid(200))
    assert "coarse grid" in bat.integrate(samples, bat.AHMI()).doubts[0]


def test_a_saved_run_still_has_an_evidence(tmp_path):
    posterior, truth = cases.simplex()
    bat.save(bat.sample(posterior, seed=1), tmp_path / "run.nc")
    assert_right(bat.integrate(bat.load(tmp_path / "run.nc")), truth, 0.03)


@pytest.mark.parametrize("algorithm", [bat.AHMI, "AHMI", bat.NUTS()])
def test_what_is_no_integrator_is_refused(algorithm):
    with pytest.raises(TypeError, match=r"AHMI\(\)"):
        bat.integrate(counting(bat.Normal(0, 2)), algorithm)


@pytest.mark.parametrize(
    ("kind", "setting", "value"),
    [
        (bat.AHMI, "max_ratio", 1),
        (bat.AHMI, "seeds", 2.5),
        (bat.AHMI, "seeds", None),
        (bat.BridgeSampling, "draws", 0),
        (bat.Vegas, "rtol", np.nan),
        (bat.Cubature, "max_evaluations", np.inf),
    ],
)
def test_bad_settings_are_named(kind, setting, value):
    with pytest.raises(ValueError, match=setting):
        kind(**{setting: value})


def test_a_new_integrator_needs_only_its_estimate():
    class PlainMonteCarlo(DirectIntegrator):
        def estimate(self, evaluator, seed):
            rng, count = np.random.default_rng(seed), 20_000
            integrand = CubeIntegrand.around_posterior(evaluator, count, rng)
            values = integrand.sampled(rng.random((count, integrand.dimension)))
            return integrand.estimate(values.mean(), values.std() / np.sqrt(count))

    posterior, truth = cases.angle()
    assert_right(bat.integrate(posterior, PlainMonteCarlo(), seed=1), truth, 0.01)


@pytest.mark.filterwarnings("ignore::batlab.ConvergenceWarning")
@pytest.mark.parametrize("algorithm", [bat.AHMI(), bat.BridgeSampling()], ids=repr)
def test_chains_that_disagree_are_named_as_the_cause(algorithm):
    def two_peaks(x):
        return np.logaddexp(-12.5 * np.sum((x + 3) ** 2), -3 * np.sum((x - 2) ** 2))

    posterior = bat.Posterior(two_peaks, bat.Prior(x=bat.Uniform(-6, 6, shape=5)))
    samples = bat.sample(posterior, seed=1, draws=1000)
    values = np.random.default_rng(0).normal(size=(4, 1000, 5)) * 0.2 + [[[-3]], [[2]], [[-3]], [[2]]]
    log_density = np.apply_along_axis(two_peaks, 2, values) - 5 * np.log(12)
    apart = samples.replace(values=values, log_density=log_density, statistics={}, findings=(), metadata={})
    try:
        told = " ".join(bat.integrate(apart, algorithm).doubts)
    except bat.IntegrationError as error:
        told = str(error)
    assert "chains disagree" in told and "thin" not in told and "Take more draws" not in told


def test_many_parameters_go_to_bridge_sampling_and_get_no_hopeless_advice():
    posterior = bat.Posterior(lambda x: -0.5 * np.sum(x**2), bat.Prior(x=bat.Normal(0, 1, shape=301)))
    samples = bat.sample(posterior.prior, draws=500, seed=1)
    evidence = bat.integrate(samples)
    assert evidence.algorithm == bat.default(bat.integrate, posterior) == bat.BridgeSampling()
    assert_right(evidence, 0.0, 0.1)
    with pytest.raises(bat.IntegrationError, match="BridgeSampling") as refusal:
        bat.integrate(samples, bat.AHMI())
    assert "QuasiMonteCarlo" not in str(refusal.value)
    with pytest.raises(bat.IntegrationError, match="carry none") as refusal:
        bat.integrate(samples.replace(binding=None), bat.BridgeSampling())
    assert "AHMI" not in str(refusal.value)
