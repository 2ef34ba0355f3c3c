"""Indexing, reductions and linear algebra, against NumPy."""

import sys

import numpy as np
import pytest
from scipy import linalg

from batlab.compiler import build as b
from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.ir.graph import Primitive, walk
from batlab.compiler.primitives import OPERATIONS
from tests.compiler.graphs import check_gradient, compiled, inputs

rng = np.random.default_rng(4)
DESIGN, WIDE, GROUP = rng.normal(size=(131, 3)), rng.normal(size=(45, 50)), rng.integers(0, 5, 37)
MANY_GROUPS = rng.integers(0, 30, 203)
SORTED_GROUPS = np.repeat([4, 0, 2, 0, 5], [1, 8, 77, 17, 100])
SHIFT = 6 * np.eye(5)


def shifted(a):
    return b.apply("add", a, b.constant(SHIFT))


def sum_of_logs(x):
    return b.reduce_sum(
        b.apply("subtract", x, b.apply("multiply", b.constant(2.0), b.apply("log", b.apply("square", x))))
    )


CASES = {
    "transpose": (lambda x: b.transpose(b.apply("exp", x)), lambda x: np.exp(x).T, [(19, 3)]),
    "reshape": (
        lambda x: b.reshape(b.apply("exp", x), (3, 19)),
        lambda x: np.exp(x).reshape(3, 19),
        [(19, 3)],
    ),
    "few groups": (lambda x: b.gather(b.apply("exp", x), GROUP), lambda x: np.exp(x)[GROUP], [(5,)]),
    "many groups": (lambda x: b.gather(x, MANY_GROUPS), lambda x: x[MANY_GROUPS], [(30,)]),
    "sorted groups": (lambda x: b.gather(x, SORTED_GROUPS), lambda x: x[SORTED_GROUPS], [(6,)]),
    "reversed": (lambda x: b.gather(x, np.arange(10)[::-1]), lambda x: x[::-1], [(10,)]),
    "spread": (
        lambda x: b.broadcast_to(b.apply("exp", x), (3, 4)),
        lambda x: np.full((3, 4), np.exp(x)),
        [()],
    ),
    "scatter": (lambda x: b.scatter([(x, GROUP)], 7), lambda x: np.bincount(GROUP, x, 7), [(37,)]),
    "join": (
        lambda *x: b.concatenate(x[::-1]),
        lambda *x: np.r_[x[2].ravel(), x[1], x[0]],
        [(9,), (), (5, 2)],
    ),
    "outer": (lambda x, y: b.apply("divide", x, y), np.divide, [(13, 1), (3,)]),
    "sum rows": (lambda x: b.reduce_sum(x, [0]), lambda x: x.sum(0), [(13, 3)]),
    "sum columns": (lambda x: b.reduce_sum(x, [1]), lambda x: x.sum(1), [(13, 3)]),
    "sum middle": (lambda x: b.reduce_sum(x, [1]), lambda x: x.sum(1), [(9, 2, 3)]),
    "sum of logs": (sum_of_logs, lambda x: np.sum(x - 2 * np.log(x**2)), [(67, 2)]),
    "put": (
        lambda x, at: b.put(x, b.apply("greater", at, b.constant(0.0)), 3),
        lambda x, at: np.bincount(at > 0, x, 3),
        [(21,), (21,)],
    ),
    "max": (lambda x: b.reduce_max(x, None), np.max, [(13, 3)]),
    "max columns": (lambda x: b.reduce_max(x, [1]), lambda x: x.max(1), [(13, 3)]),
    "cumsum": (b.cumsum, lambda x: x.cumsum(-1), [(11, 3)]),
    "cumprod": (b.cumprod, np.cumprod, [(11,)]),
    "derivative of cumprod": (
        lambda x: gradient(b.reduce_sum(b.cumprod(x)), x),
        lambda x: np.cumsum(x.cumprod()[::-1])[::-1] / x,
        [(7,)],
    ),
    "rate of cumprod": (
        lambda x, t: tangents([b.cumprod(x)], [x], [t])[0],
        lambda x, t: x.cumprod(-1) * np.cumsum(t / x, -1),
        [(2, 7), (2, 7)],
    ),
    "take": (
        lambda x, at: b.take(x, b.apply("greater", at, b.constant(0.0))),
        lambda x, at: x[1 * (at > 0)],
        [(3,), (21,)],
    ),
    "design": (lambda v: b.matmul(b.constant(DESIGN), v), lambda v: DESIGN @ v, [(3,)]),
    "design, left": (lambda v: b.matmul(v, b.constant(DESIGN)), lambda v: v @ DESIGN, [(131,)]),
    "wide design": (lambda v: b.matmul(b.constant(WIDE), v), lambda v: WIDE @ v, [(50,)]),
    "matrix vector": (b.matmul, np.matmul, [(4, 9), (9,)]),
    "vector matrix": (b.matmul, np.matmul, [(9,), (9, 4)]),
    "small matrices": (b.matmul, np.matmul, [(4, 9), (9, 2)]),
    "large matrices": (b.matmul, np.matmul, [(14, 12), (12, 13)]),
    "cholesky": (lambda a: b.cholesky(shifted(a)), lambda a: np.linalg.cholesky(a + SHIFT), [(5, 5)]),
    "solve": (
        lambda a, v: b.solve(shifted(a), v),
        lambda a, v: np.linalg.solve(a + SHIFT, v),
        [(5, 5), (5, 3)],
    ),
    "solve vector": (b.solve, np.linalg.solve, [(3, 3), (3,)]),
    "lower": (
        lambda a, v: b.solve_triangular(shifted(a), v, True),
        lambda a, v: linalg.solve_triangular(a + SHIFT, v, lower=True),
        [(5, 5), (5,)],
    ),
    "upper": (
        lambda a, v: b.solve_triangular(shifted(a), v, False),
        lambda a, v: linalg.solve_triangular(a + SHIFT, v),
        [(5, 5), (5, 2)],
    ),
    "slogdet": (lambda a: b.concatenate(b.slogdet(a)), np.linalg.slogdet, [(4, 4)]),
    "eigh": (lambda a: b.eigh.outputs(b.eigh(a))[1], lambda a: np.linalg.eigh(a)[1].T, [(4, 4)]),
    "svd": (lambda a: b.svd.outputs(b.svd(a))[1], lambda a: np.linalg.svd(a, False)[0].T, [(4, 3)]),
    "fourier": (lambda x, y: b.fourier(x, y)[1], lambda x, y: np.fft.fft(x + 1j * y).imag, [(24,), (24,)]),
}


