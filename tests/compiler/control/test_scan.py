"""The loop primitive against plain Python loops, on bodies drawn at random."""

from types import SimpleNamespace

import numpy as np
import pytest

from batlab.compiler import build, program
from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.ir.graph import has_jumps
from batlab.compiler.ir.interpret import evaluate
from batlab.compiler.primitives.elementwise import ALGEBRA as m
from batlab.compiler.primitives.elementwise import Term
from tests.compiler.graphs import check_gradient, compiled, inputs, run, value_and_gradient

SHAPES = [(), (), (), (1,), (2,), (3,), (2, 3), (3, 3), (13,), (19,), (7, 2), (2, 9), (130,), (0,)]


def python_scan(step, states, sliced, steps, backwards):
    stacks = [
        np.zeros((steps, *np.shape(x))) for x in step(states, [np.ones(a.shape[1:]) for a in sliced])[1]
    ]
    for i in range(steps)[:: -1 if backwards else 1]:
        states, results = step(states, [array[i] for array in sliced])
        for stack, result in zip(stacks, results):
            stack[i] = result
    return states, stacks


# The same vocabulary twice, so that one random program runs in NumPy and builds a graph.
PLAIN = SimpleNamespace(
    constant=np.asarray,
    apply=lambda name, *args: getattr(np, name)(*args),
    gather=lambda x, index: np.ravel(x)[index],
    concatenate=lambda pieces: np.concatenate([np.ravel(piece) for piece in pieces]),
    take=lambda x, index: np.ravel(x)[index.astype(int)],
    reduce_sum=np.sum,
    reduce_max=np.max,
    cumsum=lambda x: np.cumsum(x, -1) if x.shape else x,
    matmul=np.matmul,
    solve=np.linalg.solve,
    scan=python_scan,
)


def draw_shapes(rng, least, most):
    return [SHAPES[i] for i in rng.integers(len(SHAPES), size=rng.integers(least, most + 1))]


def pick(b, rng, pool, shape):
    """One of the values so far, the later ones more often, in this shape."""
    filled = [x for x in pool if x.size]
    x = filled[-1 - int(len(filled) * rng.random() ** 2)]
    return x if x.shape == shape else b.gather(x, rng.integers(x.size, size=shape))


def random_value(b, rng, pool, depth):
    shape = SHAPES[rng.integers(len(SHAPES) - 1)]
    x, y, kind = pick(b, rng, pool, shape), pick(b, rng, pool, shape), rng.integers(12)
    if kind < 4:
        other = pick(b, rng, pool, ()) if rng.random() < 0.3 else y
        return [b.apply("sin", b.apply(["add", "subtract", "multiply", "logaddexp"][kind], x, other))]
    if kind == 4:
        return [b.apply("tanh", b.reduce_sum(x, 0 if shape else None)), b.reduce_max(y)]
    if kind == 5:
        return [b.concatenate([x, b.apply("cos", y)]), b.apply("sin", b.cumsum(x))]
    if kind == 6:
        rows, inner = rng.choice([2, 3, 5], 2)
        matrix = b.apply("add", pick(b, rng, pool, (inner, inner)), b.constant(20 * np.eye(inner)))
        product = b.matmul(pick(b, rng, pool, (rows, inner)), pick(b, rng, pool, (inner,)))
        return [b.solve(matrix, pick(b, rng, pool, (inner,))), b.apply("sin", product)]
    if kind == 7:
        positive = b.apply("greater", pick(b, rng, pool, ()), b.constant(0.123))
        return [b.take(pick(b, rng, pool, (5,)), positive)]
    if kind == 8:
        return [
            b.apply("divide", x, b.apply("exp", pick(b, rng, pool, ()))),
            b.constant(rng.normal(size=shape)),
        ]
    return random_loop(b, rng, pool, depth - 1) if depth and kind < 11 else [b.apply("cos", x)]


def random_loop(b, rng, pool, depth):
    steps, seed = int(rng.choice([0, 1, 2, 3, 5, 9], p=[0.04, 0.1, 0.2, 0.26, 0.2, 0.2])), rng.integers(2**32)
    shapes = draw_shapes(rng, 0, 3)
    sliced = [pick(b, rng, pool, (steps, *shape)) for shape in draw_shapes(rng, 0, 2)]
    sliced += [b.constant(rng.normal(size=(steps, *shape))) for shape in draw_shapes(rng, 0, 1)]

    def step(states, rows):
        rng, values = np.random.default_rng(seed), [*pool, *rows, *states]
        for _ in range(rng.integers(6)):
            values += random_value(b, rng, values, depth)
        updated = [pick(b, rng, values, shape) for shape in shapes]
        updated = [
            b.apply("sin", b.apply("add", *x)) if rng.random() < 0.7 else x[1] for x in zip(states, updated)
        ]
        return updated, [pick(b, rng, values, shape) for shape in draw_shapes(rng, 1, 2)]

    finals, stacks = b.scan(step, [pick(b, rng, pool, x) for x in shapes], sliced, steps, rng.random() < 0.3)
    return [*finals, *stacks]


