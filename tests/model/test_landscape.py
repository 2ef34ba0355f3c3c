"""What the graph of a likelihood shows about its modes."""

import pickle
from functools import partial, reduce

import numpy as np
import pytest
from scipy import special, stats

import batlab as bat
from batlab.model.binding import bind
from tests.cases import workloads
from tests.model.checks import opaque

rng = np.random.default_rng(0)
T, Y = np.linspace(0, 100, 50), rng.normal(size=50)
PRIOR = bat.Prior(a=bat.Uniform(1, 100), b=bat.Uniform(0.5, 2), phase=bat.Periodic())
gauss = stats.norm.pdf


def landscape(log_likelihood, prior=PRIOR):
    target = bind(bat.Posterior(log_likelihood, prior))
    assert target.backend == "traced"
    return target.landscape


def fitted(model):
    return lambda a, b, phase: -np.sum((Y - model(a, b, phase)) ** 2)


RUGGED = {
    "a period": lambda a, b, phase: b * np.sin(2 * np.pi * T / a + phase),
    "a frequency": lambda a, b, phase: b * np.cos(a * T - phase),
    "a loop": lambda a, b, phase: np.array([b * np.sin(a * t) for t in T]),
    "a complex wave": lambda a, b, phase: (b * np.exp(1j * (a * T + phase))).real,
    "a modulo": lambda a, b, phase: b * (T % a),
    "a modulo by hand": lambda a, b, phase: b * (T / a - np.floor(T / a)),
    "a line": lambda a, b, phase: phase * np.exp(-0.5 * ((T - a) / b) ** 2),
    "a product": lambda a, b, phase: np.exp(-(a - T) * (a - T) / b),
    "SciPy's": lambda a, b, phase: phase + gauss(T, a, b),
    "ours": lambda a, b, phase: phase + bat.Cauchy(a, b).pdf(T),
    "point by point": lambda a, b, phase: np.array([np.exp(-((t - a) ** 2) / b) for t in T]),
    "a Lorentzian": lambda a, b, phase: phase / ((T - a) ** 2 + b**2),
    "a Voigt profile": lambda a, b, phase: special.voigt_profile(T - a, b, phase),
    "bins": lambda a, b, phase: np.diff(stats.norm.cdf(np.arange(51.0), a, b)),
    "a box": lambda a, b, phase: np.where(np.abs(T - a) < b, phase, 0.0),
    "a redshift": lambda a, b, phase: np.exp(-((T / (1 + a) - 5) ** 2) / b),
    "a template": lambda a, b, phase: b * np.interp(T - a, np.arange(-2.0, 3), [0, 1, 3, 1, 0]),
}
SMOOTH = {
    "a phase": lambda a, b, phase: a * np.sin(T + phase) + b * np.cos(phase),
    "a straight line": lambda a, b, phase: a * T + b,
    "a decay": lambda a, b, phase: b * np.exp(-(T - phase) / a),
    "a fixed line": lambda a, b, phase: a * np.exp(-(((T - 50) / b) ** 2)),
    "a table": lambda a, b, phase: b * np.interp(a, T, T**2),
    "a logistic curve": lambda a, b, phase: special.expit((T - a) / b),
}


@pytest.mark.parametrize("name", RUGGED)
def test_periods_and_positions_are_rugged_but_not_widths_or_phases(name):
    assert landscape(fitted(RUGGED[name])).rugged_axes == (0,)


@pytest.mark.parametrize(
    "log_likelihood",
    [
        *map(fitted, SMOOTH.values()),
        lambda a, b: np.log(gauss(T, a, b)).sum(),
        lambda a, b: stats.expon.logpdf(T + 200, a, b).sum(),
        lambda a, b: -special.huber(b, T - a).sum(),
        lambda a, b: np.sum((Y > 0) * (a + b * Y) - np.logaddexp(0, a + b * Y)),
    ],
)
def test_plain_models_show_nothing(log_likelihood):
    found = landscape(log_likelihood)
    assert not (found.rugged_axes or found.components)


def test_only_the_coordinates_in_use_are_rugged():
    prior = bat.Prior(x=bat.Uniform(0, 100, shape=4), width=bat.Uniform(0, 1))
    found = landscape(lambda x, width: -np.sum((Y - gauss(T[:, None], x[1::2], width) @ x[::2]) ** 2), prior)
    assert found.rugged_axes == (1, 3)


@pytest.mark.parametrize(
    ("log_likelihood", "mixes"),
    [
        (lambda a, b: np.log(0.3 * gauss(T, a) + 0.7 * gauss(T, b)).sum(), True),
        (lambda a, b: np.log(gauss(T[:, None], [a, b]) @ [0.5, 0.5]).sum(), True),
        (lambda a, b: special.logsumexp(-((T[:, None] - [a, b]) ** 2), axis=1).sum(), True),
        (lambda a, b: sum(np.logaddexp(-((t - a) ** 2), -((t - b) ** 2)) for t in T), True),
        (lambda a, b: bat.Mixture([bat.Normal(a, 1), bat.Normal(b, 1)]).logpdf(T).sum(), True),
        (lambda a, b: -np.minimum((T - a) ** 2, (T - b) ** 2).sum(), True),
        (lambda a, b: np.log(a + b), True),
        (lambda a, b: stats.norm.logpdf(T, a, np.sqrt(1 + b**2)).sum(), False),
        (lambda a, b: -np.log1p(np.exp(a + b * T)).sum(), False),
    ],
)
def test_mixtures_over_the_data_have_no_components(log_likelihood, mixes):
    found = landscape(log_likelihood)
    assert found.mixes_terms == mixes and not found.components


