"""Compare a traced function with its plain call."""

import numpy as np

from batlab.compiler import build
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.ir.interpret import evaluate
from batlab.compiler.tracing import Symbolic, trace


class Graph:
    """A function traced for arguments shaped like those of `point`."""

    def __init__(self, function, **point):
        self.function, self.shapes = function, {name: np.shape(value) for name, value in point.items()}
        self.start = self.flat(point)
        self.variable = build.variable(self.start.size)
        self.traced = trace(lambda prepare: [prepare(function)(**self.split(Symbolic(self.variable)))])
        self.node = self.traced.outputs[0]

    def flat(self, point):
        return np.concatenate([np.ravel(point[name]) for name in self.shapes]).astype(float)

    def split(self, x):
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()]).tolist()
        pieces = zip(self.shapes.items(), [0, *ends], ends)
        return {name: x[a:b].reshape(shape).copy() if shape else x[a] for (name, shape), a, b in pieces}

    def plain(self, x):
        with np.errstate(all="ignore"):
            return np.asarray(self.function(**self.split(x)), float)

    def value(self, x):
        return evaluate([self.node], x)[0]

    def defers(self, x):
        return self.traced.unless is not None and bool(evaluate([self.traced.unless], x)[0])

    def check(self, x=None):
        x = self.start if x is None else np.asarray(x, float)
        assert not self.defers(x)
        np.testing.assert_allclose(self.value(x), self.plain(x), rtol=1e-9, atol=1e-12, strict=True)

    def check_gradient(self):
        x = self.start
        found = evaluate([gradient(build.reduce_sum(self.node), self.variable)], x)[0]
        steps = np.diag(1e-6 * np.maximum(np.abs(x), 0.01))
        expected = [(self.plain(x + h).sum() - self.plain(x - h).sum()) / (2 * h.sum()) for h in steps]
        rounding = 1e-14 * np.abs(self.plain(x)).sum() / steps.sum(1)
        assert np.all(np.abs(found - expected) <= 1e-5 * np.abs(expected) + rounding + 1e-9), (
            found,
            expected,
        )


def agree(function, **point):
    """Check the value at the point and beside it, so that nothing is baked in, and the gradient."""
    graph = Graph(function, **point)
    graph.check()
    graph.check(graph.start * np.linspace(0.97, 1.02, graph.start.size))
    graph.check_gradient()
    return graph
