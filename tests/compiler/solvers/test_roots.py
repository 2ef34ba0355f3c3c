"""The root finders, against SciPy's."""

import contextlib
import warnings

import numpy as np
import pytest
from scipy import integrate, optimize

from batlab.compiler.tracing import Untraceable
from tests.compiler.solvers.tracing import check, compiled, traced

MEAN = np.random.default_rng(0).uniform(0.1, 6, 11)


def kepler(x, e, mean):
    return x - e * np.sin(x) - mean


def slope(x, e, mean):
    return 1 - e * np.cos(x)


def system(x, a, b):
    return [x[0] ** 2 + x[1] ** 2 - 4 * a, np.exp(x[0]) + b * x[1] - 1]


CALLS = {
    "brentq for each point": lambda a, b: [optimize.brentq(kepler, 0, 10, args=(a / 2, b * m)) for m in MEAN],
    "bisect": lambda a, b: optimize.bisect(lambda x: x**3 - a, -b, 3 * b, full_output=True)[1].root,
    "secant": lambda a, b: optimize.newton(kepler, b, args=(a / 2, b)),
    "secant on an array": lambda a, b: optimize.newton(kepler, b * MEAN, args=(a / 2, b * MEAN), tol=1e-12),
    "Newton on an array": lambda a, b: optimize.newton(kepler, MEAN, slope, (a / 3, b * MEAN)),
    "Halley": lambda a, b: optimize.newton(
        lambda x: x**3 - a, b, lambda x: 3 * x**2, fprime2=lambda x: 6 * x
    ),
    "root_scalar, bracket": lambda a, b: optimize.root_scalar(kepler, (a / 2, b), bracket=[0, 4]).root,
    "root_scalar, start": lambda a, b: optimize.root_scalar(kepler, (a / 2, b), x0=1.0).root,
    "root_scalar, both values": lambda a, b: (
        optimize.root_scalar(lambda x: (x * x - a, 2 * x), x0=b, fprime=True).root
    ),
    "fsolve": lambda a, b: optimize.fsolve(system, [1, -1], (a, b), xtol=1e-12),
    "fsolve for each point": lambda a, b: [
        optimize.fsolve(kepler, m, (a / 3, b * m), xtol=1e-11)[0] for m in MEAN
    ],
    "root": lambda a, b: optimize.root(system, [-1, 1], (a, b), tol=1e-12).x,
    "of an integral": lambda a, b: optimize.brentq(lambda x: integrate.quad(np.cosh, 0, a * x)[0] - b, 0, 9),
    "in an integral": lambda a, b: integrate.quad(
        lambda m: optimize.brentq(kepler, 0, 9, (a / 2, m)), 0.1, b
    )[0],
}


@pytest.mark.parametrize("name", CALLS)
def test_roots_and_their_derivatives(name):
    check(CALLS[name], 2, points=3, rtol=1e-9)


def wavy(x, a, b):
    return np.sin(5 * a * x) + b * x - 0.3


@pytest.mark.parametrize(
    "find",
    [
        lambda a, b: optimize.brentq(wavy, -9, 8, (a, b / 3)),
        lambda a, b: optimize.bisect(wavy, -9, 8, (a, b / 3)),
        lambda a, b: optimize.newton(lambda x: (x - a) * (x + b) * (x - 3), 2 * b - a),
        lambda a, b: optimize.fsolve(system, [4 * (a - 1), 5 * (b - 1)], (a, b))[0],
    ],
)
def test_of_several_roots_it_finds_the_one_that_scipy_finds(find):
    native, answered = compiled(find, 2), 0
    for x in np.random.default_rng(2).uniform(0.5, 1.5, (200, 2)):
        status, out = native(x)
        if status == 0:
            with (
                warnings.catch_warnings(action="error"),
                contextlib.suppress(RuntimeWarning),
            ):  # it found none
                assert out[0] == pytest.approx(find(*x), abs=1e-7)
                answered += 1
    assert answered > 180


@pytest.mark.parametrize(
    "find",
    [
        lambda a: optimize.brentq(lambda x: x * x - a, 0, 2),
        lambda a: optimize.newton(lambda x: x * x - a, 0.7),
        lambda a: optimize.fsolve(lambda x: x * x - a, 0.7),
        lambda a: optimize.bisect(lambda x: np.where(a > 0, x - 1, x + np.sign(x - 0.3)), 0, 3),
    ],
)
def test_the_plain_call_answers_where_there_is_no_root(find):
    native = compiled(find, 1)
    assert native([1.0])[0] == 0 and native([-1.0])[0] == 1


def test_newton_on_coupled_elements_does_not_trace():
    with pytest.raises(Untraceable, match="each element"):
        traced(lambda a: optimize.newton(lambda x: x - 0.01 * x[::-1] - a, MEAN), 1)
