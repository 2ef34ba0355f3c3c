import numpy as np
import pytest
from scipy import stats

import batlab as bat
from batlab.model.binding import bind
from batlab.model.distributions.fitted.fitting import fit_distribution
from batlab.model.layout import Entry
from tests.model.checks import assert_gradient_matches_density

N = 8000


def fit(*columns, weights=None, bounds=None):
    return fit_distribution(
        np.column_stack(columns), weights, [Entry(name) for name in "abc"[: len(columns)]], bounds
    )


@pytest.mark.parametrize(
    "truth",
    [
        stats.norm(6e7, 1e-2),
        stats.gamma(2, scale=1e-30),
        stats.expon(),
        stats.beta(0.8, 1),
        stats.uniform(3, 2),
        stats.t(4),
        bat.Mixture([bat.Normal(-5, 0.3), bat.Normal(4, 1)], [0.3, 0.7]),
    ],
)
def test_a_marginal_keeps_its_shape_and_bounds(truth):
    draws = bat.Prior(a=truth).sample(N, seed=1)["a"]
    fitted = fit(draws)
    assert stats.ks_2samp(fitted.sample(N, seed=2), draws).pvalue > 1e-4
    assert abs(np.mean(truth.logpdf(draws) - fitted.logpdf(draws))) < 0.02
    low, high = truth.support() if hasattr(truth, "support") else (-np.inf, np.inf)
    assert low - 0.01 <= fitted.sample(N, seed=3).min() and fitted.sample(N, seed=3).max() <= high + 0.01


@pytest.mark.parametrize("truth", [stats.halfnorm(), stats.expon(), stats.lognorm(0.5)])
def test_a_bound_does_not_distort_the_other_tail(truth):
    draws = truth.rvs(N, random_state=1)
    error = np.sqrt((truth.stats("k") + 2) / (4 * N))  # relative, of a standard deviation
    assert fit(draws).sample(50 * N, seed=2).std() == pytest.approx(truth.std(), rel=4 * error)


def test_weights_count():
    x = np.random.default_rng(1).normal(0, 3, 40_000)
    draws = fit(x, weights=stats.norm.pdf(x, 1, 0.5) / stats.norm.pdf(x, 0, 3)).sample(2000, seed=1)
    assert stats.kstest(draws, stats.norm(1, 0.5).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    "build",
    [lambda f: bat.Prior(f, c=1.0), lambda f: bat.Prior(**f), lambda f: bat.Prior(ab=f), lambda f: f],
)
def test_correlation_reaches_the_next_prior(build):
    first, second = np.random.default_rng(2).multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]], N).T
    fitted = fit(first, np.exp(second))
    target = bind(build(fitted))
    z = target.sample_prior(N, np.random.default_rng(3))
    values, log_prior = target.to_user(z)
    assert target.backend == "traced" and target.smooth
    assert np.corrcoef(values[:, 0], np.log(values[:, 1]))[0, 1] == pytest.approx(
        0.9, abs=4 * 0.19 * (2 / N) ** 0.5
    )
    np.testing.assert_allclose(log_prior, fitted.logpdf(values[:, :2]), atol=1e-7)
    np.testing.assert_allclose(target.to_unbounded(values)[0], z, atol=1e-7)
    assert_gradient_matches_density(target, z[0])


def test_arrays_shares_and_angles():
    rng = np.random.default_rng(4)
    values = np.column_stack(
        [rng.dirichlet([2, 5, 3], N), rng.normal(0, 0.2, N) % (2 * np.pi), rng.normal(size=(N, 4))]
    )
    entries = [Entry("w", (3,), simplex=True), Entry("phi", period=(0, 2 * np.pi)), Entry("m", (2, 2))]
    draws = bat.Prior(fit_distribution(values, None, entries)).sample(2000, seed=1)
    np.testing.assert_allclose(draws["w"].sum(axis=1), 1)
    assert stats.kstest(draws["w"][:, 1], stats.beta(5, 5).cdf).pvalue > 1e-4
    assert stats.kstest(draws["phi"], stats.norm(0, 0.2).cdf).pvalue > 1e-4
    assert draws["m"].shape == (2000, 2, 2)


def test_what_has_no_density_is_refused():
    x = np.random.default_rng(5).normal(size=500)
    with pytest.raises(bat.ModelError, match="constant"):
        fit(x, np.ones(500))
    with pytest.raises(bat.ModelError, match="follows from the others"):
        fit(x, 2 * x)
    with pytest.raises(bat.ModelError, match="too few"):
        fit(x[:5])
    with pytest.raises(bat.ModelError, match="fitted together with 'a'"):
        bat.Prior(b=fit(x, x[::-1])["b"])
