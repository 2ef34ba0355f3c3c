"""Compare a traced function's machine code with its plain call, in value and in both derivatives."""

import numpy as np

from batlab.compiler import build
from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.program import compile_graph

from .checks import Graph


def flat(result):
    """Any result of NumPy's or SciPy's as one real vector."""
    if isinstance(result, tuple | list):
        return np.concatenate([flat(part) for part in result])
    return np.concatenate([np.ravel(np.real(result)), np.ravel(np.imag(result))])


class Compiled(Graph):
    """The values, and the gradient and one tangent of a random combination of them."""

    def __init__(self, function, **point):
        super().__init__(lambda **values: flat(function(**values)), **point)
        rng = np.random.default_rng(0)
        self.weights, self.direction = rng.normal(size=self.node.shape), rng.normal(size=self.start.size)
        total = build.matmul(self.node, build.constant(self.weights))
        (rate,) = tangents([total], [self.variable], [build.constant(self.direction)])
        outputs = [self.node, gradient(total, self.variable), rate]
        self.native = compile_graph(self.variable, outputs, self.traced.unless)

    def hands_over(self, x):
        return self.native(np.asarray(x, float))[0] != 0

    def check(self, x=None, step=1e-4, tolerance=1e-7):
        x = self.start if x is None else np.asarray(x, float)
        status, out = self.native(x)
        assert status == 0
        values, slope, rate = out[: self.node.size], out[self.node.size : -1], out[-1]
        expected = self.plain(x)
        np.testing.assert_allclose(
            values, expected, rtol=1e-11, atol=1e-12 * abs(expected).max(), strict=True
        )
        size = np.linalg.norm(slope) + np.linalg.norm(expected)
        np.testing.assert_allclose(rate, slope @ self.direction, rtol=0, atol=tolerance * size)
        for direction in np.random.default_rng(1).normal(size=(3, x.size)):
            at = [self.weights @ self.plain(x + k * step * direction) for k in (-2, -1, 1, 2)]
            difference = (at[0] - at[3] + 8 * (at[2] - at[1])) / (12 * step)
            np.testing.assert_allclose(slope @ direction, difference, rtol=0, atol=tolerance * size)


def agree(function, **point):
    compiled = Compiled(function, **point)
    compiled.check()
    return compiled


def rows(text):
    """The expressions in a table, which has one or more a line."""
    return [part.strip() for line in text.strip().splitlines() for part in line.split(" ; ")]


def function_of(expression, parameters, **names):
    return eval(f"lambda {', '.join(parameters)}: {expression}", {"np": np, **names})
