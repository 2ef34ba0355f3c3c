"""Forks, the points left to the plain call, and the limits."""

import itertools
import math
import warnings

import numpy as np
import pytest
from scipy import integrate, interpolate

from batlab.compiler.tracing import Untraceable, session

from .checks import Graph


def test_every_branch_gives_its_own_value():
    def function(a, b):
        if a > 0 and b > 0:
            return a * b
        return -a if a < b else 3.0 if b < -1 else b**2

    graph = Graph(function, a=1.0, b=1.0)
    for point in itertools.product([-2, -0.5, 1, np.nan], repeat=2):
        graph.check(point)


def test_a_repeated_condition_forks_once():
    graph = Graph(lambda a: sum(k * a if a > 0 else -a for k in range(50)), a=1.0)
    assert graph.traced.paths == 2


def test_a_chain_of_guards_adds_one_path_each():
    def function(v):
        for value in v:
            if value < 0:
                return -np.inf
        return v.sum()

    graph = Graph(function, v=np.ones(60))
    assert graph.traced.paths == 61
    graph.check()
    graph.check(np.r_[np.ones(59), -1])


def rejects_negatives(a, b):
    if a < 0:
        raise ValueError(f"{a:.2f} is negative")
    return b


def catches(a, b):
    try:
        return math.log(a)
    except ValueError:
        raise KeyError(b) from None


VALUES = [-np.inf, -1e200, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 3.0, 800.0, np.inf, np.nan]
UNARY = "log log10 log1p sqrt exp expm1 sin tan asin acos acosh atanh cosh gamma lgamma atan erf"
RAISING = {
    **{name: lambda a, b, f=getattr(math, name): f(a) for name in UNARY.split()},  # noqa: B008
    "pow": lambda a, b: math.pow(a, b),
    "fmod": lambda a, b: math.fmod(a, b),
    "python division": lambda a, b: float(a) / float(b),
    "numpy division": lambda a, b: 1 / a + float(a) / b,
    "python power": lambda a, b: math.fabs(float(a) ** float(b)),
    "raise": rejects_negatives,
    "except": catches,
    "index": lambda a, b: np.arange(3.0)[int(a)],
    "empty maximum": lambda a, b: np.arange(3.0)[np.arange(3) < a].max(),
    "average": lambda a, b: np.average([1.0, 2.0], weights=[a, b]),
    "bounds": lambda a, b: interpolate.interp1d([0, 1], [1, 2])(a),
}


@pytest.mark.parametrize("name", RAISING)
def test_the_plain_call_answers_where_it_raises_and_at_no_other_finite_point(name):
    graph = Graph(RAISING[name], a=0.5, b=0.5)
    compared = 0
    for point in map(np.array, itertools.product(VALUES, [-1.0, 0.0, 0.5, 2.0])):
        try:
            graph.plain(point)
        except Exception:
            assert graph.defers(point), point
        else:
            if np.isfinite(point).all() or not graph.defers(point):
                graph.check(point)
                compared += 1
    assert compared


def test_a_failed_factorisation_is_left_to_the_plain_call():
    graph = Graph(lambda r: np.linalg.cholesky([[1, r], [r, 1]]) + np.linalg.inv([[r, 0], [0, 1]]), r=0.5)
    assert [graph.defers(np.array([r])) for r in (0.5, 1.5, 0.0)] == [False, True, True]


@pytest.mark.parametrize("speak", [print, warnings.warn])
def test_a_path_that_speaks_is_left_to_the_plain_call(speak, capsys):
    def function(a):
        if a > 5:
            speak("a is large")
        return a

    graph = Graph(function, a=1.0)
    assert [graph.defers(np.array([a])) for a in (1.0, 6.0)] == [False, True]
    assert not capsys.readouterr().out


def test_an_error_that_tracing_may_have_caused_does_not_pass_for_a_path():
    with pytest.raises(Untraceable, match="AttributeError"):
        Graph(lambda a: -np.inf if a < 0 else a.missing, a=1.0)


def long_loop(a):
    for _ in iter(range(10**7)):  # an iterator keeps a loop unrolled
        a = a * a
    return a


def many_branches(a):
    return sum(1.0 if a > edge else 0.0 for edge in iter(range(300)))


def many_formulas(a):
    for power in iter(range(40)):
        if a < power:
            return a**power
    return a


def swallows_everything(a):
    try:
        return integrate.quad(np.exp, 0, a, weight="sin", wvar=1)[0]
    except:  # noqa: E722
        return 0.0


def always_raises(a):
    raise RuntimeError("broken")


@pytest.mark.parametrize(
    ("function", "point", "reason", "line"),
    [
        (many_branches, {"a": 1.0}, "more than 256 paths", "if a > edge"),
        (many_formulas, {"a": 1.0}, "more than 32 different formulas", "if a < power"),
        (long_loop, {"a": 1.0}, "more than 30,000 operations", "a = a * a"),
        (swallows_everything, {"a": 1.0}, "quad is not traced with weight=", "integrate.quad"),
        (always_raises, {"a": 1.0}, "RuntimeError: broken", "raise RuntimeError"),
    ],
)
def test_giving_up_names_the_reason_and_the_line(function, point, reason, line, monkeypatch):
    monkeypatch.setattr(session, "MAX_SECONDS", np.inf)  # a slow machine would reach this limit first
    with pytest.raises(Untraceable, match=reason) as caught:
        Graph(function, **point)
    assert line in caught.value.location


def test_tracing_stops_when_its_time_is_up(monkeypatch):
    monkeypatch.setattr(session, "MAX_SECONDS", -1)
    with pytest.raises(Untraceable, match="tracing takes more than"):
        Graph(long_loop, a=1.0)
