"""Every entry of the operation table, against NumPy and SciPy."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy import special

from batlab.compiler import build
from batlab.compiler.primitives import OPERATIONS
from tests.compiler.graphs import ELEMENTARY, check_gradient, compiled

EDGES = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 1e-310, 1e-20, 750.0, -750.0, 1e308, np.inf, -np.inf, np.nan]
WITHOUT_DERIVATIVE = {"steady", "divide_by_few"}
LOSE_DIGITS = {"power": 3e-13, "gammaln": 1e-13, "psi": 1e-13}


def regular_arguments(name, shape):
    values = np.random.default_rng(1).uniform(0.15, 0.85, (OPERATIONS[name].arity, *shape))
    return list(values + {"arccosh": 1, "ndtri_exp": -1}.get(name, 0))


@pytest.mark.parametrize("name", sorted(set(OPERATIONS) - WITHOUT_DERIVATIVE))
@pytest.mark.parametrize("shape", [(), (11,)])
def test_value_and_derivative(name, shape):
    check_gradient(partial(build.apply, name), *regular_arguments(name, shape))


@pytest.mark.parametrize("name", sorted(ELEMENTARY - {"multiply_add"} | {"gammaln", "psi"}))
def test_zeros_infinities_and_nan(name):
    arguments = np.array(list(product(EDGES, repeat=OPERATIONS[name].arity))).T
    with np.errstate(all="ignore"):
        expected = OPERATIONS[name].value(None, *arguments)
    actual = compiled(partial(build.apply, name), *arguments)
    np.testing.assert_allclose(
        actual, np.asarray(expected, float), rtol=LOSE_DIGITS.get(name, 1e-15), atol=1e-323
    )


def every_magnitude(rng, size):
    return rng.integers(1, np.float64(np.inf).view(np.int64), size).view(float)


@pytest.mark.parametrize(
    ("name", "reference", "draw"),
    [
        ("exp", np.exp, lambda rng, n: rng.uniform(-746, 709.7, n)),
        ("exp", np.exp, lambda rng, n: rng.normal(0, 1, n)),
        ("expm1", np.expm1, lambda rng, n: rng.normal(0, 1, n) * 10 ** rng.uniform(-20, 2, n)),
        ("log", np.log, every_magnitude),
        ("log", np.log, lambda rng, n: 1 + rng.uniform(-1, 1, n) * 10 ** rng.uniform(-15, 0, n)),
        ("log1p", np.log1p, every_magnitude),
        ("log1p", np.log1p, lambda rng, n: rng.uniform(-1, 1, n)),
        ("softplus", partial(np.logaddexp, 0), lambda rng, n: rng.normal(0, 30, n)),
        ("expit", special.expit, lambda rng, n: rng.normal(0, 30, n)),
        ("tanh", np.tanh, lambda rng, n: rng.normal(0, 1, n) * 10 ** rng.uniform(-20, 2, n)),
        ("sin", np.sin, lambda rng, n: rng.normal(0, 1, n) * 10 ** rng.uniform(-5, 12, n)),
        ("cos", np.cos, lambda rng, n: rng.normal(0, 1, n) * 10 ** rng.uniform(-5, 12, n)),
    ],
)
def test_polynomials_are_good_to_a_few_ulp(name, reference, draw):
    x = draw(np.random.default_rng(2), 100_003)
    np.testing.assert_array_max_ulp(compiled(partial(build.apply, name), x), reference(x), maxulp=4)


@pytest.mark.parametrize(
    ("name", "reference"),
    [("gammaln", special.gammaln), ("psi", special.psi), ("trigamma", partial(special.zeta, 2))],
)
def test_gamma_functions_over_their_range(name, reference):
    rng = np.random.default_rng(3)
    x = np.r_[10 ** rng.uniform(-100, 100, 5000), rng.uniform(0, 20, 5000)]
    np.testing.assert_allclose(compiled(partial(build.apply, name), x), reference(x), rtol=1e-14, atol=2e-14)


@pytest.mark.parametrize("name", ["erf", "erfc", "erfcx", "ndtr", "log_ndtr"])
def test_error_functions_over_their_range(name):
    rng = np.random.default_rng(4)
    x = np.r_[rng.normal(0, 2, 5000), rng.normal(0, 1, 5000) * 10 ** rng.uniform(-20, 20, 5000), EDGES]
    actual, expected = compiled(partial(build.apply, name), x), getattr(special, name)(x)
    near = np.abs(x) < 3
    np.testing.assert_allclose(actual[near], expected[near], rtol=5e-15, atol=1e-323)
    np.testing.assert_allclose(actual, expected, rtol=5e-13, atol=1e-300)
