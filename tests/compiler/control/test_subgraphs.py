"""Named inputs, and a small primitive that shows what sub-graphs allow: a given derivative."""

import numpy as np
import pytest

from batlab.compiler import build
from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.autodiff.reverse import cotangents, gradient
from batlab.compiler.ir.interpret import evaluate
from batlab.compiler.ir.subgraph import Compound, Subgraph, placeholders, substitute
from batlab.compiler.primitives.elementwise import ALGEBRA as m
from batlab.compiler.primitives.elementwise import Term
from batlab.compiler.program import compile_graph
from tests.compiler.graphs import check_gradient, compiled

A, B = build.variable((2, 3), "a"), build.variable((2, 3), "b")
TOTAL = build.reduce_sum((Term(A) * m.exp(B)).node)


def test_inputs_of_one_shape_are_distinct():
    a, b = np.random.default_rng(0).normal(size=(2, 2, 3))
    outputs = [gradient(TOTAL, A), gradient(TOTAL, B), gradient(TOTAL, build.variable((2, 3), "unused"))]
    expected = [np.exp(b), a * np.exp(b), np.zeros((2, 3))]
    np.testing.assert_allclose(evaluate(outputs, {A: a, B: b}), expected)
    np.testing.assert_allclose(compile_graph([A, B], outputs)(np.r_[a, b])[1], np.ravel(expected))
    np.testing.assert_allclose(compile_graph([B, A], outputs)(np.r_[b, a])[1], np.ravel(expected))


@pytest.mark.parametrize(
    "use", [lambda: compile_graph(A, [TOTAL]), lambda: evaluate([TOTAL], {A: np.ones(6)})]
)
def test_a_missing_input_is_named(use):
    with pytest.raises(ValueError, match="not given: 'b'"):
        use()


def iterate(step, start):
    """x = step(x), until it stops changing."""

    def once(states):
        change = build.reduce_max(m.absolute(Term(step(*states)) - states[0]).node)
        return [step(*states)], m.greater(change, 1e-14).node

    return build.while_loop(once, [start]).states[0]


class WithSlope(Compound):
    """An element-wise function whose derivative is `slope(result)`."""

    def __call__(self, function, slope, x):
        (y,) = placeholders([x.shape])
        return self.outputs(self.node((x,), attr=(Subgraph([y], [function(y)]), Subgraph([y], [slope(y)]))))[
            0
        ]

    def shapes(self, node):
        return [node.args[0].shape]

    def value(self, node, x):
        return node.attr[0].evaluate(x)

    def forward_all(self, node, given):
        return [build.apply("multiply", *given, *node.attr[1](*self.outputs(node)))]

    def reverse_all(self, node, g, wanted):
        return self.forward_all(node, g)

    def lower_all(self, node, used, lower):
        inputs, outputs = node.attr[0].opened()
        return substitute(lower(outputs), inputs, node.args)


def eccentric_anomaly(mean):
    """The root of E - 0.3 sin E = mean, differentiated implicitly."""
    return WithSlope("with_slope")(
        lambda mean: iterate(lambda x: (0.3 * m.sin(x) + mean).node, mean),
        lambda root: (1 / (1 - 0.3 * m.cos(root))).node,
        mean,
    )


@pytest.mark.parametrize("shape", [(), (21,)])
def test_a_while_loop_with_a_given_derivative(shape):
    mean = np.random.default_rng(1).uniform(0, 3, shape)
    root = compiled(eccentric_anomaly, mean)
    np.testing.assert_allclose(root - 0.3 * np.sin(root), mean, atol=1e-13)
    check_gradient(eccentric_anomaly, mean)


def test_they_work_inside_a_scan():
    check_gradient(
        lambda x: build.scan(lambda s, _: ([eccentric_anomaly(*s)], s), [x], steps=3)[1][0], [0.4, 2.0]
    )


def test_several_outputs_and_inputs_at_once():
    outputs, ones = [TOTAL, m.multiply(A, B).node], build.constant(np.ones((2, 3)))
    found = cotangents(outputs, [None, ones], [A, B]) + tangents(outputs, [A, B], [ones, None])
    by_a, by_b, total_rate, product_rate = evaluate(found, {A: np.full(6, 2.0), B: np.full(6, 3.0)})
    np.testing.assert_array_equal([by_a, by_b, product_rate], np.multiply.outer([3, 2, 3], ones.attr))
    assert total_rate == pytest.approx(6 * np.exp(3))
