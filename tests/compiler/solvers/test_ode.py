"""`odeint` and `solve_ivp`, against exact solutions and SciPy's at tight tolerances."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import integrate, linalg

from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.ir.graph import has_jumps, walk
from batlab.compiler.tracing import Untraceable
from tests.compiler.solvers.tracing import check, compiled, traced

TIMES = np.array([0.0, 0.01, 0.7, 1.0, 2.5, 4.0])
TIGHT = {"rtol": 1e-13, "atol": 1e-15}


def predators(a, b, c, **options):
    def change(state, t, birth):
        prey, hunters = state
        return [birth * prey - b * prey * hunters, prey * hunters - hunters]

    return integrate.odeint(change, [c, 2], TIMES, args=(a,), **options)


def fitted_times_backwards(a, b, c, **options):
    times = a + 3 * b * np.linspace(1, 0, 5)
    return integrate.odeint(lambda t, y: math.sin(t) - c * y, 1.0, times, tfirst=True, **options)


def doses(a, b, **options):
    amount, levels = np.zeros(2), []
    for day in range(4):
        amount[0] += 1
        path = integrate.solve_ivp(
            lambda t, y: [-a * y[0], a * y[0] - b * y[1]], (day, day + 1), amount, **options
        )
        amount = path.y[:, -1].copy()
        levels.append(path.y[1][-1] * path.t[-1])
    return np.array(levels)


def subjects(a, b, **options):
    def level(dose, weight):
        fall = lambda t, y: -a * y / (b * weight + y)  # noqa: E731
        return integrate.solve_ivp(fall, (0, 4), [dose], t_eval=TIMES * dose / 9, **options).y[0]

    return np.array([level(dose, weight) for dose, weight in [(2.0, 0.8), (5.0, 1.1), (9.0, 1.3)]])


def dense(a, b, **options):
    path = integrate.solve_ivp(
        lambda t, y, k: [y[1], -k * np.sin(y[0])], [0, 7], [1, 0], dense_output=True, args=[a], **options
    )
    area = integrate.quad(lambda t: path.sol(t)[0] ** 2, 0, b, epsabs=1e-12)[0]
    return np.array([path.sol(t)[0] for t in TIMES[::-1]]) + path.sol(b * TIMES)[1] + area * path.success


def switched_off(a, b, **options):
    return integrate.odeint(lambda y, t: (a if t < 1.3 else 0.0) - b * y, [0.0], TIMES, **options)


def robertson(a, b, method, **options):
    def change(t, y):
        slow, fast = 0.04 * a * y[0] - 1e4 * b * y[1] * y[2], 3e7 * y[1] ** 2
        return np.array([-slow, slow - fast, fast])

    times = np.geomspace(1e-3, 1e4, 8)
    return integrate.solve_ivp(change, (0, 1e4), [1, 0, 0], method, times, **options).y * [[1], [1e4], [1]]


@pytest.mark.parametrize(
    ("function", "size"),
    [(predators, 3), (fitted_times_backwards, 3), (doses, 2), (subjects, 2), (dense, 2), (switched_off, 2)],
)
def test_calls_as_people_write_them(function, size):
    check(function, size, partial(function, **TIGHT), points=1, rtol=5e-8)


@pytest.mark.parametrize("method", ["Radau", "LSODA"])
def test_a_stiff_problem(method):
    check(partial(robertson, method=method), 2, partial(robertson, method="LSODA", rtol=1e-12, atol=1e-18))


@pytest.mark.parametrize(("size", "fastest", "method"), [(3, 1e6, "BDF"), (14, 10.0, "RK45")])
def test_random_linear_systems(size, fastest, method):
    rng = np.random.default_rng(size)
    basis, start = rng.normal(size=(size, size)) + 3 * np.eye(size), rng.normal(size=size)
    matrix = basis * -np.geomspace(0.1, fastest, size) @ np.linalg.inv(basis)

    def solved(a, b):
        return integrate.solve_ivp(lambda t, y: a * (matrix @ y), (0, 4), b * start, method, TIMES).y.T

    check(solved, 2, lambda a, b: [linalg.expm(a * t * matrix) @ start * b for t in TIMES])


def test_a_stiff_solution_is_accurate_between_long_steps():
    def follows(a):
        change = lambda t, y: -1e7 * (y - np.sin(a * t)) + a * np.cos(a * t)  # noqa: E731
        return integrate.solve_ivp(change, (0, 200), [0], "Radau", 50 * TIMES).y[0]

    check(follows, 1, lambda a: np.sin(50 * a * TIMES))


def test_many_kinks_cost_no_accuracy():
    grid, rain = np.arange(61.0), np.random.default_rng(0).uniform(1, 2, 61)

    def level(a):
        return integrate.odeint(lambda y, t: a * np.interp(t, grid, rain), 0.0, grid)[-1]

    factors = np.random.default_rng(1).uniform(0.5, 1.5, (100, 1))
    np.testing.assert_allclose(compiled(level, 1).batch(factors)[2], factors * np.trapezoid(rain), rtol=3e-9)


def test_code_does_not_grow_with_the_calls():
    def size(count):
        def restarted(a):
            y = [1.0]
            for _ in range(count):
                y = integrate.solve_ivp(lambda t, y: -a * y, (0, 1), y).y[:, -1]
            return y

        return len({x.attr[0] for x in walk(traced(restarted, 1)[1].outputs) if x.op == "call"})

    assert size(12) == size(4) > 0


def test_the_plain_call_answers_where_the_solver_fails():
    blows_up = compiled(lambda a: integrate.solve_ivp(lambda t, y: y**2, (0, 1), [a]).y[0, -1], 1)
    assert blows_up([0.5])[0] == 0 and blows_up([2.0])[0] == 1
    oscillates = compiled(lambda a: integrate.solve_ivp(lambda t, y: np.cos(a * t), (0, 1), [0]).y[0, -1], 1)
    assert oscillates([3.0])[0] == 0 and oscillates([1e7])[0] == oscillates([np.nan])[0] == 1
    outside = compiled(lambda a: integrate.solve_ivp(lambda t, y: -y, (0, 1), [1], t_eval=[a]).y, 1)
    assert outside([1.0])[0] == 0 and outside([1.1])[0] == 1


def test_a_jump_that_moves_has_a_value_but_no_gradient():
    def infusion(end):
        return integrate.solve_ivp(lambda t, y: 1.0 if t < end else 0.0, (0, 2), [0]).y[0, -1]

    assert compiled(infusion, 1)([0.77])[1] == pytest.approx(0.77, abs=1e-7)
    variable, graph = traced(infusion, 1)
    assert not has_jumps(*graph.outputs)
    with pytest.raises(NotImplementedError):
        gradient(graph.outputs[0], variable)


def with_memory(a):
    highest = 0.0

    def change(y, t):
        nonlocal highest
        highest = np.maximum(highest, y[0])
        return -a * highest

    return integrate.odeint(change, 1.0, TIMES)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (
            lambda a: integrate.solve_ivp(lambda t, y: -a * y, (0, 1), [1], events=lambda t, y: y[0]).y,
            "events=",
        ),
        (lambda a: integrate.solve_ivp(lambda t, y: -a * y, (0, 1), [1]).y[0].mean(), "own steps"),
        (lambda a: integrate.solve_ivp(lambda t, y: -a * y, (0, 1), [1]).y[0, 3], "own steps"),
        (lambda a: integrate.solve_ivp(lambda t, y: -a * y, (0, 1), [1]).nfev, "nfev"),
        (with_memory, "keeps state"),
    ],
)
def test_what_does_not_trace_names_its_line(function, reason):
    with pytest.raises(Untraceable, match=reason) as caught:
        traced(function, 1)
    assert "integrate." in caught.value.location
