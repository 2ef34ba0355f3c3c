"""Random expressions from the operation table: machine code against NumPy."""

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from batlab.compiler import build
from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.ir.graph import walk
from batlab.compiler.ir.interpret import evaluate
from batlab.compiler.primitives import OPERATIONS
from tests.compiler.graphs import ELEMENTARY, differences, inputs, run, value_and_gradient

NAMES = sorted(ELEMENTARY - {"divide_by_few", "multiply_add", "steady"})
SMOOTH = [name for name in [*NAMES, "erf", "gammaln", "log_ndtr"] if not OPERATIONS[name].jumps]
EXACT = ["add", "subtract", "multiply", "negative", "absolute", "maximum", "minimum", "where", "less", "sqrt"]
STRUCTURAL = ["sum", "max", "gather", "scatter", "cumsum", "join", "constant"]
quick = settings(max_examples=120, derandomize=True, deadline=None, database=None)


def structural(kind, x, rng, length):
    if kind in ("sum", "max"):
        axes = [int(rng.integers(len(x.shape)))] if x.shape else []
        reduced = build.reduce_sum(x, axes) if kind == "sum" or not x.size else build.reduce_max(x, axes)
        return build.reshape(reduced, [1 if axis in axes else n for axis, n in enumerate(x.shape)])
    if kind == "constant" or not (x.size and length):
        return build.constant(rng.normal(size=x.shape))
    if kind == "scatter":
        return build.scatter([(x, rng.integers(length, size=x.shape))], length)
    if kind == "cumsum":
        return build.cumsum(x)
    source = build.concatenate([x, build.apply("negative", x)]) if kind == "join" else x
    return build.gather(source, rng.integers(source.size, size=length))


@st.composite
def expressions(draw, names, odd_values=()):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    length = draw(st.sampled_from([0, 1, 2, 3, 7, 8, 9, 17, 31, 131]))
    arrays = [rng.uniform(0.1, 0.9, shape) for shape in [(), (length,), (length,), (3, 1), (3, length)]]
    for array in arrays[1:] if odd_values else ():
        np.copyto(array, rng.choice(odd_values, array.shape), where=rng.random(array.shape) < 0.1)
    variable, nodes, x = inputs(*arrays)
    for _ in range(draw(st.integers(3, 14))):
        name = rng.choice(names if rng.random() < 0.7 else STRUCTURAL)
        arguments = [nodes[-1 - int(rng.integers(len(nodes)) * rng.random())] for _ in range(3)]
        if name in OPERATIONS:
            nodes.append(build.apply(name, *arguments[: OPERATIONS[name].arity]))
        else:
            nodes.append(structural(name, arguments[0], rng, length))
    return variable, build.concatenate(nodes[-3:]), x


@quick
@given(expressions(EXACT, odd_values=(0.0, -1.0, np.inf, -np.inf, np.nan)))
def test_values_with_infinities_and_nan(case):
    variable, output, x = case
    np.testing.assert_allclose(run(variable, output, x), evaluate([output], x)[0], rtol=1e-9, atol=1e-12)


@quick
@given(expressions(SMOOTH))
def test_values_and_gradients(case):
    variable, output, x = case
    total = build.reduce_sum(output)
    assume(all(np.all(np.abs(value) < 1e3) for value in evaluate(walk([total]), x)))
    value, slope = value_and_gradient(variable, total, x)
    expected = evaluate([total, gradient(total, variable)], x)
    np.testing.assert_allclose(value, expected[0], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(slope, expected[1], rtol=1e-8, atol=1e-8)
    direction = np.cos(np.arange(len(x)))
    rate = run(variable, tangents([total], [variable], [build.constant(direction)])[0], x)
    np.testing.assert_allclose(rate, slope @ direction, atol=1e-8 * (1 + np.abs(slope).sum()))
    if len(x) < 100:
        coarse, fine = differences(total, x, 1e-5), differences(total, x, 1e-6)
        assume(np.allclose(coarse, fine, rtol=1e-5, atol=1e-6))  # not at a kink or a pole
        np.testing.assert_allclose(slope, fine, rtol=1e-5, atol=1e-5)
