"""Lambert's W, the zeta functions and the hypergeometric functions, against SciPy."""

import numpy as np
import pytest
from scipy import special, stats

from batlab.compiler import build
from batlab.compiler.primitives import hypergeometric_series
from batlab.compiler.tracing import Untraceable
from tests.compiler.graphs import compiled

from .checks import Graph
from .machine import Compiled, agree, function_of, rows

POINT = {"a": 0.73, "b": 1.9, "v": np.random.default_rng(16).uniform(0.1, 0.9, 11)}

CALLS = """
special.lambertw(50 * v).real ; special.lambertw(-0.3 * v, k=-1)
np.real(special.lambertw(-0.3 * a, [0, -1])) ; special.zeta(1 + b) ; special.zeta(0.5 * v)
special.zeta(x=1 + b, q=v) ; special.zeta(3, v) ; special.zetac(2 + v) ; special.polygamma(3, v)
stats.zipf.logpmf(np.arange(1, 9), 1 + b) ; special.hyp2f1(a, b, 2 + a, v)
special.hyp2f1(3 - a, 3 - a, 4 - a, -1000 * v) ; special.hyp2f1(a - 2.73, b, 3, v)
special.hyp2f1(1 / 3, 0.5, 4 / 3, -a * v) ; special.hyp1f1(a, b, 20 * v) ; special.hyp1f1(-b, a, -900 * v)
"""


@pytest.mark.parametrize("call", rows(CALLS))
def test_a_call_agrees_with_the_plain_one(call):
    Compiled(function_of(call, POINT, special=special, stats=stats), **POINT).check(step=2e-5)


@pytest.mark.parametrize("branch", [0, -1])
def test_lambert_w_over_its_range(branch):
    rng = np.random.default_rng(1)
    sizes = 10 ** rng.uniform(-300, 300, 4000)
    z = np.r_[sizes, -sizes, rng.uniform(-0.4, 5, 9000), 10 ** rng.uniform(-6, 0, 2000) - 1 / np.e, 0, np.inf]
    is_real = (z > -1 / np.e) & (z < (0 if branch else np.inf))
    expected = np.where(is_real, special.lambertw(z, branch).real, np.nan)
    found = compiled(lambda z: build.apply("lambertw", z, build.constant(branch)), z)
    np.testing.assert_allclose(found, expected, rtol=2e-13)


def test_zeta_over_its_range():
    rng = np.random.default_rng(2)
    s, q = 1 + 10 ** rng.uniform(-4, 1.6, 3000), 10 ** rng.uniform(-2, 6, 3000)
    graph = Graph(lambda s, q: special.zeta(s, q), s=s, q=q)
    np.testing.assert_allclose(graph.value(graph.start), special.zeta(s, q), rtol=2e-13)


@pytest.mark.parametrize(
    ("function", "outside"),
    [
        (lambda a: special.lambertw(a), -1.0),
        (lambda a: special.lambertw(-a, -1), -1.0),
        (lambda a: special.hyp2f1(a, 1, 2, -0.7), 1e308),
        (lambda a: special.hyp1f1(1.5, 2.5, a), np.inf),
        (lambda a: special.zeta(a), -3.5),
        (lambda a: special.zeta(2, a), -0.5),
    ],
)
def test_outside_its_domain_a_function_is_left_to_the_plain_call(function, outside):
    assert agree(function, a=0.2).hands_over([outside])


@pytest.mark.parametrize("name", ["hyp1f1", "hyp2f1"])
def test_derivatives_by_the_parameters_are_exact(name):
    mpmath, rng = pytest.importorskip("mpmath"), np.random.default_rng(3)
    near_one, negative = 1 - 10 ** rng.uniform(-5, 0, 6), -(10 ** rng.uniform(-2, 4, 6))
    z = np.r_[near_one, negative] if name == "hyp2f1" else rng.normal(size=12) * np.geomspace(0.1, 300, 12)
    arguments = [*rng.uniform(-2, 4, (int(name[3]), 12)), rng.uniform(0.2, 4, 12), z]
    for position in (0, len(arguments) - 2):
        found = compiled(lambda *x: build.apply(f"bounded_{name}_by_{'abc'[position]}", *x), *arguments)  # noqa: B023
        step = np.eye(len(arguments))[position] * mpmath.mpf(2) ** -70
        with mpmath.workdps(45):
            exact = getattr(mpmath, name)
            rates = [(exact(*(x + step)) - exact(*x)) * 2**70 for x in np.transpose(arguments)]
        np.testing.assert_allclose(found, np.array(rates, float), rtol=1e-11)


def test_where_the_series_cancels_the_derivative_is_still_right():
    assert np.isnan(hypergeometric_series.hyp1f1(0.0, special.hyp1f1(-40.3, 2, 30), -40.3, 2.0, 30.0))
    agree(lambda a, b: special.hyp1f1(a, b, 30.0), a=-40.3, b=2.0)


@pytest.mark.parametrize(
    "call", ["special.lambertw(a, 1)", "special.lambertw(a * 1j)", "special.hyp1f1(a, b, 1j)"]
)
def test_complex_values_are_refused(call):
    with pytest.raises(Untraceable, match=r"only for real numbers|complex value"):
        Graph(function_of(call, POINT, special=special), **POINT)
