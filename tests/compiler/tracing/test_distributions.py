"""The families of scipy.stats, inside and outside their supports and with invalid arguments."""

import numpy as np
import pytest
from scipy import stats

from .checks import Graph, agree

CONTINUOUS = {
    "norm": [], "uniform": [], "expon": [], "cauchy": [], "halfcauchy": [], "halfnorm": [], "laplace": [],
    "logistic": [], "gumbel_r": [], "gumbel_l": [], "rayleigh": [], "maxwell": [], "moyal": [], "levy": [],
    "t": [4.2], "gamma": [2.3], "invgamma": [3.1], "chi2": [3.5], "chi": [2.5], "lognorm": [0.7],
    "weibull_min": [1.7], "pareto": [2.2], "lomax": [1.8], "powerlaw": [1.6], "genextreme": [0.2],
    "genpareto": [0.3], "skewnorm": [1.3], "exponnorm": [1.4], "gennorm": [1.5], "truncexpon": [2.4],
    "triang": [0.35], "fisk": [3.0], "nakagami": [1.4], "beta": [2.2, 3.4], "f": [5.0, 7.0],
    "truncnorm": [-0.4, 1.7], "loguniform": [0.2, 3.0], "crystalball": [1.2, 3.0], "johnsonsu": [0.5, 1.5],
}  # fmt: skip
DENSITY_ONLY = {"vonmises": [1.8], "rice": [0.8], "invgauss": [0.6], "rel_breitwigner": [3.0], "argus": [1.1]}
DISCRETE = {"poisson": [2.7], "binom": [0.35], "bernoulli": [0.35], "nbinom": [2.5, 0.4], "geom": [0.3]}
MASS_ONLY = {"betabinom": [1.5, 2.5]}
TRIALS = {"binom": [6], "betabinom": [6]}
INSIDE = np.array([0.03, 0.2, 0.55, 0.97])
ANYWHERE = np.array([-np.inf, -7.0, -0.3, 0.1, 0.25, 0.9, 1.6, 2.9, 9.0, np.nan])
COUNTS = np.array([-1, 0, 1, 1.5, 2, 6, 7, np.nan])


def continuous(family, method, x):
    def evaluate(p):
        return getattr(family, method)(x, *p[2:], loc=p[0], scale=p[1])

    return evaluate


@pytest.mark.parametrize("name", CONTINUOUS | DENSITY_ONLY)
def test_a_continuous_family(name):
    family, p = getattr(stats, name), np.array([0.1, 1.3, *(CONTINUOUS | DENSITY_ONLY)[name]])
    inside, compared = family.ppf(INSIDE, *p[2:], *p[:2]), 0
    for method in ("pdf", "logpdf", *(("cdf", "sf", "logcdf", "logsf") if name in CONTINUOUS else ())):
        agree(continuous(family, method, inside), p=p)
        graph = Graph(continuous(family, method, ANYWHERE[1:]), p=p)
        for factors in [np.ones(p.size), *(1 - 2 * np.eye(p.size)), [1, 0, 1, 1][: p.size]]:
            if not graph.defers(p * factors):
                graph.check(p * factors)
                compared += 1
    assert compared


@pytest.mark.parametrize("name", sorted(CONTINUOUS.keys() - {"skewnorm", "exponnorm", "f"}))
@pytest.mark.parametrize("method", ["ppf", "isf"])
def test_quantiles(name, method):
    function, shapes = getattr(getattr(stats, name), method), CONTINUOUS[name]
    graph = agree(lambda q: function(q, *shapes, 0.1, 1.3), q=INSIDE)
    graph.check([0.0, 1.0, -0.1, np.nan])


@pytest.mark.parametrize("name", DISCRETE | MASS_ONLY)
def test_a_discrete_family(name):
    family, p, trials = getattr(stats, name), np.array((DISCRETE | MASS_ONLY)[name]), TRIALS.get(name, [])
    for method in ("pmf", "logpmf", *(("cdf", "sf", "logcdf", "logsf") if name in DISCRETE else ())):
        function = getattr(family, method)
        graph = Graph(lambda p, function=function: function(COUNTS, *trials, *p), p=p)
        graph.check()
        graph.check(-p)
    agree(lambda p: family.logpmf([1, 1], *trials, *p), p=p)


def test_rates_and_chances_at_their_limits():
    Graph(lambda rate: stats.poisson.logpmf([0, 1], rate), rate=1.0).check([0.0])
    graph = Graph(lambda p: stats.binom.logpmf([0, 1, 3], 3, p), p=0.5)
    graph.check([0.0])
    graph.check([1.0])


def test_a_family_that_the_user_defines():
    class Slope(stats.rv_continuous):
        def _pdf(self, x, tilt):
            return (1 + tilt * x) / 2

    slope = Slope(a=-1, b=1)
    agree(lambda tilt: slope.logpdf([-0.5, 0.2, 0.9], tilt), tilt=0.4)