CENTRES, WIDTHS = rng.uniform(-7, 7, (3, 10)), np.array([0.01, 0.3, 1.0])
WEIGHTS = np.array([0.2, 0.3, 0.5])


def logs(x):
    return [np.log(w) + stats.norm.logpdf(x, c, s).sum() for w, c, s in zip(WEIGHTS, CENTRES, WIDTHS)]


def densities(x):
    return [np.prod(gauss(x, centre, width)) for centre, width in zip(CENTRES, WIDTHS)]


def by_hand(x):
    terms = np.array(logs(x))
    return terms.max() + np.log(np.sum(np.exp(terms - terms.max())))


WRITINGS = {
    "logsumexp": lambda x: special.logsumexp(logs(x)),
    "weights": lambda x: special.logsumexp(logs(x) - np.log(WEIGHTS), b=WEIGHTS),
    "logaddexp": lambda x: reduce(np.logaddexp, logs(x)),
    "nested": lambda x: np.logaddexp(np.logaddexp(logs(x)[0] - 1, logs(x)[1] - 1) + 1, logs(x)[2]),
    "by hand": by_hand,
    "a sum of densities": lambda x: np.log(sum(w * p for w, p in zip(WEIGHTS, densities(x)))),
    "a dot product": lambda x: np.log(2 * WEIGHTS @ np.array(densities(x)) / 2),
    "multivariate": lambda x: np.log(
        sum(w * stats.multivariate_normal.pdf(x, c, s**2) for w, c, s in zip(WEIGHTS, CENTRES, WIDTHS))
    ),
    "a Mixture": lambda x: bat.Mixture(
        [bat.MvNormal(c, s**2 * np.eye(10)) for c, s in zip(CENTRES, WIDTHS)], WEIGHTS
    ).logpdf(x),
    "max": lambda x: max(logs(x)),
    "np.max": lambda x: np.max(logs(x)),
    "the least chi-square": lambda x: -0.5 * min(-2 * term for term in logs(x)),
    "np.min": lambda x: -0.5 * np.min(-2 * np.array(logs(x))),
}


@pytest.mark.parametrize("name", WRITINGS)
def test_each_component_is_one_alternative_even_far_from_its_mode(name):
    target = bind(bat.Posterior(WRITINGS[name], bat.Prior(x=bat.Normal(0, 10, shape=10))))
    z = np.random.default_rng(1).normal(size=10)
    assert target.landscape.mixes_terms
    for component, term, centre, width in zip(
        target.landscape.components, logs(10 * z), CENTRES, WIDTHS, strict=True
    ):
        slopes = 10 * (centre - 10 * z) / width**2 - z
        status, out = component(z)
        assert status == 0
        np.testing.assert_allclose(out, [term + stats.norm.logpdf(z).sum(), term, *slopes], rtol=1e-7)


@pytest.mark.parametrize(("size", "count"), [(1, 2), (3, 8), (7, 14), (9, 0)])
def test_several_sums_give_their_combinations_or_each_term(size, count):
    prior = bat.Prior(x=bat.Normal(0, 1, shape=size))
    found = landscape(lambda x: np.logaddexp(-((x - 1) ** 2), -((x + 2) ** 2)).sum(), prior)
    assert len({tuple(component(np.zeros(size))[1]) for component in found.components}) == count


def test_components_follow_the_centring_and_travel():
    prior = bat.Prior(s=bat.HalfNormal(1), x=lambda s: bat.Normal(0, s))
    target = bind(bat.Posterior(lambda x: np.logaddexp(-((x - 1) ** 2), -((x + 2) ** 2)), prior))
    target, z = pickle.loads(pickle.dumps(target.with_centring([2.0, 1.0]))), np.array([0.3, -0.4])
    parts = [component(z)[1][0] for component in target.landscape.components]
    assert special.logsumexp(parts) == pytest.approx(target.log_density(z)[0])


@pytest.mark.parametrize("name", workloads.ALL)
def test_the_benchmark_models_have_no_components(name):
    model = workloads.ALL[name]()
    prior = {name: bat.Uniform(1, 2, shape=entry[-1]) for name, entry in model.prior.items()}
    assert not landscape(partial(model.log_likelihood, np), bat.Prior(prior)).components


def test_other_backends_show_nothing():
    found = bind(bat.Posterior(lambda a: np.sin(opaque(a) * T).sum(), PRIOR)).landscape
    assert not (found.rugged_axes or found.mixes_terms or found.components)
