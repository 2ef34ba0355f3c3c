"""A plain `sample` finds the modes, weighs them and moves between them."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special, stats

import batlab as bat
from batlab.execution.jobs import saver
from batlab.io.checkpoint.log import read_records
from batlab.model.binding import bind
from batlab.search.look import independent_look
from tests.cases import modes
from tests.samplers.harness import check_uniform
from tests.samplers.mcmc.test_modes import two_modes
from tests.samplers.models import QUIET, assert_same_bits, gaussian, opaque


def drawn(name, seed=1):
    problem = modes.ALL[name](np.random.default_rng(seed))
    return problem, bat.Posterior(problem.log_likelihood, bat.Prior(problem.prior))


def assert_share(inside, share):
    """Within five errors, taken from batches of the draws."""
    batches = np.array([batch.mean() for batch in np.array_split(np.ravel(inside), 40)])
    error = batches.std(ddof=1) / np.sqrt(40)
    assert error < 0.02
    assert batches.mean() == pytest.approx(share, abs=5 * error + 0.003)


def codes(samples):
    return [finding.code for finding in samples.verdict.findings]


@pytest.mark.parametrize("name", [name for name in modes.ALL if name != "planets"])
def test_the_mass_is_shared_rightly(name):
    problem, posterior = drawn(name)
    samples = bat.sample(posterior, seed=1, progress=False)
    assert samples.converged and samples.arrays.weight is None
    assert_share(problem.region(samples), problem.share)
    assert ("swapped_labels" in codes(samples)) == (name == "labels")


@pytest.mark.parametrize("algorithm", [bat.NUTS(), bat.HMC(), bat.MetropolisHastings()], ids=repr)
def test_jumps_are_exact_within_and_between_modes_of_any_width(algorithm):
    samples = bat.sample(two_modes(0.2, (0.02, 0.5), dimension=2), algorithm, draws=10_000, seed=1, **QUIET)
    x, y = samples.arrays.value.reshape(-1, 2).T
    first = 0.2 * special.ndtr((x + 10) / 0.02) + 0.8 * special.ndtr((x - 10) / 0.5)
    check_uniform([first, special.ndtr(y / np.where(x < 0, 0.02, 0.5))])


def test_modes_on_a_circle_and_against_walls():
    def log_likelihood(phi, rate):
        angles = np.logaddexp(np.log(3) + 40 * np.cos(phi), -40 * np.cos(phi))
        return np.where(rate < 1, angles + np.log(rate), -np.inf)

    posterior = bat.Posterior(log_likelihood, bat.Prior(phi=bat.Periodic(), rate=bat.Uniform(0, 3)))
    phi, rate = bat.sample(posterior, draws=10_000, seed=1, **QUIET).arrays.value.reshape(-1, 2).T
    assert_share(np.cos(phi) > 0, 0.75)
    check_uniform([rate**2, stats.vonmises.cdf((phi + np.pi / 2) % np.pi - np.pi / 2, 40)])


def test_a_slab_is_found_although_every_climb_ends_in_its_spike():
    def log_likelihood(x):
        return np.logaddexp(stats.norm.logpdf(x).sum(), stats.norm.logpdf(x, 0, 0.01).sum())

    posterior = bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-10, 10, shape=5)))
    samples = bat.sample(posterior, search="quick", seed=1, progress=False)
    assert_share(np.linalg.norm(samples["x"].values, axis=-1) < 0.07, 0.5)


def test_a_python_likelihood_gets_jumps_for_a_share_of_its_calls():
    def log_likelihood(x):
        calls.append(None)
        return np.logaddexp(np.log(3) - 2 * (opaque(x) - 5) ** 2, -2 * (x + 4) ** 2)

    calls = []
    samples = bat.sample(
        bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-9, 9))), seed=1, progress=False
    )
    assert_share(samples["x"].values > 0, 0.75)
    assert samples.metadata["search"]["calls"] < min(len(calls), 6000)


def test_a_single_mode_keeps_its_sampler_and_a_quick_search():
    samples = bat.sample(gaussian(), seed=1, progress=False)
    assert "diverging" in samples.arrays.statistics and samples.metadata["search"]["effort"] == "quick"
    thorough = bat.sample(gaussian(), search="thorough", seed=1, progress=False)
    assert thorough.metadata["search"]["calls"] > 100 * samples.metadata["search"]["calls"]
    assert "diverging" in thorough.arrays.statistics and thorough.converged


def test_a_negligible_mode_holds_no_chain():
    samples = bat.sample(two_modes(share=1e-7), seed=1, progress=False)
    assert samples.converged and samples["x"].min() > 0 and "diverging" in samples.arrays.statistics


def test_a_search_that_ends_too_soon_is_a_doubt():
    problem, posterior = drawn("aliases")
    assert "unfinished_search" in codes(bat.sample(posterior, search="quick", draws=100, seed=1, **QUIET))

    def slow(period, a, b):
        return problem.log_likelihood(opaque(period), a, b)

    samples = bat.sample(bat.Posterior(slow, posterior.prior), draws=50, seed=1, **QUIET)
    assert "unfinished_search" in codes(samples)


def test_chains_that_rarely_jump_are_a_doubt():
    assert "rare_jumps" in codes(bat.sample(two_modes(0.05), draws=40, seed=1, **QUIET))


def test_threads_workers_and_checkpoints_change_no_bit(tmp_path, monkeypatch):
    path, options = tmp_path / "run", {"draws": 400, "thin": 2, "seed": 3, **QUIET}
    algorithm, posterior = bat.NUTS(keep_burn_in=True), drawn("labels")[1]
    whole = bat.sample(posterior, algorithm, threads=1, **options)
    with ThreadPoolExecutor(3) as pool:
        assert_same_bits(bat.sample(posterior, algorithm, executor=pool, **options), whole)
    for name in ("SHORTEST_INTERVAL", "_LONGEST_INTERVAL", "_WORK_PER_SAVE"):
        monkeypatch.setattr(saver, name, 0.0)
    assert_same_bits(bat.sample(posterior, algorithm, checkpoint=path, **options), whole)
    content = path.read_bytes()
    with path.open("rb") as file:
        ends = [record.end for record in read_records(file, path)]
    monkeypatch.undo()
    for end in (ends[9], ends[len(ends) // 2], ends[-9], ends[-3]):
        path.write_bytes(content[:end])
        resumed = bat.resume(path, posterior, progress=False).result()
        assert_same_bits(resumed, whole)
        assert_same_bits(resumed.burn_in, whole.burn_in)
        assert (resumed.verdict, resumed.metadata) == (whole.verdict, whole.metadata)


def test_a_bad_search_option_is_refused():
    with pytest.raises(ValueError, match="search must be 'auto', 'quick' or 'thorough'"):
        bat.sample(gaussian(), search="hard")
    with pytest.raises(ValueError, match="Sobol has no use for search="):
        bat.sample(gaussian(), bat.Sobol(), search="quick")


def test_an_independent_look_bounds_each_modes_mass_from_below():
    problem, posterior = drawn("pair_2")
    target = bind(posterior)
    look = independent_look(target, 1)
    shortfall = np.log([0.6, 0.4]) + problem.log_z - look.log_masses
    assert (shortfall > 0).all() and (shortfall < 0.15).all()
    assert look.assign(look.points).tolist() == [0, 1]


def test_nested_samplings_own_evidence_is_doubted_if_it_misses_a_mode():
    posterior = two_modes(0.8, (1e-4, 2.0), dimension=3)
    samples = bat.sample(posterior, bat.Nested(live_points=60), seed=1, **QUIET)
    assert [finding.code for finding in samples.evidence.findings] == ["missing_mass"]
