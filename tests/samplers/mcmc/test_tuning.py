"""Initialisation and burn-in on awkward posteriors, and their settings."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import batlab as bat
from batlab.model.binding import bind
from tests.samplers.harness import check_uniform
from tests.samplers.mcmc.drive import drive

both = pytest.mark.parametrize(
    ("algorithm", "thin"), [(bat.MetropolisHastings(), 10), (bat.NUTS(), 1)], ids=["metropolis", "nuts"]
)


def narrow_normal(dimension, widths=(1e-6, 1e-3)):
    """A target with randomly turned axes of these widths, and the map from draws to standard normals."""
    rng = np.random.default_rng(dimension)
    mean = rng.uniform(-0.5, 0.5, dimension)
    whiten = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0] / np.geomspace(*widths, dimension)
    prior = bat.Prior(x=bat.Uniform(-1, 1, shape=dimension))
    target = bind(bat.Posterior(lambda x: -0.5 * np.sum(((x - mean) @ whiten) ** 2), prior))
    return target, lambda x: ((x - mean) @ whiten).reshape(-1, dimension).T


@both
@pytest.mark.parametrize("dimension", [1, 5, 35])
def test_narrow_and_strongly_correlated_posteriors(algorithm, thin, dimension):
    target, whitened = narrow_normal(dimension)
    run = drive(algorithm, target, 2000, thin=thin * (1 + dimension // 10))
    assert run.doubts == []
    check_uniform(special.ndtr(whitened(run.value)))
    if "accepted" in run.buffers:
        assert np.all(np.abs(run.accepted.mean(axis=1) - 0.25) < 0.1)
    else:
        assert run.n_steps.mean() < 9 * (1 + dimension // 10)


def test_metropolis_learns_a_shape_that_no_curvature_shows():
    def log_likelihood(x, y):
        return np.where((np.abs(x - y) < 1e-4) & (np.abs(x + y) < 0.5), 0.0, -np.inf)

    target = bind(bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-1, 1), y=bat.Uniform(-1, 1))))
    run = drive(bat.MetropolisHastings(), target, 10_000, init={"x": 0.1, "y": 0.1})
    x, y = run.value.reshape(-1, 2).T
    assert run.doubts == []
    check_uniform([(x - y) / 2e-4 + 0.5, x + y + 0.5])


def test_nuts_finds_the_one_long_direction_among_a_thousand():
    prior = bat.Prior(x=bat.Normal(0, 10, shape=1000))
    target = bind(bat.Posterior(lambda x: -0.5 * np.sum((x - np.mean(x)) ** 2) / 0.1**2, prior))
    run = drive(bat.NUTS(), target, 800)
    mean = run.value.mean(axis=-1)
    assert run.doubts == []
    assert run.n_steps.mean() < 40
    check_uniform(special.ndtr([mean * 1000**0.5 / 10, (run.value[..., 0] - mean) / 0.1]))


def test_a_diagonal_metric_is_chosen_where_it_suffices_or_is_asked_for():
    prior = bat.Prior(x=bat.Normal(0, 1, shape=12))
    independent = bind(bat.Posterior(lambda x: -0.5 * np.sum((x * np.arange(12)) ** 2), prior))
    correlated, _ = narrow_normal(5, (0.01, 0.1))
    for algorithm, target in ((bat.NUTS(), independent), (bat.NUTS(metric="diagonal"), correlated)):
        assert len(drive(algorithm, target, 1).session.states[0]["directions"]) == 0


def window(width):
    def log_likelihood(x):
        return np.where(np.abs(x - 0.3) < width / 2, 0.0, -np.inf)

    return bind(bat.Posterior(log_likelihood, bat.Prior(x=bat.Normal(0, 10))))


@both
def test_a_tiny_window_needs_init(algorithm, thin):
    with pytest.raises(bat.ModelError, match=r"16384 tries.*init="):
        drive(algorithm, window(1e-6), 1)
    run = drive(algorithm, window(1e-6), 3000, thin=thin, init={"x": 0.3})
    assert run.doubts == []
    check_uniform([(run.value - 0.3) / 1e-6 + 0.5])
    if "hit_wall" in run.buffers:
        assert run.hit_wall.any()
        assert not run.diverging.any()


@both
def test_chains_do_not_start_wedged_in_a_corner_of_the_support(algorithm, thin):
    def log_likelihood(x):
        return np.where(np.all(x[1:] > x[:-1]), -0.5 * np.sum(x**2), -np.inf)

    target = bind(bat.Posterior(log_likelihood, bat.Prior(x=bat.Normal(0, 3, shape=3))))
    for seed in range(12):
        run = drive(algorithm, target, 500, thin=thin, seed=seed)
        assert run.doubts == []
        assert run.value[..., 1].std() == pytest.approx(0.635, rel=0.25)  # of the median of three normals


@pytest.mark.parametrize(
    ("init", "complaint"),
    [
        ({"x": 5.0}, "zero or NaN at init .x=5"),
        ([{"x": 0.3}] * 3, "3 points for 4 chains"),
        ([0.3], "must be a dict"),
    ],
)
def test_a_bad_init_is_refused(init, complaint):
    with pytest.raises(bat.ModelError, match=complaint):
        drive(bat.MetropolisHastings(), window(1.0), 1, init=init)


@both
@pytest.mark.parametrize("concentration", [0.0, 25.0])
def test_an_angle_at_the_seam_or_free(algorithm, thin, concentration):
    prior = bat.Prior(phi=bat.Periodic(0, 2 * np.pi))
    run = drive(
        algorithm, bind(bat.Posterior(lambda phi: concentration * np.cos(phi), prior)), 2000, thin=thin
    )
    assert run.doubts == []
    assert 0 <= run.value.min() < 0.1 < 2 * np.pi - 0.1 < run.value.max() <= 2 * np.pi
    assert np.mean(np.cos(run.value)) == pytest.approx(
        special.i1(concentration) / special.i0(concentration), abs=0.04
    )
    assert "n_steps" not in run.buffers or run.n_steps.mean() < 20


def funnel(width):
    def log_likelihood(v, x):
        return -0.5 * np.sum(x**2) * np.exp(-v) - 4.5 * v

    return bind(
        bat.Posterior(log_likelihood, bat.Prior(v=bat.Normal(0, width), x=bat.Uniform(-1e4, 1e4, shape=9)))
    )


def test_a_mild_funnel_is_sampled_without_divergences():
    run = drive(bat.NUTS(), funnel(1.0), 4000)
    assert run.doubts == []
    assert not run.diverging.any()
    check_uniform([special.ndtr(run.value[..., 0])])


def test_a_deep_funnel_diverges_and_burn_in_raises_the_acceptance():
    algorithm, target = bat.NUTS(max_halvings=0, target_acceptance=0.5), funnel(3.0)
    # One run has from none to thousands, as a chain sticks in the neck or does not.
    cut_short, whole = (
        [drive(one, target, 2000, seed=seed) for seed in range(1, 9)]
        for one in (replace(algorithm, max_cycles=2), algorithm)
    )
    assert sum(run.diverging.sum() for run in cut_short) > 10 * sum(run.diverging.sum() for run in whole)
    assert np.mean([run.acceptance_rate for run in whole]) > 0.7


def test_the_tree_depth_is_limited_and_recorded():
    run = drive(
        bat.NUTS(metric="diagonal", max_depth=3, max_halvings=0), narrow_normal(5, (0.003, 0.1))[0], 200
    )
    assert (run.tree_depth.max(), run.n_steps.max()) == (3, 7)
    assert run.reached_max_treedepth.mean() > 0.5


def test_the_cycle_limit_warns_or_raises():
    posterior = bat.Posterior(lambda x: -np.sum(x**2), bat.Prior(x=bat.Normal(0, 1, shape=4)))
    algorithm = bat.MetropolisHastings(
        max_cycles=2, cycle_length=20, convergence=bat.BrooksGelman(threshold=1.001)
    )
    with pytest.warns(bat.ConvergenceWarning, match="limit of 2 cycles.*BrooksGelman"):
        assert not bat.sample(posterior, algorithm, draws=5000, seed=1, progress=False).converged
    with pytest.raises(bat.ConvergenceError, match="limit of 2 cycles"):
        bat.sample(posterior, algorithm, draws=5000, seed=1, progress=False, on_failure="raise")


def test_a_given_proposal_is_in_the_users_units_and_can_be_frozen():
    covariance = np.array([[1e-8, 6e-7], [6e-7, 1e-4]])
    target = bind(bat.Posterior(lambda a, b: 0 * a, bat.Prior(a=bat.Normal(5, 3), b=bat.Normal(0, 700))))
    algorithm = bat.MetropolisHastings(
        covariance=covariance, adapt=False, degrees_of_freedom=np.inf, max_cycles=1
    )
    steps = np.diff(drive(algorithm, target, 5000).value, axis=1).reshape(-1, 2)
    np.testing.assert_allclose(np.cov(steps.T), covariance, rtol=0.06)


def test_the_acceptance_range_is_honoured():
    run = drive(bat.MetropolisHastings(acceptance=(0.6, 0.7)), narrow_normal(5)[0], 3000)
    error = np.sqrt(0.6 * 0.4 / run.figures["steps"])  # of the rate that burn-in saw
    assert 0.6 - error < run.accepted.mean() < 0.7 + error


def test_burn_in_spends_few_calls_of_a_python_likelihood():
    calls = []

    def log_likelihood(x):
        calls.append(x.tobytes())
        return -0.5 * np.sum(((x - 0.3) / [0.1, 0.01, 1e-4]) ** 2)

    target = bind(bat.Posterior(log_likelihood, bat.Prior(x=bat.Uniform(-1, 1, shape=3))))
    assert target.backend == "python"
    assert drive(bat.MetropolisHastings(), target, 1).doubts == []
    assert len(calls) < 4000  # an ESS of 1,000 then takes about 11,000


@pytest.mark.parametrize(
    ("algorithm", "name", "value"),
    [
        (bat.MetropolisHastings, "acceptance", (0.5, 0.2)),
        (bat.MetropolisHastings, "degrees_of_freedom", 0),
        (bat.MetropolisHastings, "covariance", [[1, 2], [2, 1]]),
        (bat.MetropolisHastings, "max_cycles", 2.5),
        (bat.MetropolisHastings, "convergence", 1.1),
        (bat.NUTS, "target_acceptance", 80),
        (bat.NUTS, "metric", "full"),
        (bat.NUTS, "max_depth", 0),
        (bat.HMC, "length", float("nan")),
        (bat.ParallelTempering, "temperatures", 1),
    ],
)
def test_a_bad_setting_is_named(algorithm, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        algorithm(**{name: value})


def test_slow_mixing_after_a_short_burn_in_sends_the_chains_back_to_it(monkeypatch):
    posterior = bat.Posterior(
        lambda x, y: -0.5 * ((y - x**2) / 0.05) ** 2, bat.Prior(x=bat.Normal(0, 1), y=bat.Normal(0, 3))
    )
    tune = bat.NUTS.tune

    def hasty(self, target, states, window):
        return tune(self, target, states, window) or window.cycle == 3

    monkeypatch.setattr(bat.NUTS, "tune", hasty)
    monkeypatch.setattr("batlab.samplers.mcmc.hamiltonian.base._is_rough", lambda window: False)
    algorithm = bat.NUTS(convergence=bat.GelmanRubin(threshold=100), target_acceptance=0.6)
    options = {"seed": 1, "progress": False, "on_failure": "ignore"}
    assert bat.sample(posterior, algorithm, draws=500, **options).metadata["burn_in"]["cycles"] == 3
    retuned = bat.sample(posterior, algorithm, draws=500, target_ess=2000, **options)
    assert retuned.metadata["burn_in"]["cycles"] > 4
