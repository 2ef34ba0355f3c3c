"""Trace a function of some numbers, and compare its machine code with SciPy."""

import numpy as np

from batlab.compiler import build
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.program import compile_graph
from batlab.compiler.tracing import Symbolic, trace


def traced(function, size):
    variable = build.variable(size)
    return variable, trace(lambda prepare: [prepare(function)(*Symbolic(variable))])


def compiled(function, size):
    variable, graph = traced(function, size)
    return compile_graph(variable, graph.outputs, graph.unless)


def check(function, size, reference=None, points=2, rtol=1e-8):
    """Compare values, and the gradient of their weighted sum, at random points between 0.5 and 1.5."""
    reference, rng = reference or function, np.random.default_rng(size)
    variable, graph = traced(function, size)
    (result,) = graph.outputs
    weights = rng.uniform(0.5, 1.5, result.shape)
    total = build.reduce_sum(build.apply("multiply", result, build.constant(weights)))
    native = compile_graph(variable, [gradient(total, variable), result], graph.unless)
    for x in rng.uniform(0.5, 1.5, (points, size)):
        (status, out), expected = native(x), np.asarray(reference(*x))
        assert status == 0 and result.shape == expected.shape
        scale = np.abs(expected).max()
        np.testing.assert_allclose(out[size:], expected.ravel(), rtol=rtol, atol=rtol * scale / 10)
        step = 1e-4 * rng.normal(size=size)
        change = np.sum(weights * (np.asarray(reference(*x + step)) - reference(*x - step))) / 2
        assert abs(out[:size] @ step - change) < 1e-5 * (np.abs(out[:size] * step).sum() + 1e-4 * scale)
