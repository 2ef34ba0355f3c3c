import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, stats

import batlab as bat
from batlab.model.binding import bind
from tests.model.checks import assert_gradient_matches_density

COUNTS, EDGES = np.array([1.0, 4, 0, 3]), np.array([-1.0, 0, 0.5, 2, 3])


class Blend:
    """The reference for a mixture, or with one part and limits for a truncation."""

    def __init__(self, parts, weights, low=-np.inf, high=np.inf):
        self.parts, self.weights, self.low, self.high = parts, weights, low, high
        self.mass = self.total("cdf", high) - self.total("cdf", low)

    def total(self, method, x):
        return sum(w * getattr(part, method)(x) for w, part in zip(self.weights, self.parts))

    def cdf(self, x):
        return (self.total("cdf", np.clip(x, self.low, self.high)) - self.total("cdf", self.low)) / self.mass

    def logpdf(self, x):
        with np.errstate(divide="ignore"):
            return np.log(self.total("pdf", x) * (x >= self.low) * (x <= self.high) / self.mass)


def twin(frozen):
    return frozen, frozen


TWO = [bat.Normal(-2, 0.5), bat.StudentT(3, 3, 1)], [1, 3]
TWO_IN_SCIPY = [stats.norm(-2, 0.5), stats.t(3, 3, 1)], [0.25, 0.75]
CONTINUOUS = {
    "uniform": (bat.Uniform(1, 4), stats.uniform(1, 3)),
    "uniform across zero": (bat.Uniform(-1, 4), stats.uniform(-1, 5)),
    "negative uniform": (bat.Uniform(-4, 0), stats.uniform(-4, 4)),
    "periodic": (bat.Periodic(1, 4), stats.uniform(1, 3)),
    "log-uniform": (bat.LogUniform(0.01, 5), stats.loguniform(0.01, 5)),
    "normal": (bat.Normal(1, 2), stats.norm(1, 2)),
    "half-normal": (bat.HalfNormal(2), stats.halfnorm(0, 2)),
    "log-normal": (bat.LogNormal(0.3, 0.7), stats.lognorm(0.7, scale=np.exp(0.3))),
    "exponential": (bat.Exponential(rate=4), stats.expon(scale=0.25)),
    "gamma": (bat.Gamma(3, 2), stats.gamma(3, scale=2)),
    "spiked gamma": (bat.Gamma(0.2, rate=2), stats.gamma(0.2, scale=0.5)),
    "beta": (bat.Beta(0.6, 3), stats.beta(0.6, 3)),
    "cauchy": (bat.Cauchy(1, 2), stats.cauchy(1, 2)),
    "half-cauchy": (bat.HalfCauchy(2), stats.halfcauchy(0, 2)),
    "student": (bat.StudentT(3, 1, 2), stats.t(3, 1, 2)),
    "cut normal": (bat.Truncated(bat.Normal(1, 2), -1, 2), stats.truncnorm(-1, 0.5, 1, 2)),
    "far tail": (bat.Truncated(bat.Normal(-40, 1), low=0), stats.truncnorm(40, np.inf, -40, 1)),
    "cut student": (bat.Truncated(bat.StudentT(3, 0, 2), high=1), Blend([stats.t(3, 0, 2)], [1], high=1)),
    "cut gamma": (bat.Truncated(stats.gamma(3), 1, 4), Blend([stats.gamma(3)], [1], 1, 4)),
    "cut exponential": (bat.Truncated(bat.Exponential(2), -5, 3), stats.truncexpon(1.5, scale=2)),
    "mixture": (bat.Mixture(*TWO), Blend(*TWO_IN_SCIPY)),
    "cut mixture": (bat.Truncated(bat.Mixture(*TWO), -2, 4), Blend(*TWO_IN_SCIPY, -2, 4)),
    "histogram": (bat.Histogram(COUNTS, EDGES), stats.rv_histogram((COUNTS, EDGES), density=False)),
    "scipy laplace": twin(stats.laplace(1, 2)),
    "scipy weibull": twin(stats.weibull_min(1.5, scale=2)),
    "scipy shifted beta": twin(stats.beta(2, 3, loc=-1, scale=4)),
    "scipy truncnorm": twin(stats.truncnorm(-1, np.inf, loc=1, scale=2)),
    "scipy von Mises": twin(stats.vonmises(2, loc=1)),
    "scipy lognorm": twin(stats.lognorm(0.5, scale=3)),
    "scipy random variable": twin(stats.truncate(stats.Normal(mu=1, sigma=2), lb=0)),
}
NATIVE = [name for name in CONTINUOUS if not name.startswith("scipy")]
DISCRETE = {
    "poisson": (bat.Poisson(3.5), stats.poisson(3.5)),
    "no events": (bat.Poisson(0), stats.poisson(0)),
    "binomial": (bat.Binomial(7, 0.3), stats.binom(7, 0.3)),
    "bernoulli": (bat.Bernoulli(0.3), stats.bernoulli(0.3)),
    "negative binomial": (bat.NegativeBinomial(2.5, 0.4), stats.nbinom(2.5, 0.4)),
    "by mean": (bat.NegativeBinomial(mu=3, alpha=2), stats.nbinom(2, 0.4)),
}


