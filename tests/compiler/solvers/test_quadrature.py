"""`quad`, `quad_vec` and `dblquad`, against exact integrals and SciPy's at tight tolerances."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.integrate import quad

from batlab.compiler.ir.graph import walk
from batlab.compiler.ir.subgraph import count_inside
from batlab.compiler.solvers.quadrature import gauss_kronrod
from tests.compiler.solvers.tracing import check, compiled, traced

DATA = np.random.default_rng(0).uniform(0.1, 3, 19)

EXACT = {
    "fitted limits": (lambda a, b: quad(math.cos, 2 * a, -b)[0], lambda a, b: -np.sin(b) - np.sin(2 * a)),
    "a library's function": (
        lambda a, b: quad(stats.norm(a).pdf, -np.inf, b)[0],
        lambda a, b: special.ndtr(b - a),
    ),
    "to infinity": (
        lambda a, b: quad(lambda x, k: x ** (a - 1) * np.exp(-k * x), 0, np.inf, args=b)[0],
        lambda a, b: special.gamma(a) / b**a,
    ),
    "the whole line, reversed": (
        lambda a, b: quad(lambda x: 1 / (b**2 + (x - a) ** 2), np.inf, -np.inf)[0],
        lambda a, b: -np.pi / b,
    ),
    "singular ends": (
        lambda a, b: quad(lambda x: b / np.sqrt(a * a - x * x), -a, a)[0],
        lambda a, b: np.pi * b,
    ),
    "a narrow peak": (lambda a, b: quad(lambda x: stats.norm.pdf(x, a, b / 50), 0, 3)[0] * a, lambda a, b: a),
    "a kink": (
        lambda a, b: quad(lambda x: abs(x - a), 0, 3 + b, points=[a])[0],
        lambda a, b: (a**2 + (3 + b - a) ** 2) / 2,
    ),
    "a fixed jump": (
        lambda a, b: quad(lambda x: a if x < 0.3 else b * x, 0, 1)[0],
        lambda a, b: 0.3 * a + 0.455 * b,
    ),
    "data in closures": (
        lambda a, b: np.array([quad(lambda x: np.cos(3 * k * a * x), 0, b * k)[0] for k in DATA]),  # noqa: B023
        lambda a, b: np.sin(3 * DATA**2 * a * b) / (3 * DATA * a),
    ),
    "a vector": (
        lambda a, b: integrate.quad_vec(lambda x: np.exp(-a * DATA * x), b, np.inf)[0],
        lambda a, b: np.exp(-a * DATA * b) / (a * DATA),
    ),
    "two dimensions": (
        lambda a, b: integrate.dblquad(lambda y, x, k: k * x * np.sqrt(y), 0, a, 0, lambda x: x * x, (b,))[0],
        lambda a, b: 2 * b * a**5 / 15,
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_exact_integrals(name):
    function, exact = EXACT[name]
    check(function, 2, exact, points=5, rtol=2e-9)


@pytest.mark.parametrize("order", [7, 10])
def test_the_rules_integrate_polynomials(order):
    nodes, kronrod, gauss = gauss_kronrod(order)
    for weights, degree in [(kronrod, 3 * order + 1), (gauss, 2 * order - 1)]:
        np.testing.assert_allclose(
            weights @ np.vander(nodes, degree + 1), 1 / np.arange(degree + 1, 0, -1), 1e-14
        )


def test_random_peaks_are_found_at_least_as_well_as_by_scipy():
    def area(centre, width, power):
        return quad(lambda x: x**power + np.exp(-0.5 * ((x - centre) / width) ** 2) / width, 0, 1)[0]

    native, rng = compiled(area, 3), np.random.default_rng(1)
    for x in zip(rng.uniform(0.3, 0.7, 200), 10 ** rng.uniform(-3.5, -1.5, 200), rng.integers(0, 4, 200)):
        (status, (found,)), exact = native(x), np.sqrt(2 * np.pi) + 1 / (x[2] + 1)
        assert status == 0 and abs(found - exact) <= 1.001 * abs(area(*x) - exact) + 1e-9


def test_like_calls_become_one():
    def nodes(count):
        limits = np.linspace(1.1, 2, count)
        _, graph = traced(lambda a: np.array([quad(lambda x: np.exp(a * x), 0, z)[0] for z in limits]), 1)
        return count_inside(walk(graph.outputs))

    assert nodes(30) == nodes(90)


def test_the_plain_call_answers_where_the_integral_diverges_or_the_function_raises():
    diverges = compiled(lambda a: quad(lambda x: x**-a, 1, np.inf)[0], 1)
    assert diverges([2.0])[0] == 0 and diverges([0.9])[0] == 1
    raises = compiled(lambda a: quad(lambda x: math.sqrt(x - a), 0, 1)[0], 1)
    assert raises([-1.0])[0] == 0 and raises([0.5])[0] == 1


def test_an_integral_without_parameters_is_scipys_own():
    assert compiled(lambda a: a * quad(np.sqrt, 0, 1)[0], 1)([1.0])[1] == quad(np.sqrt, 0, 1)[0]
