"""Values with physical units are converted or refused, and never lose their unit in silence."""

import numpy as np
import pytest
from scipy import stats

import batlab as bat
from tests.model.checks import opaque

u = pytest.importorskip("astropy.units")
PRIOR = bat.Prior(v=bat.Uniform(0, 5))
TIMES, WAY = np.arange(1.0, 4), np.array([2.1, 3.9, 6.2])


@pytest.fixture(params=["astropy", "pint"], scope="module")
def units(request):
    return u if request.param == "astropy" else pytest.importorskip("pint").UnitRegistry()


@pytest.mark.parametrize("through", [lambda v: v, opaque])
def test_a_ratio_of_units_in_the_result_is_converted(units, through):
    km, error = units.km, 100 * units.m
    posterior = bat.Posterior(lambda v: -np.sum(((WAY - through(v) * TIMES) * km / error) ** 2), PRIOR)
    assert posterior.log_likelihood({"v": 2.0}) == pytest.approx(-6)
    assert posterior.gradient({"v": 2.0})["v"] == pytest.approx(100, rel=1e-5)


def test_a_quantity_as_a_default_argument_is_converted():
    def log_likelihood(v, ratio=np.ones(1) * u.km / u.m):  # noqa: B008
        return -v * ratio[0]

    assert bat.Posterior(log_likelihood, PRIOR).log_likelihood({"v": 2.0}) == pytest.approx(-2000)


def test_a_result_with_a_dimension_is_refused(units):
    km = units.km
    with pytest.raises(bat.ModelError, match=r"result has the unit (km|kilometer)"):
        bat.sample(bat.Posterior(lambda v: -np.sum((WAY - v * TIMES) ** 2) * km, PRIOR))


def test_a_given_gradient_is_converted():
    ratio = u.km / u.m
    posterior = bat.Posterior(lambda v: -1000 * opaque(v), PRIOR, gradient=lambda v: {"v": -1 * ratio})
    assert posterior.gradient({"v": 2.0})["v"] == pytest.approx(-1000)


def test_distributions_convert_ratios(units):
    ratio = units.km / units.m
    assert bat.Normal(1 * ratio, 10).logpdf(1.02 * ratio) == pytest.approx(stats.norm.logpdf(1020, 1000, 10))
    counts = [0.001 * ratio, 0.002 * ratio]
    assert bat.Poisson(0.003 * ratio).logpmf(counts) == pytest.approx(stats.poisson.logpmf([1, 2], 3))


def test_distributions_take_one_unit_throughout(units):
    km = units.km
    assert bat.Normal(5 * km, 2 * km).logpdf(WAY * km) == pytest.approx(stats.norm.logpdf(WAY, 5, 2))
    assert bat.Prior(x=bat.Uniform(0, 4 * km)).logpdf({"x": 1.0}) == pytest.approx(-np.log(4))


@pytest.mark.parametrize(
    "build",
    [
        lambda km, m: bat.Normal(5 * km, 100 * m),
        lambda km, m: bat.Normal(5 * km, 100),
        lambda km, m: bat.Uniform(100 * m, 5 * km),
        lambda km, m: bat.Normal(5 * km, 1 * km).logpdf(5000 * m),
        lambda km, m: bat.Normal(5, 1).logpdf(5 * km),
        lambda km, m: bat.Normal(5 * km, 1 * km).pdf([5 * km, 5000 * m]),
        lambda km, m: bat.Poisson(3 * km).logpmf(2),
        lambda km, m: bat.LogNormal(1 * km, 1 * km),
        lambda km, m: bat.Exponential(rate=1 / km),
        lambda km, m: bat.MvNormal(np.ones(2) * km, np.eye(2) * m * m),
        lambda km, m: bat.Truncated(bat.Normal(0, 1), low=5 * m),
        lambda km, m: bat.Mixture([bat.HalfNormal(1 * km), bat.HalfNormal(1 * m)]),
    ],
)
def test_distributions_refuse_units_that_may_differ(units, build):
    with pytest.raises(bat.ModelError, match="unit"):
        build(units.km, units.m)


def test_scipys_distributions_are_checked_in_a_prior():
    with pytest.raises(bat.ModelError, match="unit km"):
        bat.Prior(x=stats.norm(5 * u.km, 100 * u.m))


def test_fixed_and_derived_ratios_are_converted():
    ratio = u.km / u.m
    point = bat.Prior(PRIOR, fixed=2 * ratio, derived=lambda v: v * ratio).sample(seed=1)
    assert point["fixed"] == 2000 and point["derived"] == pytest.approx(1000 * point["v"])
