"""Helpers that run small graphs as machine code."""

from itertools import takewhile

import numpy as np

from batlab.compiler import build
from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.ir.interpret import evaluate
from batlab.compiler.primitives import OPERATIONS
from batlab.compiler.program import compile_graph

ELEMENTARY = set(takewhile(lambda name: name != "voigt_profile", OPERATIONS))  # the first special function


def inputs(*arrays):
    """A variable, a view of it for each array, and its value."""
    arrays = [np.asarray(array, dtype=float) for array in arrays]
    ends = np.cumsum([array.size for array in arrays])
    variable = build.variable(ends[-1])
    views = [
        build.gather(variable, np.arange(end - a.size, end).reshape(a.shape)) for a, end in zip(arrays, ends)
    ]
    return variable, views, np.concatenate([array.ravel() for array in arrays])


def run(variable, output, x):
    status, out = compile_graph(variable, [output])(x)
    assert status == 0
    return out.reshape(output.shape)


def compiled(function, *arrays):
    variable, views, x = inputs(*arrays)
    return run(variable, function(*views), x)


def value_and_gradient(variable, output, x):
    status, out = compile_graph(variable, [output, gradient(output, variable)])(x)
    assert status == 0
    return out[0], out[1:]


def differences(output, x, step=1e-6):
    def at(point):
        return evaluate([output], point)[0].item()

    return np.array([(at(x + move) - at(x - move)) / (2 * step) for move in step * np.eye(len(x))])


def check_gradient(function, *arrays):
    """Differentiate a weighted sum of the result in both modes, and by central differences in NumPy."""
    variable, views, x = inputs(*arrays)
    result = function(*views)
    weights = build.constant(np.random.default_rng(0).uniform(0.5, 1.5, result.shape))
    total = build.reduce_sum(build.apply("multiply", result, weights))
    value, slope = value_and_gradient(variable, total, x)
    np.testing.assert_allclose(value, evaluate([total], x)[0], rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(slope, differences(total, x), rtol=1e-5, atol=1e-7 * (1 + abs(value)))
    direction = np.random.default_rng(1).normal(size=x.shape)
    (rate,) = tangents([total], [variable], [build.constant(direction)])
    for found in (run(variable, rate, x), evaluate([rate], x)[0]):
        np.testing.assert_allclose(found, slope @ direction, atol=1e-9 * (1 + np.abs(slope).sum()))