def random_program(b, seed, arguments):
    rng = np.random.default_rng(seed)
    results = random_loop(b, rng, arguments, depth=2)
    return b.concatenate([x for x in results[:-1] if rng.random() < 0.7] + [results[-1], arguments[0]])


def check_random_program(seed):
    rng = np.random.default_rng([seed, 1])
    arrays = [rng.uniform(-1, 1, shape) for shape in [(), (3,), (19,), (2, 3)]]
    variable, views, x = inputs(*arrays)

    def plain(point):
        return random_program(PLAIN, seed, [np.asarray(value) for value in evaluate(views, point)])

    result, direction = random_program(build, seed, views), rng.normal(size=x.shape)
    for found in (evaluate([result], x)[0], run(variable, result, x)):
        np.testing.assert_allclose(found, plain(x), rtol=1e-9, atol=1e-10)
    rates = run(variable, tangents([result], [variable], [build.constant(direction)])[0], x)
    expected = (plain(x + 1e-7 * direction) - plain(x - 1e-7 * direction)) / 2e-7
    np.testing.assert_allclose(rates, expected, atol=1e-5 * (1 + np.abs(expected).max()))
    weights = rng.normal(size=result.shape)
    slope = value_and_gradient(variable, build.matmul(result, build.constant(weights)), x)[1]
    np.testing.assert_allclose(slope @ direction, rates @ weights, atol=1e-9 * (1 + np.abs(rates).sum()))


@pytest.mark.parametrize("seed", range(20))
def test_random_bodies(seed):
    check_random_program(seed)


def garch(theta, returns):
    level, shock, memory = (Term(build.gather(theta, i)) for i in range(3))

    def step(states, rows):
        (variance, total), squared = map(Term, states), Term(rows[0]) ** 2
        total = total - 0.5 * (m.log(variance) + squared / variance)
        return [(level + shock * squared + memory * variance).node, total.node], []

    return build.scan(step, [level.node, build.constant(0.0)], [build.constant(returns)])[0][1]


def test_code_does_not_grow_with_the_steps(monkeypatch):
    texts, machine_code, theta = [], program.machine_code, build.variable(3)
    monkeypatch.setattr(program, "machine_code", lambda *a: texts.append(a[0]) or machine_code(*a))
    for steps in (50, 200_000):
        returns, variance, expected = np.random.default_rng(0).normal(size=steps), 0.2, 0.0
        for value in returns.tolist():
            expected -= 0.5 * (np.log(variance) + value**2 / variance)
            variance = 0.2 + 0.1 * value**2 + 0.7 * variance
        found = value_and_gradient(theta, garch(theta, returns), [0.2, 0.1, 0.7])[0]
        assert found == pytest.approx(expected, rel=1e-11)
    short, long = texts
    assert short.count("\n") == long.count("\n") and "alloca" not in long


def indexed_recursion(table, positions):
    def step(states, rows):
        near, far = (Term(build.take(table, (Term(rows[0]) + shift).node)) for shift in (0, 2))
        return [(m.sin(states[0]) * near + far).node], []

    return build.scan(step, [build.gather(table, 0)], [build.constant(positions)])[0][0]


def test_an_array_indexed_by_data_is_not_traversed_at_each_step():
    check_gradient(lambda table: indexed_recursion(table, [3, 0, 3, 17, 1]), np.linspace(0.5, 1, 20))
    table = build.variable(1000)
    slope = gradient(indexed_recursion(table, np.arange(1000)), table)
    assert program.compile_graph(table, [slope]).operations < 100 * table.size


def test_second_derivatives():
    returns = np.random.default_rng(1).normal(size=12)
    check_gradient(lambda theta: gradient(garch(theta, returns), theta), [0.2, 0.1, 0.7])


def test_states_that_swap_see_each_others_old_values():
    def swapped(*states):
        return build.concatenate(build.scan(lambda s, _: ([s[1], s[0], s[3], s[2]], []), states, steps=3)[0])

    np.testing.assert_array_equal(compiled(swapped, 1, 2, [3] * 20, [4] * 20), [2, 1] + [4] * 20 + [3] * 20)


def test_equal_loops_have_equal_keys():
    theta = build.variable(3)
    assert garch(theta, np.ones(5)).key == garch(theta, np.ones(5)).key != garch(theta, np.ones(6)).key


@pytest.mark.parametrize(("name", "jumps"), [("floor", True), ("sin", False)])
def test_a_jump_inside_the_body_is_seen(name, jumps):
    (final,), _ = build.scan(lambda s, _: ([build.apply(name, *s)], []), [build.variable(1)], steps=2)
    assert has_jumps(final) is jumps


@pytest.mark.parametrize(
    ("shapes", "steps"), [([], None), ([], -1), ([()], None), ([(2,), (3,)], None), ([(2,)], 3)]
)
def test_the_number_of_steps_must_be_clear(shapes, steps):
    with pytest.raises(ValueError, match="number of steps"):
        build.scan(lambda s, rows: (s, rows), [], [build.variable(shape) for shape in shapes], steps)


def test_a_state_keeps_its_shape():
    with pytest.raises(ValueError, match=r"\[\(3,\)\] into \[\(\)\]"):
        build.scan(lambda s, _: ([build.reduce_sum(*s)], []), [build.variable(3)], steps=2)
