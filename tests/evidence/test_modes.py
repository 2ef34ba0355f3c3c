"""Evidences of posteriors with several modes: from recorded ratios, and held against an independent look."""

import numpy as np
import pytest
from scipy import stats

import batlab as bat
from tests.cases import modes
from tests.evidence.cases import assert_right, codes, pull

pytestmark = pytest.mark.filterwarnings("ignore::batlab.ConvergenceWarning")


def posterior_of(problem):
    return bat.Posterior(problem.log_likelihood, bat.Prior(problem.prior))


@pytest.fixture(scope="module")
def pair():
    problem = modes.pair(np.random.default_rng(3), 2)
    return problem, bat.sample(posterior_of(problem), seed=1, search="thorough")


def independence_chains(rng, steps=500):
    """Chains on a normal with ln Z = 2, which propose from a shifted, wider one."""
    x = rng.normal(1.0, 1.5, (4, steps))
    x[:, 0] = rng.normal(size=4)
    proposed = 2 + stats.norm.logpdf(x) - stats.norm.logpdf(x, 1.0, 1.5)
    ratio, noise = proposed.copy(), rng.exponential(size=x.shape)
    for step in range(1, steps):
        stay = proposed[:, step] - ratio[:, step - 1] < -noise[:, step]
        x[stay, step], ratio[stay, step] = x[stay, step - 1], ratio[stay, step - 1]
    samples = bat.Samples.from_arrays(x[..., None], log_density=2 + stats.norm.logpdf(x))
    return samples.replace(statistics={"log_ratio": ratio, "proposal_log_ratio": proposed})


def test_the_errors_from_recorded_ratios_are_calibrated():
    pulls = [pull(bat.integrate(independence_chains(np.random.default_rng(seed))), 2) for seed in range(100)]
    assert abs(np.mean(pulls)) < 4 / np.sqrt(100)
    assert np.std(pulls) == pytest.approx(1, abs=4 / np.sqrt(200))


def test_a_run_that_jumps_has_its_evidence_in_a_file_too(pair, tmp_path):
    problem, samples = pair
    bat.save(samples, tmp_path / "a.h5")
    evidence, loaded = bat.integrate(samples), bat.integrate(bat.load(tmp_path / "a.h5"))
    assert evidence.algorithm == bat.default(bat.integrate, samples) == bat.BridgeSampling()
    assert_right(evidence, problem.log_z, 0.02)
    assert (loaded.log_z, loaded.reliable) == (evidence.log_z, True)
    assert_right(bat.integrate(samples, bat.AHMI()), problem.log_z, 0.05)


def test_ahmi_is_doubted_where_the_recorded_ratios_contradict_it(pair):
    samples = pair[1].replace(binding=None)
    shifted = samples.replace(log_density=samples.arrays.log_density + 1)
    assert codes(bat.integrate(shifted, bat.AHMI())) == ["ratios_contradict"]
    vouched = samples.vouch_for_density(shifted.arrays.log_density)
    assert_right(bat.integrate(vouched), pair[0].log_z + 1, 0.05)


@pytest.mark.parametrize("algorithm", [bat.AHMI(), bat.BridgeSampling()], ids=repr)
def test_draws_that_lack_a_mode_give_no_reliable_evidence(pair, algorithm):
    problem, samples = pair
    chain, draw = np.nonzero(~problem.region(samples))
    one_mode = samples.take((chain[None], draw[None])).replace(statistics={}, metadata={})
    assert one_mode.converged
    assert codes(bat.integrate(one_mode, algorithm)) == ["missing_mass"]


@pytest.mark.parametrize("seed", range(2))
def test_integrators_without_draws_are_right_or_doubted(seed):
    problem = modes.pair(np.random.default_rng(seed), 10)
    evidence = bat.integrate(posterior_of(problem), bat.QuasiMonteCarlo(max_evaluations=50_000), seed=seed)
    assert not evidence.reliable or abs(pull(evidence, problem.log_z)) < 4


def test_the_evidence_of_nested_sampling_is_held_against_the_look(pair):
    problem, samples = pair
    for lost, doubts in ((0.0, []), (0.5, ["missing_mass"])):
        own = bat.Evidence(problem.log_z - lost, 0.03, True, bat.Nested())
        assert codes(bat.integrate(samples.replace(evidence=own))) == doubts


def test_a_model_that_needs_init_keeps_a_reliable_evidence():
    def log_likelihood(x):
        return np.where(abs(x - 0.3) < 1e-7, -0.5 * ((x - 0.3) / 1e-8) ** 2, -np.inf)

    samples = bat.sample(
        bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(0, 1))), init={"x": 0.3}, seed=1
    )
    assert_right(bat.integrate(samples), np.log(1e-8 * np.sqrt(2 * np.pi)), 0.05)


def test_find_mode_returns_the_highest_mode_though_it_holds_no_draw():
    def log_likelihood(x):
        return np.logaddexp(bat.Normal(-4, 1).logpdf(x), bat.Normal(5, 1e-6).logpdf(x) + np.log(1e-5))

    samples = bat.sample(bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-9, 9))), seed=1)
    broad = samples.take(np.s_[:, :200])
    assert broad["x"].max() < 4
    tops = [{"point": [x], "log_density": log_likelihood(x) - np.log(18)} for x in (-4.0, 5 + 1e-6)]
    broad = broad.replace(metadata={"search": samples.metadata["search"] | {"modes": tops}})
    assert bat.find_mode(broad)["x"] == pytest.approx(5, abs=1e-8)
