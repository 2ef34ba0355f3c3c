"""Conditions whose formulas join up leave NUTS the default; real steps do not."""

import numpy as np
import pytest

import batlab as bat

x = np.linspace(0.2, 5, 17)
y = 1 + 0.5 * x + np.sin(7 * x) / 3
PRIOR = bat.Prior(a=bat.Uniform(0.2, 2), b=bat.Normal(1, 0.3))

MODELS = {
    "broken line": (lambda a, b: np.where(x < b, a * x, a * b), bat.NUTS),
    "floor": (lambda a, b: np.where(a * x > b, a * x, b), bat.NUTS),
    "folded phase": (lambda a, b: b * np.sin(2 * np.pi * (x / a % 1)), bat.NUTS),
    "signed power": (lambda a, b: np.sign(x - b) * abs(x - b) ** (1 + a), bat.NUTS),
    "guard that the prior satisfies": (lambda a, b: a * x + b if a > 0 else 1e50 + x, bat.NUTS),
    "step": (lambda a, b: np.where(x < b, a, 3), bat.MetropolisHastings),
    "small step": (lambda a, b: a * x + 0.01 * (x < b), bat.MetropolisHastings),
    "step in the tail": (lambda a, b: a * x + (1 if b > 2 else 0), bat.MetropolisHastings),
    "step beside a kink": (lambda a, b: np.where(x < b, x, b) + (a > 1.5), bat.MetropolisHastings),
    "sawtooth": (lambda a, b: b * (x / a % 1), bat.MetropolisHastings),
    "nearest point": (lambda a, b: y[np.argmin(abs(x - a))] + b, bat.MetropolisHastings),
    "table": (lambda a, b: y[np.searchsorted(x, a)] + b, bat.MetropolisHastings),
    "rank": (lambda a, b: x[np.argsort(abs(x - a))] + b, bat.MetropolisHastings),
    "histogram": (lambda a, b: np.histogram(a * x, np.arange(18))[0] + b, bat.MetropolisHastings),
    "whole number": (lambda a, b: np.floor(4 * a) * x + b, bat.MetropolisHastings),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_default_sampler_follows_the_density(name):
    model, expected = MODELS[name]
    posterior = bat.Posterior(lambda a, b: -np.sum((y - model(a, b)) ** 2), PRIOR)
    assert posterior.backend == "traced"
    assert type(bat.default(bat.sample, posterior)) is expected


def test_a_huge_constant_for_forbidden_is_a_wall_like_minus_infinity():
    prior = bat.Prior(a=bat.Uniform(0, 1), b=bat.Uniform(0, 1))
    posterior = bat.Posterior(lambda a, b: np.where(a < b, -((a - b) ** 2), -1e30), prior)
    assert bat.default(bat.sample, posterior) == bat.NUTS()