@pytest.mark.parametrize("name", CASES)
def test_value_and_derivative(name):
    graph, plain, shapes = CASES[name]
    arrays = [np.random.default_rng(seed).normal(size=shape) for seed, shape in enumerate(shapes)]
    np.testing.assert_allclose(compiled(graph, *arrays), plain(*arrays), rtol=1e-12, atol=1e-14)
    check_gradient(graph, *arrays)


def test_every_structural_primitive_has_a_case():
    prefix = "batlab.compiler.primitives."
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(prefix)]
    defined = {x.name for module in modules for x in vars(module).values() if isinstance(x, Primitive)}
    graphs = [graph(*inputs(*map(np.ones, shapes))[1]) for graph, _, shapes in CASES.values()]
    assert "matmul" in defined
    without_derivative = {"sum_of_logs", "hermitian_eigh"}
    assert defined - {*OPERATIONS, *without_derivative} <= {node.op for node in walk(graphs)}


@pytest.mark.parametrize("odd", [0.0, -1.0, 1e-320, 1e308, np.inf, np.nan])
def test_a_sum_of_logs_at_the_ends_of_the_range(odd):
    x = 10 ** np.random.default_rng(5).uniform(-290, 290, 1001)
    x[[17, 1000]] = odd
    with np.errstate(all="ignore"):
        expected = np.log(x).sum()
    np.testing.assert_allclose(compiled(lambda x: b.reduce_sum(b.apply("log", x)), x), expected, rtol=1e-13)


def test_a_subnormal_divisor_does_not_overflow():
    x = np.arange(1, 20) * 1e-312
    np.testing.assert_array_equal(compiled(lambda x, y: b.apply("divide", x, y), x, 1e-311), x / 1e-311)


def test_a_quotient_that_is_rounded_is_exact():
    x = np.arange(1, 200) * 0.1
    rounded = compiled(lambda x, y: b.apply("floor", b.apply("divide", x, y)), x * 0.7, 0.7 * 0.1)
    np.testing.assert_array_equal(rounded, np.floor(x * 0.7 / (0.7 * 0.1)))


@pytest.mark.parametrize("graph", [b.cholesky, lambda a: b.solve(a, a), lambda a: b.solve_triangular(a, a)])
def test_a_failed_factorisation_is_nan(graph):
    assert np.isnan(compiled(graph, np.diag([1.0, 0.0, 2.0]))).all()


def test_computed_positions_cannot_leave_the_array():
    taken = compiled(b.take, [1.0, 2.0, 3.0], [-5, 1, 1e300, np.nan, np.inf])
    np.testing.assert_array_equal(taken, [1, 2, 3, 1, 3])
