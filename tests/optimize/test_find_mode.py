import numpy as np
import pytest
from scipy import optimize, stats

import batlab as bat
from batlab.validation import densities
from tests.evidence import cases

OPTIMISERS = pytest.mark.parametrize(
    "algorithm", [bat.LBFGS(), bat.NelderMead()], ids=["LBFGS", "NelderMead"]
)


@OPTIMISERS
def test_a_mode_has_no_jacobian(algorithm):
    mode = bat.find_mode(bat.Posterior(lambda a: 0.0, bat.Prior(a=bat.Gamma(3, 1))), algorithm, seed=1)
    assert mode.point["a"] == pytest.approx(2, abs=1e-4)
    assert mode.log_density == pytest.approx(stats.gamma.logpdf(2, 3), abs=1e-8)
    assert mode.algorithm == algorithm


@OPTIMISERS
@pytest.mark.parametrize("build", [densities.normal, densities.cauchy, densities.funnel])
@pytest.mark.parametrize("dimension", [2, 5])
def test_the_papers_densities(build, dimension, algorithm):
    density = build(dimension)
    found = bat.find_mode(density.posterior, algorithm, seed=1).point["x"]
    assert np.abs(density.modes - found).max(axis=1).min() < 1e-3


def test_sixty_correlated_dimensions():
    density = densities.normal(60)
    mode = bat.find_mode(density.posterior, seed=1)
    assert not mode.doubts
    assert mode["x"] == pytest.approx(density.mean, abs=1e-3)


@OPTIMISERS
def test_a_mode_on_a_bound(algorithm):
    mode = bat.find_mode(cases.piled_on_bound()[0], algorithm, seed=1)
    assert 0 <= mode.point["rate"][0] < 1e-7
    assert mode.point["rate"][1:] == pytest.approx([0, 0.5], abs=1e-3)


@OPTIMISERS
def test_a_mode_at_the_edge_of_a_forbidden_region(algorithm):
    def log_likelihood(a, b):
        return -np.inf if a > b else -((a - 1) ** 2) - b**2

    posterior = bat.Posterior(log_likelihood, bat.Prior(a=bat.Uniform(-5, 5), b=bat.Uniform(-5, 5)))
    assert bat.find_mode(posterior, algorithm, seed=1).point == pytest.approx({"a": 0.5, "b": 0.5}, abs=1e-3)


@OPTIMISERS
@pytest.mark.parametrize(("unit", "offset"), [(1e-30, 0), (1e30, 1e7)])
def test_units_and_constants_do_not_matter(unit, offset, algorithm):
    prior = bat.Prior(a=bat.Uniform(-1e4 * unit, 1e4 * unit), b=bat.HalfNormal(100))
    posterior = bat.Posterior(lambda a, b: offset - (a / unit - 3) ** 2 - 1e4 * (b - a / unit) ** 2, prior)
    mode = bat.find_mode(posterior, algorithm, seed=1)
    assert mode.point["a"] / unit == pytest.approx(3, abs=2e-3)


def test_a_hierarchical_mode_is_in_the_coordinates_as_written():
    y = np.random.default_rng(1).normal(1, 2, 12)
    prior = bat.Prior(
        k=2.0,
        mu=bat.Normal(0, 5),
        tau=bat.HalfNormal(3),
        theta=lambda mu, tau: bat.Normal(mu, tau, shape=12),
        twice=lambda k, mu: k * mu,
    )
    posterior = bat.Posterior(lambda theta: bat.Normal(theta, 0.3).logpdf(y).sum(), prior)

    def loss(v):
        terms = stats.norm.logpdf(y, v[2:], 0.3) + stats.norm.logpdf(v[2:], v[0], v[1])
        return -terms.sum() - stats.norm.logpdf(v[0], 0, 5) - stats.halfnorm.logpdf(v[1], scale=3)

    expected, mode = optimize.minimize(loss, np.r_[1, 2, y]), bat.find_mode(posterior, seed=1)
    assert np.r_[mode["mu"], mode["tau"], mode["theta"]] == pytest.approx(expected.x, abs=1e-3)
    assert mode.log_density == pytest.approx(-expected.fun, abs=1e-6)
    assert (mode["k"], mode["twice"]) == (2, 2 * mode["mu"])


@pytest.mark.parametrize(
    "build",
    [lambda: cases.hierarchical()[0], lambda: bat.Beta(3, 0.5), lambda: bat.Gamma(0.9, 1), stats.arcsine],
)
def test_a_density_without_a_maximum_says_so(build):
    with pytest.warns(bat.ConvergenceWarning, match="no maximum"):
        mode = bat.find_mode(build(), seed=1)
    assert cases.codes(mode) == ["no_maximum"]
    assert np.isfinite(mode.log_density)


def test_the_higher_of_two_modes():
    samples = bat.sample(
        cases.two_modes(0.3)[0], bat.ParallelTempering(), draws=2000, seed=1, on_failure="ignore"
    )
    assert bat.find_mode(samples).point["x"] == pytest.approx([-10, -10], abs=1e-4)


def test_an_angle_and_a_simplex():
    prior = bat.Prior(phi=bat.Periodic(0, 2 * np.pi), p=bat.Dirichlet([2, 3, 4]))
    mode = bat.find_mode(bat.Posterior(lambda phi: 9 * np.cos(phi + 0.001), prior), seed=1)
    assert mode["phi"] == pytest.approx(2 * np.pi - 0.001, abs=1e-4)
    assert mode["p"] == pytest.approx(np.array([1, 2, 3]) / 6, abs=1e-4)


def test_samples_without_a_model_give_their_best_draw():
    values, log_density = np.arange(8.0).reshape(4, 2), [0, 3, 5, np.nan]
    samples = bat.Samples.from_arrays(values, ["a", "b"], log_density, weight=[1, 1, 0, 1])
    mode = bat.find_mode(samples)
    assert (mode.point, mode.log_density) == ({"a": 2, "b": 3}, 3)
    assert mode.algorithm == bat.default(bat.find_mode, samples) == bat.BestDraw()
    with pytest.raises(ValueError, match="BestDraw"):
        bat.find_mode(samples, bat.LBFGS())
    with pytest.raises(ValueError, match="no log-density"):
        bat.find_mode(bat.Samples.from_arrays(values))


def test_the_default_follows_the_model():
    prior = bat.Prior(a=bat.Normal(0, 1))
    assert bat.default(bat.find_mode, bat.Posterior(lambda a: -(a**2), prior)) == bat.LBFGS()
    assert bat.default(bat.find_mode, bat.Posterior(lambda a: -np.floor(a), prior)) == bat.NelderMead()


def test_a_search_cut_short_says_so():
    with pytest.warns(bat.ConvergenceWarning, match="had settled"):
        bat.find_mode(densities.normal(5).posterior, bat.NelderMead(max_iterations=8), seed=1)


@pytest.mark.parametrize("setting", ["tolerance", "max_iterations"])
@pytest.mark.parametrize("value", [0, np.inf, "many"])
def test_bad_settings_are_named(setting, value):
    with pytest.raises(ValueError, match=setting):
        bat.LBFGS(**{setting: value})
