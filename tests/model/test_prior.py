import numpy as np
import pytest
from scipy import stats

import batlab as bat
from batlab.model.binding import bind
from tests.model.checks import assert_gradient_matches_density, opaque


def hierarchy():
    return bat.Prior(
        total=lambda theta, n: theta.sum() / n,
        theta=lambda mu, tau, n: bat.Normal(mu, tau, shape=n),
        mu=stats.norm(1, 2),
        tau=bat.HalfNormal(3),
        n=3,
    )


def test_entries_keep_their_order_and_may_refer_to_later_ones():
    layout = bind(hierarchy()).layout
    assert layout.names == ["total", "theta[0]", "theta[1]", "theta[2]", "mu", "tau", "n"]
    assert [entry.role for entry in layout.entries] == ["derived", "free", "free", "free", "fixed"]


def test_logpdf_is_the_product_of_the_conditionals():
    point = {"theta": [0.1, 2, -1], "mu": 0.5, "tau": 1.5}
    expected = stats.norm.logpdf(point["theta"], 0.5, 1.5).sum() + stats.norm.logpdf(0.5, 1, 2)
    assert hierarchy().logpdf(point) == pytest.approx(expected + stats.halfnorm.logpdf(1.5, 0, 3))
    assert hierarchy().logpdf({**point, "tau": -1}) == -np.inf


def test_sample_gives_every_entry():
    draws = hierarchy().sample(3000, seed=1)
    np.testing.assert_allclose(draws["total"], draws["theta"].mean(axis=1), atol=1e-12)
    assert stats.kstest((draws["theta"][:, 0] - draws["mu"]) / draws["tau"], "norm").pvalue > 1e-4
    assert hierarchy().sample(seed=1)["theta"].shape == (3,)


CHILDREN = {
    "uniform": (lambda a: bat.Uniform(-a, 2), lambda a: stats.uniform(-a, 2 + a)),
    "gamma": (lambda a: bat.Gamma(a, 2, shape=2), lambda a: stats.gamma(a, scale=2)),
    "beta": (lambda a: bat.Beta(a, 2 * a), lambda a: stats.beta(a, 2 * a)),
    "student": (lambda a: bat.StudentT(a + 1, a, a), lambda a: stats.t(a + 1, a, a)),
    "truncated": (
        lambda a: bat.Truncated(bat.Normal(a, 2), 0, 3),
        lambda a: stats.truncnorm(-a / 2, (3 - a) / 2, a, 2),
    ),
    "one-sided": (
        lambda a: bat.Truncated(bat.Normal(1, a), low=0),
        lambda a: stats.truncnorm(-1 / a, np.inf, 1, a),
    ),
    "scipy twin": (lambda a: stats.norm(a, a), lambda a: stats.norm(a, a)),
    "scipy wrapped": (lambda a: stats.laplace(a, a), lambda a: stats.laplace(a, a)),
    "scipy shape": (lambda a: stats.invgamma(a + 1), lambda a: stats.invgamma(a + 1)),
    "branch": (
        lambda a: bat.Gamma(2) if a > 2 else bat.Gamma(5),
        lambda a: stats.gamma(np.where(a > 2, 2, 5)),
    ),
    "untraceable": (lambda a: bat.Gamma(opaque(a)), stats.gamma),
}


@pytest.mark.parametrize("name", CHILDREN)
def test_a_child_follows_its_conditional_distribution(name):
    child, reference = CHILDREN[name]
    target = bind(bat.Prior(a=bat.Uniform(1, 3), b=child))
    z = target.sample_prior(500, np.random.default_rng(1))
    values, log_prior = target.to_user(z)
    given = reference(values[:, :1])
    assert target.backend == ("python" if name == "untraceable" else "traced")
    assert stats.kstest(given.cdf(values[:, 1:])[:, 0], "uniform").pvalue > 1e-4
    np.testing.assert_allclose(log_prior, given.logpdf(values[:, 1:]).sum(axis=1) - np.log(2), atol=1e-8)
    np.testing.assert_allclose(target.to_unbounded(values)[0], z, atol=1e-7)
    assert_gradient_matches_density(target, z[0])


def test_an_untraceable_entry_that_is_only_reported_does_not_slow_the_likelihood():
    prior = bat.Prior(a=bat.Normal(0, 1), twice=lambda a: 2 * opaque(a))
    target = bind(bat.Posterior(lambda a: -a * a, prior))
    assert target.backend == "traced" and target.to_user(np.array([[3.0]]))[0].tolist() == [[3, 6]]
    assert bat.Posterior(lambda twice: -twice * twice, prior).backend == "python"