@pytest.mark.parametrize("name", NATIVE)
def test_logpdf_and_draws_are_scipys(name):
    ours, theirs = CONTINUOUS[name]
    x = np.linspace(-5, 6, 45) + 0.013
    np.testing.assert_allclose(ours.logpdf(x), theirs.logpdf(x), rtol=1e-9, atol=1e-11)
    assert stats.kstest(ours.sample(4000, seed=1), theirs.cdf).pvalue > 1e-4


@pytest.mark.parametrize("name", CONTINUOUS)
def test_as_a_target(name):
    ours, theirs = CONTINUOUS[name]
    target = bind(ours)
    z = target.sample_prior(2000, np.random.default_rng(2))
    values, log_prior = target.to_user(z)
    assert stats.kstest(values[:, 0], theirs.cdf).pvalue > 1e-4
    assert 0.2 < z.std() < 3
    np.testing.assert_allclose(log_prior, theirs.logpdf(values[:, 0]), rtol=1e-8, atol=1e-8)
    back, log_jacobian = target.to_unbounded(values[:10])
    np.testing.assert_allclose(back, z[:10], atol=1e-8)
    np.testing.assert_allclose(target.log_density(z[:10]), log_prior[:10] + log_jacobian, atol=1e-8)
    grid = (
        np.linspace(-np.pi, np.pi, 101)
        if name == "periodic"
        else np.linspace(-40, 40, 400_001 if name == "histogram" else 1601)
    )
    mass = integrate.trapezoid(np.exp(target.log_density(grid[:, None])), grid)
    assert mass == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("name", NATIVE)
def test_inside_a_likelihood(name):
    ours, theirs = CONTINUOUS[name]
    data = ours.sample(11, seed=3)
    posterior = bat.Posterior(lambda a: ours.logpdf(data * a).sum(), bat.Prior(a=bat.Uniform(0.99, 1.01)))
    assert posterior.backend == "traced"
    assert posterior.log_likelihood({"a": 1.0}) == pytest.approx(theirs.logpdf(data).sum(), rel=1e-9)


@pytest.mark.parametrize("name", DISCRETE)
def test_counts(name):
    ours, theirs = DISCRETE[name]
    k = np.r_[-1:12, 0.5]
    np.testing.assert_allclose(ours.logpmf(k), theirs.logpmf(k), rtol=1e-12, atol=1e-14)
    for draws in ours.sample(4000, seed=4), bat.Prior(k=ours).sample(4000, seed=4)["k"]:
        assert np.all(draws == np.round(draws))
        assert abs(draws.mean() - theirs.mean()) <= 4 * theirs.std() / 4000**0.5


def test_counts_can_be_truncated_and_mixed():
    k = np.arange(40)
    positive = bat.Truncated(bat.Poisson(2), low=1)
    np.testing.assert_allclose(positive.pdf(k), stats.poisson.pmf(k, 2) * (k > 0) / (1 - np.exp(-2)))
    assert positive.sample(500, seed=1).min() == 1
    inflated = bat.Mixture([bat.Poisson(0), bat.Poisson(3)], [0.3, 0.7])
    np.testing.assert_allclose(inflated.pdf(k), 0.3 * (k == 0) + 0.7 * stats.poisson.pmf(k, 3))


MEAN, COV = np.array([1.0, -2, 0]), np.array([[2, 0.9, 0], [0.9, 1, -0.3], [0, -0.3, 0.5]])
NORMAL, OTHER = stats.multivariate_normal(MEAN, COV), stats.multivariate_normal(MEAN + 3, COV)
HEAVY = stats.multivariate_t(MEAN, COV, df=5)
SHARES = stats.dirichlet([0.7, 2, 4])
VECTORS = {
    "normal": (bat.MvNormal(MEAN, COV), NORMAL.logpdf, MEAN),
    "scipy normal": (NORMAL, NORMAL.logpdf, MEAN),
    "scipy t": (HEAVY, HEAVY.logpdf, MEAN),
    "dirichlet": (bat.Dirichlet(SHARES.alpha), lambda x: SHARES.logpdf(x.T), SHARES.mean()),
    "scipy dirichlet": (SHARES, lambda x: SHARES.logpdf(x.T), SHARES.mean()),
    "mixture": (
        bat.Mixture([NORMAL, OTHER]),
        lambda x: np.log((NORMAL.pdf(x) + OTHER.pdf(x)) / 2),
        MEAN + 1.5,
    ),
}


