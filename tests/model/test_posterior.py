import functools
import inspect

import numpy as np
import pytest
from scipy import stats

import batlab as bat
from batlab.model.binding import bind
from tests.model.checks import opaque

PRIOR = bat.Prior(a=bat.Normal(0, 1), n=2, v=bat.Normal(0, 1, shape=2), twice=lambda a: 2 * a)
POINT = {"a": 0.5, "v": np.array([1.0, -3.0])}


def unpacking(p):
    a, v = p
    return a + v[1]


def defaults(a, twice=100.0, other=1.0):
    return a + twice + other


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda v, a: a + v[1], -2.5),
        (lambda p: p.twice + p["v"][0] + p.n, 4),
        (lambda p: p[0] + p[1][1] + p[-1][0] + len(p), 0.5),
        (lambda p: p[1:][0][1], -3),
        (unpacking, -2.5),
        (lambda p: np.asarray(p) @ [1, 10, 100], -289.5),
        (lambda p: np.array([1, 10, 100]) @ p + np.sum(p), -291),
        (lambda a, n: sum(a for _ in range(n)), 1),
        (lambda **entries: entries["twice"], 1),
        (lambda p: p.get("a") + len(dict(p)) + p.size, 7.5),
        (functools.wraps(lambda v, a: 0)(lambda *args: args[1]), 0.5),
        (defaults, 2.5),
        (functools.partial(defaults, twice=3.0), 4.5),
        ([lambda a: a, lambda p: p.v[0]], 1.5),
        (lambda: 2, 2),
        (lambda a, **others: a + others.get("twice", 100), 1.5),
        (lambda p: stats.norm.logpdf(p).sum() - bat.Normal().logpdf(p).sum(), 0),
        (lambda p: sum(p[name] for name in inspect.signature(defaults).parameters if name in p), 1.5),
    ],
)
def test_calling_conventions(function, expected):
    posterior = bat.Posterior(function, PRIOR)
    assert posterior.backend == "traced", posterior.explain()
    assert posterior.log_likelihood(POINT) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a, twise: 0.0, "Did you mean 'twice'"),
        (lambda twise: -(twise**2), "Did you mean 'twice'"),
        (lambda twise: np.sum(np.ones(3) - twise), "as a number"),
        (lambda twise: np.exp(twise), "as a number"),
        (lambda twise: bat.Normal(twise, 1).logpdf(0), "as a number"),
        (lambda twise: stats.norm.logpdf([1, 2, 3], twise).sum(), "Did you mean 'twice'"),
        (lambda twise: stats.poisson(twise).logpmf(3).sum(), "as a number"),
        (lambda twise: bat.Normal(0, 1).logpdf(twise).sum(), "as a number"),
        (lambda twise: 0.0 if twise == 1 else -1.0, "as a number"),
        (lambda p: p[2], "item 2 of 'p', which holds a, v"),
        (lambda vs: vs.sum(), "as an array.*Did you mean 'v'"),
        (lambda p: p.twise, "Did you mean 'twice'"),
        (lambda p: p["twise"], "Did you mean 'twice'"),
        (lambda a: None, "returned None.* at a="),
        (lambda v: -(v**2), r"shape \(2,\)"),
        (lambda a: np.inf, r"\+inf.* at a="),
        (lambda a: np.inf if a > 0 else 0.0, r"\+inf"),
        (lambda a: 1j * a, "real number"),
        (lambda *args: 0.0, "no names"),
        (3.0, "must be a function"),
    ],
)
def test_a_likelihood_that_cannot_work_is_refused_before_sampling(function, message):
    with pytest.raises(bat.ModelError, match=message):
        bind(bat.Posterior(function, PRIOR))


@pytest.mark.parametrize("through", [lambda x: x, opaque])
def test_density_and_gradient_are_in_the_users_coordinates(through):
    posterior = bat.Posterior(lambda x: -through(x), bat.Prior(x=bat.Gamma(3, 1)))
    assert posterior.log_density({"x": 4}) == pytest.approx(stats.gamma.logpdf(4, 3) - 4)
    assert posterior.gradient({"x": 4}) == {"x": pytest.approx(2 / 4 - 2)}
    assert posterior.log_density({"x": -1}) == -np.inf
    assert posterior.log_likelihood({"x": -1}) == 1


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_finite_differences_suit_any_unit_and_a_narrow_peak(unit):
    prior = bat.Prior(x=bat.Uniform(-1e3 * unit, 1e3 * unit))
    posterior = bat.Posterior(lambda x: -np.cosh(opaque(x) / unit * 1e3), prior)
    assert posterior.gradient({"x": 1e-3 * unit})["x"] == pytest.approx(
        -np.sinh(1) * 1e3 / unit, rel=1e-5, abs=0
    )


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"a": 0.5}, "no value for 'v'"),
        ({**POINT, "A": 1}, "Did you mean 'a'"),
        ({**POINT, "v": [1, 2, 3]}, r"shape \(2,\)"),
        ({**POINT, "n": 3}, "fixes 'n' at 2"),
        ({**POINT, "a": None}, "not real numbers"),
        ([0.5, 1, 2], "dict"),
    ],
)
def test_a_bad_point_is_named(point, message):
    with pytest.raises(bat.ModelError, match=message):
        bat.Posterior(lambda a: a, PRIOR).log_density(point)


def test_a_point_may_name_elements():
    assert bat.Posterior(lambda v: v[1], PRIOR).log_likelihood({"a": 0, "v[0]": 1, "v[1]": 7, "n": 2}) == 7


@pytest.mark.parametrize("through", [lambda x: x, opaque])
def test_methods_see_the_present_data(through):
    data = np.array([1.0, 2.0])
    posterior = bat.Posterior(lambda a: -np.sum((data - through(a)) ** 2), bat.Prior(a=bat.Uniform(-9, 9)))
    assert posterior.gradient({"a": 0})["a"] == pytest.approx(6)
    data *= -1
    assert posterior.gradient({"a": 0})["a"] == pytest.approx(-6)
    data = np.array([4.0])
    assert posterior.log_likelihood({"a": 0}) == -16


def test_single_precision_data_trace():
    data = np.array([0.1, 0.7], dtype=np.float32)
    posterior = bat.Posterior(lambda a: -np.sum((data * float(a) - data) ** 2), PRIOR)
    assert posterior.backend == "traced"
    assert posterior.log_likelihood(POINT) == pytest.approx(-0.125, rel=1e-6)


def test_a_distribution_takes_data_that_a_parameter_selects():
    data = np.array([0.1, 0.4, 0.9])
    posterior = bat.Posterior(lambda a: bat.Normal(a, 2).logpdf(data[data < a]).sum(), PRIOR)
    assert posterior.backend == "traced"
    assert posterior.log_likelihood(POINT) == pytest.approx(stats.norm.logpdf(data[:2], 0.5, 2).sum())


def test_explain_names_the_line_in_the_way():
    def log_likelihood(a):
        rounded = float(f"{a:.3f}")
        return -(rounded**2)

    text = bat.Posterior(log_likelihood, PRIOR).explain()
    assert "Backend: python" in text and 'rounded = float(f"{a:.3f}")' in text and "One call takes" in text