def test_a_hierarchical_covariance_and_concentration():
    prior = bat.Prior(
        r=bat.Uniform(-0.9, 0.9),
        v=lambda r: bat.MvNormal([0, r], [[1, r], [r, 1]]),
        w=lambda r: bat.Dirichlet([1 + r, 2, 3]),
    )
    target = bind(prior)
    z = target.sample_prior(3000, np.random.default_rng(1))
    r, first, second, share = target.to_user(z)[0].T[:4]
    assert target.backend == "traced"
    assert stats.kstest((second - r - r * first) / np.sqrt(1 - r**2), "norm").pvalue > 1e-4
    assert stats.kstest(stats.beta.cdf(share, 1 + r, 5), "uniform").pvalue > 1e-4
    assert_gradient_matches_density(target, z[0])


@pytest.mark.parametrize("name", ["S/B", "lambda", "a[0]", "=a+b", "σ B", "keys", "self"])  # noqa: RUF001
def test_unusual_names_reach_the_likelihood(name):
    posterior = bat.Posterior(lambda p: -(p[name] ** 2), bat.Prior({name: bat.Normal(0, 1)}))
    assert posterior.log_likelihood({name: 3.0}) == -9


NORMAL = bat.Normal(0, 1)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({}, "at least one entry"),
        ({"chain": NORMAL}, "column of their own"),
        ({"log_density": NORMAL}, "column of their own"),
        ({" a": NORMAL}, "outer spaces"),
        ({"a\nb": NORMAL}, "invisible"),
        ({3: NORMAL}, "some text"),
        ({"a": bat.Normal(0, 1, shape=2), "a[1]": NORMAL}, "both an entry and an element"),
        ({"a": lambda b: b, "b": lambda a: a}, "in a circle"),
        ({"sigma": NORMAL, "b": lambda sgima: sgima}, "Did you mean 'sigma'"),
        ({"a": (0, 1)}, r"Uniform\(0, 1\)"),
        ({"a": "normal"}, "must be a distribution"),
        ({"a": [NORMAL, NORMAL]}, "shape="),
        ({"a": bat.Normal}, "Call it"),
        ({"a": stats.norm}, "its parameters"),
    ],
)
def test_a_bad_prior_is_refused_when_built(entries, message):
    with pytest.raises(bat.ModelError, match=message):
        bat.Prior(entries)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"a": 1.0}, "fixed or derived"),
        ({"a": bat.Poisson(3)}, "discrete"),
        ({"a": stats.binom(3, 0.5)}, "discrete"),
        ({"a": bat.HalfNormal(1), "b": lambda a: bat.Normal(0, -a)}, "invalid parameters"),
        ({"a": NORMAL, "b": lambda a: None}, "returned None"),
    ],
)
def test_a_prior_that_cannot_be_sampled_is_refused_when_bound(entries, message):
    with pytest.raises(bat.ModelError, match=message):
        bind(bat.Posterior(lambda a: 0.0, bat.Prior(entries)))


def test_an_invalid_conditional_is_nan_and_never_a_density():
    target = bind(bat.Prior(tau=NORMAL, b=lambda tau: bat.Normal(0, tau)))
    assert np.isnan(target.density(np.array([-1.0, 0.3]))[1]).all()
    assert np.isfinite(target.density(np.array([1.0, 0.3]))[1]).all()


def test_draws_follow_edited_data():
    shift = np.zeros(1)
    prior = bat.Prior(a=bat.Uniform(0, 1), b=lambda a: a + shift[0])
    before = prior.sample(3, seed=1)["b"]
    shift[0] = 5
    np.testing.assert_allclose(prior.sample(3, seed=1)["b"], before + 5)


def test_displays_show_names_as_text():
    prior = bat.Prior({"<b>": bat.Uniform(0, 1)}, hierarchy())
    page = bat.Posterior(lambda mu: 0.0, prior)._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page and "&lt;lambda&gt;(mu)" in page
    assert "theta=Normal(given mu, tau, n, shape=(3,))" in repr(prior)
    assert repr(bat.Prior(a=bat.Uniform(0, 1), n=2)) == "Prior(a=Uniform(low=0, high=1), n=2)"


def test_draws_from_a_distribution_with_invalid_parameters_are_refused():
    prior = bat.Prior(a=bat.Normal(0, 1), b=lambda a: bat.Uniform(0, a))
    with pytest.raises(bat.ModelError, match="invalid parameters at a=-"):
        prior.sample(50, seed=1)
    with pytest.raises(bat.ModelError, match="invalid parameters at a=-"):
        [prior.sample(seed=seed) for seed in range(50)]
    with pytest.raises(bat.ModelError, match="invalid parameters at a=-"):
        bat.sample(prior, draws=50, seed=1, progress=False)
