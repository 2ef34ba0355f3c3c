"""Changed data, random failures and impossible data are each told from the others, and named."""

import itertools
import random

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import batlab as bat
from batlab.model.binding import bind
from tests.model.checks import opaque

PRIOR = bat.Prior(x=bat.Uniform(1, 5))
Z = np.linspace(-1, 1, 4)[:, None]


def stored_draws(target, z):
    """The points and log-likelihoods as an audit recovers them from the values that a run stores."""
    values, log_prior = target.to_user(z)
    back, log_density = target.to_unbounded(values)[0], target.log_likelihood(z) + log_prior
    return back, log_density - target.to_user(back)[1]


@pytest.mark.parametrize(
    "entries",
    [
        {"p": bat.Dirichlet(np.full(5, 0.002))},
        {"p": bat.Beta(0.01, 0.01, shape=3)},
        {"p": bat.Gamma(0.001, shape=3)},
        {"s": bat.LogUniform(1e-17, 1e-12), "p": lambda s: bat.Normal(1, s, shape=3)},
    ],
)
def test_values_that_lose_digits_are_no_change_but_a_change_still_shows(entries, tmp_path):
    (path := tmp_path / "gain").write_text("2")
    target = bind(bat.Posterior(lambda p: -float(path.read_text()) * (1 + np.sum(p)), bat.Prior(entries)))
    z, before = stored_draws(target, target.sample_prior(12, np.random.default_rng(1)))
    assert np.abs(before - target.log_likelihood(z)).max() > 1e-3
    target.check_unchanged(z, before)
    path.write_text("3")
    with pytest.raises(bat.ModelError, match="cannot copy"):
        target.check_unchanged(z, before)


def simulator(rate, failure, after=50):
    """It fails at this rate once it has been called `after` times."""
    calls = itertools.count()
    random.seed(1)
    return bind(
        bat.Posterior(lambda x: failure if next(calls) > after and random.random() < rate else -x * x, PRIOR)
    )


@pytest.mark.parametrize("failure", [-np.inf, np.nan, -1e300, -9999.0])
@pytest.mark.parametrize("rate", [0.003, 0.1, 0.6])
def test_random_failures_are_no_change_and_get_their_rate(rate, failure):
    target = simulator(rate, failure)
    before = target.log_likelihood(Z)
    target.log_likelihood(np.zeros((4000, 1)))
    for _ in range(5):
        target.check_unchanged(Z, before)
    ((code, facts),) = target.notes_at(Z, 4000)
    assert code == "random_failures" and facts["calls"] > 150
    assert stats.binomtest(facts["failures"], facts["calls"], rate).pvalue > 1e-4


def test_random_failures_on_workers_are_found_here():
    assert [note.code for note in simulator(0.2, -np.inf, after=0).notes_at(Z, 10_000)] == ["random_failures"]


def test_a_likelihood_that_has_stopped_working_has_changed():
    target = simulator(1.0, np.nan)
    before = target.log_likelihood(Z)
    target.log_likelihood(np.zeros((60, 1)))
    with pytest.raises(bat.ModelError, match="cannot copy"):
        target.check_unchanged(Z, before)


@pytest.mark.parametrize(
    "log_likelihood",
    [lambda x: -opaque(x) if x < 3 else -np.inf, lambda x: -1e10 * x * (1 + random.random())],
)
def test_walls_and_noise_are_no_random_failures(log_likelihood):
    target = bind(bat.Posterior(log_likelihood, PRIOR))
    target.log_likelihood(Z)
    assert not target.notes_at(Z, 4000)


rates = np.array([3.0, 2.5, 1.0, 0.5])
net = np.array([3.0, 0.0, -2.0])
gaps = np.array([1.0, np.nan])
table = pd.DataFrame({"n": rates})
IMPOSSIBLE = [
    (lambda x: stats.poisson.logpmf(rates, x).sum(), "rates[1] = 2.5 is not a whole number"),
    (lambda x: stats.poisson(opaque(x)).logpmf(rates).sum(), "rates[1] = 2.5 is not a whole number"),
    (lambda x: np.log(stats.nbinom.pmf(table["n"], x, 0.5)).sum(), "[1] = 2.5 is not a whole number"),
    (lambda x: sum(stats.poisson.logpmf(k, x) for k in rates), "= 2.5 is not a whole number"),
    (lambda x: bat.Poisson(x).logpmf(rates).sum(), "rates[1] = 2.5 is not a whole number, as Poisson"),
    (lambda x: bat.Poisson(x).logpmf(net).sum(), "net[2] = -2.0 is outside the support of Poisson"),
    (lambda x: stats.poisson.logpmf(net, x - 2).sum(), "net[2] = -2.0 is outside"),
    (lambda x: stats.binom.logpmf(net + 2, 4, x / 5).sum(), "[0] = 5.0 is outside"),
    (lambda x: bat.LogNormal(x, 1).logpdf(net).sum(), "net[1] = 0.0 is outside"),
    (lambda x: stats.gamma.logpdf(net, 1, scale=x).sum(), "net[2] = -2.0 is outside"),
    (lambda x: stats.multinomial.logpmf(rates, 7, np.full(4, x) / (4 * x)), "rates[1] = 2.5 is not a whole"),
    (lambda x: stats.norm.logpdf(gaps, x).sum(), "gaps[1] = nan is missing"),
    (lambda x: -np.sum((gaps - x) ** 2), "gaps[1] = nan"),
]


@pytest.mark.parametrize(("log_likelihood", "words"), IMPOSSIBLE)
def test_data_that_make_the_likelihood_zero_are_named(log_likelihood, words):
    assert words in bind(bat.Posterior(log_likelihood, PRIOR)).why_zero()


@pytest.mark.parametrize(
    "log_likelihood",
    [
        lambda x: 0.0 if abs(x - 3) < 1e-9 else -np.inf,
        lambda x: stats.uniform.logpdf(rates, 0, x - 1.999).sum() - np.inf,
        lambda x: bat.Uniform(x, x + 1e-6).logpdf(3.0),
        lambda x: np.logaddexp(stats.poisson.logpmf(rates, x), -x).sum(),
    ],
)
def test_data_are_not_blamed_for_a_small_support(log_likelihood):
    assert bind(bat.Posterior(log_likelihood, PRIOR)).why_zero() is None
