"""One term that is infinite or NaN must not spoil a gradient that is finite."""

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

from batlab.compiler import build
from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.program import compile_graph
from batlab.compiler.tracing import Symbolic
from tests.compiler.graphs import check_gradient
from tests.compiler.tracing.checks import Graph

rng = np.random.default_rng(7)
x = np.linspace(0, 3, 50)
table = rng.normal(size=(50, 3))
table[7, 0], table[9, 1] = np.nan, np.inf
NAMES = {
    "np": np, "integrate": integrate, "linalg": linalg, "special": special, "stats": stats, "x": x,
    "table": table, "design": np.c_[x, x**2, x**3], "square": np.eye(3) + 0.2, "wide": rng.random((3, 40)),
    "finite": lambda z: np.where(np.isfinite(z), z, 0.0),
}  # fmt: skip
START = np.array([0.7, 1.3, 0.4])
EXPRESSIONS = [
    "np.sqrt(design @ c)",
    "np.sqrt(design @ (wide * c[0])) * c[1]",
    "(design @ c) ** c[2]",
    "np.cbrt(np.einsum('ij,j', design * c[0], c))",
    "finite((table * c[0]) @ (square * c[1]))",
    "finite((table * c[0]) @ (wide * c[1]))",
    "finite((table * c[0]) @ c)",
    "np.where(np.isfinite(table), table * c, c[0]) ** 2",
    "finite(np.linalg.solve(square + np.diag(c), (table * c).T))",
    "np.sqrt(np.linalg.solve(np.diag(c), design.T))",
    "np.sqrt(linalg.solve_triangular(np.diag(c), design.T, lower=True))",
    "np.linalg.solve(np.linalg.cholesky(square + np.diag(c + [0, np.inf, 0])), c)",
    "np.sqrt(np.cumprod(c[0] * x[::-1] / 2))",
    "finite(np.cumprod(table * c, 0))",
    "np.cumprod(c - [0, 1.3, 0])",
    "np.prod(c[0] * x[:12] + c[1] - 1.3) * 1e3",
    "np.sqrt(np.convolve(c[0] * x, c))",
    "finite(np.convolve(c[0] * table[:, 0], c, 'same'))",
    "np.sqrt(integrate.cumulative_trapezoid(np.exp(c[0] * x), c[1] * x, initial=0))",
    "np.sqrt(np.cumsum(x * c[0]))",
    "np.sqrt(np.exp(c[0] * (x + 1)) - np.exp(c[0])) * c[1]",
    "sum(np.sqrt(np.exp(c[0] * (t + 1)) - np.exp(c[0])) for t in x[:4])",
    "np.sqrt((x + 0.1) / c[0] - 0.1 / c[0]) + np.sqrt((x + 0.3) / c[1] - 0.3 / c[1])",
    "np.arcsin((x + c[0]) / (3 + c[0]))",
    "np.log(np.prod(stats.norm.pdf(x, c[0], c[2]) * 5.8e-5))",
    "np.log(np.prod(c * 1e-104))",
    "np.log(c[0] * np.exp(-714 * c[1] / 1.3 + x) + c[2] * np.exp(-715 + x))",
    "np.exp(c - 712) / np.exp(c - 712).sum() * [1, 2, 3]",
    "np.log(1 + np.exp(c + 700))",
    "special.boxcox(x + 1, c[0] - 0.7) + special.inv_boxcox(x, c[1] - 1.3) + special.exprel(c[2] - 0.4)",
    "special.ellipk(c[0] - 0.7) + special.ellipe(c[1] - 1.3) + special.rgamma(c[2] - 0.4)",
]


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_both_modes_agree_with_differences(expression):
    graph = Graph(eval(f"lambda c: np.sum({expression})", dict(NAMES)), c=START)
    rates = [tangents([graph.node], [graph.variable], [build.constant(step)])[0] for step in np.eye(3)]
    outputs = [graph.node, gradient(graph.node, graph.variable), *rates]
    status, out = compile_graph(graph.variable, outputs, graph.traced.unless)(START)
    expected = [(graph.plain(START + h) - graph.plain(START - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert status == 0
    assert out[0] == pytest.approx(graph.plain(START))
    np.testing.assert_allclose(out[1:].reshape(2, 3), [expected] * 2, 1e-5, 1e-6 * np.abs(expected).max())


def test_inside_a_loop():
    def total(c):
        def step(states, rows):
            level = Symbolic(states[0]) + Symbolic(rows[0]) @ Symbolic(c)
            skipped = np.nansum(Symbolic(rows[1]) * Symbolic(c) * level)
            return [level.node], [(np.sqrt(level) + skipped).node]

        rows = [build.constant(NAMES["design"][:9]), build.constant(table[:9])]
        return build.scan(step, [build.constant(0.0)], rows)[1][0]

    check_gradient(total, START)
