"""Separate modes are found, weighed, and never dropped silently."""

import numpy as np
import pytest
from scipy import special

import batlab as bat
from batlab.model.binding import bind
from tests.samplers.harness import check_uniform
from tests.samplers.mcmc.drive import drive

LOCAL = [bat.MetropolisHastings(jumps=False), bat.NUTS(jumps=False), bat.HMC(jumps=False)]
each_local = pytest.mark.parametrize("algorithm", LOCAL, ids=lambda a: type(a).__name__)


def two_modes(share=0.5, widths=(0.1, 0.1), dimension=1, centre=10.0):
    """`share` of the mass lies at x[0] = -centre and the rest at +centre."""
    offset = np.r_[centre, np.zeros(dimension - 1)]

    def part(x, weight, width):
        return np.log(weight) - dimension * np.log(width) - 0.5 * np.sum(x**2) / width**2

    def log_likelihood(x):
        return np.logaddexp(part(x + offset, share, widths[0]), part(x - offset, 1 - share, widths[1]))

    return bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-20, 20, shape=dimension)))


@each_local
@pytest.mark.parametrize(
    "shape",
    [{}, {"share": 0.02}, {"widths": (0.01, 1.0)}, {"dimension": 6}, {"dimension": 3, "widths": (0.1, 0.3)}],
    ids=str,
)
def test_without_jumps_separate_modes_give_a_doubt_and_soon(algorithm, shape):
    target = bind(two_modes(**shape))
    for seed, chains in enumerate([1, 2, 4]):
        run = drive(algorithm, target, 200, seed=seed, chains=chains, search="quick")
        (doubt,) = run.doubts
        assert "2 separate modes" in doubt
        assert "jumps=True" in doubt
        assert run.figures["cycles"] <= 10


def narrow_beside_wide(narrow, wide, widths):
    def part(x, width):
        return -x.size * np.log(width) - 0.5 * np.sum(x**2) / width**2

    def log_likelihood(x):
        return np.logaddexp(part(x - narrow, widths[0]), part(x - wide, widths[1]))

    return bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-20, 20, shape=len(wide))))


def test_tempering_searches_further_for_a_narrow_mode_in_any_direction():
    narrow, wide = np.array([-6, 2, 8, -3]), np.array([7, -5, 1, 4])
    samples = bat.sample(
        narrow_beside_wide(narrow, wide, (0.1, 1)),
        bat.ParallelTempering(),
        draws=1000,
        seed=1,
        progress=False,
    )
    assert np.mean(samples.arrays.value[..., 0] < 0) == pytest.approx(0.5, abs=0.05)


def test_the_doubt_reaches_the_verdict_even_with_one_chain_started_in_one_mode():
    with pytest.warns(bat.ConvergenceWarning, match="separate modes"):
        samples = bat.sample(
            two_modes(), LOCAL[1], draws=2000, chains=1, init={"x": [10.0]}, seed=1, progress=False
        )
    assert not samples.converged
    assert samples.arrays.value.min() > 9


@each_local
def test_parallel_ridges_are_separate_modes(algorithm):
    def log_likelihood(x, y):
        return np.logaddexp(-0.5 * ((x - y - 0.3) / 0.01) ** 2, -0.5 * ((x - y + 0.3) / 0.01) ** 2)

    target = bind(bat.Posterior(log_likelihood, bat.Prior(x=bat.Normal(0, 1), y=bat.Normal(0, 1))))
    assert "separate modes" in drive(algorithm, target, 200).doubts[0]


def test_the_search_widens_in_a_rugged_landscape():
    rng = np.random.default_rng(1)
    times = rng.uniform(0, 1500, 60)
    data = np.sin(2.3 * times + 1) + rng.normal(0, 0.5, 60)
    prior = bat.Prior(a=bat.Uniform(0, 3), omega=bat.Uniform(0, 5), phi=bat.Periodic(0, 2 * np.pi))
    target = bind(
        bat.Posterior(lambda a, omega, phi: -2 * np.sum((a * np.sin(omega * times + phi) - data) ** 2), prior)
    )
    for seed in range(2):
        run = drive(bat.NUTS(), target, 50, seed=seed)
        assert run.doubts == []
        assert np.abs(run.value[..., 1] - 2.3).max() < 2e-3


def test_the_doubt_is_withdrawn_if_the_chains_do_cross():
    session = drive(LOCAL[0], bind(two_modes()), 1).session
    crossing = np.random.default_rng(0).choice([-10.0, 10.0], (4, 500, 1))
    assert session.describe({"value": crossing})["findings"] == []
    crossing[2] = 10.0
    assert [finding.code for finding in session.describe({"value": crossing})["findings"]] == [
        "separate_modes"
    ]


@each_local
@pytest.mark.parametrize(
    "shape", [{"share": 1e-7}, {"share": 1e-6, "widths": (1e-7, 1.0)}], ids=["low", "tall"]
)
def test_a_chain_in_a_negligible_mode_is_restarted_with_a_note(algorithm, shape):
    init = [{"x": [x]} for x in (10.0, -10.0, 10.0, 10.0)]
    run = drive(algorithm, bind(two_modes(**shape)), 200, init=init)
    assert run.doubts == []
    assert run.value.min() > 0
    assert any("Chain 1 was restarted" in note for note in run.notes)


@pytest.mark.parametrize("jumps", [True, False])
@pytest.mark.parametrize(
    "shape", [{"share": 0.5}, {"share": 0.2}, {"share": 0.2, "widths": (0.05, 0.3), "dimension": 2}], ids=str
)
def test_tempering_weighs_the_modes(shape, jumps):
    samples = bat.sample(
        two_modes(**shape), bat.ParallelTempering(jumps=jumps), target_ess=2500, seed=1, progress=False
    )
    x, share, widths = samples.arrays.value[..., 0], shape["share"], shape.get("widths", (0.1, 0.1))
    assert samples.converged
    assert np.mean(x < 0) == pytest.approx(share, abs=0.03)
    check_uniform(
        [share * special.ndtr((x + 10) / widths[0]) + (1 - share) * special.ndtr((x - 10) / widths[1])]
    )


def test_tempering_weighs_modes_on_a_circle():
    def log_likelihood(phi):
        return np.logaddexp(np.log(3) + 400 * np.cos(phi), -400 * np.cos(phi))

    posterior = bat.Posterior(log_likelihood, bat.Prior(phi=bat.Periodic(0, 2 * np.pi)))
    run = drive(bat.ParallelTempering(), bind(posterior), 3000)
    assert np.mean(np.cos(run.value) > 0) == pytest.approx(0.75, abs=0.02)


def test_the_ladder_adapts_until_neighbours_swap_equally_often():
    posterior = bat.Posterior(lambda x: -np.sum(np.abs(x)) * 1e3, bat.Prior(x=bat.Normal(0, 1, shape=3)))
    tries, rejected = drive(bat.ParallelTempering(), bind(posterior), 500).session.states[0]["swaps"]
    assert np.all(np.abs(rejected / tries - 0.43) < 0.2)