@pytest.mark.parametrize("name", VECTORS)
def test_vectors(name):
    ours, logpdf, mean = VECTORS[name]
    target = bind(ours)
    z = target.sample_prior(4000, np.random.default_rng(5))
    values, log_prior = target.to_user(z)
    assert target.backend == "traced"
    assert np.all(np.abs(values.mean(axis=0) - mean) < 4 * values.std(axis=0) / 4000**0.5)
    np.testing.assert_allclose(log_prior, logpdf(values), rtol=1e-8, atol=1e-8)
    back, log_jacobian = target.to_unbounded(values[:20])
    np.testing.assert_allclose(back, z[:20], atol=1e-8)
    shifts = 1e-6 * np.eye(target.dimension)
    jacobian = (target.to_user(z[0] + shifts)[0] - target.to_user(z[0] - shifts)[0]) / 2e-6
    assert log_jacobian[0] == pytest.approx(np.linalg.slogdet(jacobian[:, : target.dimension])[1], abs=1e-6)
    assert_gradient_matches_density(target, z[0])


def test_histogram_in_two_dimensions():
    points = np.random.default_rng(6).multivariate_normal([0, 5], [[1, 0.8], [0.8, 1]], 3000)
    counts, edges = np.histogramdd(points, bins=(6, 5))
    histogram = bat.Histogram(counts, edges)
    density = np.histogramdd(points, edges, density=True)[0]
    centres = np.stack(np.meshgrid(*[(e[1:] + e[:-1]) / 2 for e in edges], indexing="ij"), axis=-1)
    np.testing.assert_allclose(histogram.pdf(centres), density)
    drawn = np.histogramdd(bat.Prior(x=histogram).sample(3000, seed=1)["x"], edges)[0]
    assert not drawn[counts == 0].any()
    assert stats.chisquare(drawn[counts > 0], counts[counts > 0]).pvalue > 1e-4
    assert not bind(histogram).smooth


def test_masked_data_do_not_count():
    data = np.ma.masked_invalid([0.5, np.nan, 2.0])
    posterior = bat.Posterior(lambda mu: bat.Normal(mu, 1).logpdf(data).sum(), bat.Prior(mu=bat.Normal(0, 1)))
    assert posterior.log_likelihood({"mu": 1}) == pytest.approx(stats.norm.logpdf([0.5, 2], 1).sum())
    assert posterior.gradient({"mu": 1})["mu"] == pytest.approx(-0.5)


def test_a_twin_is_found_in_a_fresh_process_even_while_tracing():
    program = """
import batlab as bat
from scipy import stats
posterior = bat.Posterior(lambda x: bat.Truncated(stats.gamma(2), 1).logpdf(2 + x * x), bat.Normal())
print(posterior.backend, bat.Prior(a=stats.expon(scale=2), b=stats.expon(1)))
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed == "traced Prior(a=Exponential(scale=2), b=scipy.stats.expon(loc=1, scale=1))\n"


def test_shapes():
    assert bat.Normal([0, 1, 2], 1).sample(5, seed=1).shape == (5, 3)
    assert bat.Uniform(0, 1, shape=(2, 3)).sample(seed=1).shape == (2, 3)
    assert bat.Dirichlet([1, 2, 3], shape=4).sample(5, seed=1).shape == (5, 4, 3)
    assert bat.MvNormal(MEAN, COV, shape=(2, 3)).logpdf(np.zeros((2, 3))).shape == (2,)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bat.Normal(0, -1), "sigma must be positive"),
        (lambda: bat.Normal(np.nan, 1), "mu must be finite"),
        (lambda: bat.Normal(bat.Normal(0, 1), 1), "write a function"),
        (lambda: bat.Normal([0, 1], 1, shape=3), "do not fit shape"),
        (lambda: bat.Uniform(2, 1), "low must be less"),
        (lambda: bat.Uniform(0, np.inf), "high must be finite"),
        (lambda: bat.LogUniform(0, 1), "low must be positive"),
        (lambda: bat.Gamma(1, 2, rate=3), "not both"),
        (lambda: bat.Binomial(3, 1.5), "between 0 and 1"),
        (lambda: bat.MvNormal([0, 0], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: bat.MvNormal([0, 0], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: bat.Truncated(bat.Uniform(0, 1), 2, 3), "no probability"),
        (lambda: bat.Truncated(bat.Normal(0, 1), 3, 2), "no probability"),
        (lambda: bat.Mixture([bat.Normal(0, 1)], [1, 2]), "weights of shape"),
        (lambda: bat.Histogram([1, 2], [0, 1]), "edges make"),
        (lambda: bat.Prior(a=stats.gamma(-1)), "rejects"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(bat.ModelError, match=message):
        make()


def test_a_negative_binomial_keeps_its_digits_as_it_tends_to_a_poisson():
    k = np.array([0, 3, 40])
    for alpha in (1e14, 1e200):
        found = bat.NegativeBinomial(mu=2, alpha=alpha).logpdf(k)
        np.testing.assert_allclose(found, stats.poisson.logpmf(k, 2), atol=1e-9)
    np.testing.assert_allclose(
        bat.NegativeBinomial(2e4, 0.999).logpdf(k), stats.nbinom.logpmf(k, 2e4, 0.999), atol=1e-9
    )


def test_a_histogram_takes_the_result_of_histogram2d():
    histogram = bat.Histogram(*np.histogram2d([0, 0, 0, 2], [0, 0, 0, 4], bins=2))
    assert histogram.pdf([0.5, 0.5]) == pytest.approx(0.75 / 2)
