"""The `while` loop, against the same loop in Python and against central differences."""

import numpy as np
import pytest

from batlab.compiler import build
from batlab.compiler.primitives.elementwise import ALGEBRA as m
from batlab.compiler.primitives.elementwise import Term
from tests.compiler.graphs import check_gradient, compiled


def grow(x, rate, **options):
    """Grow x until its largest element passes 5, and add up its sines on the way."""

    def below(x):
        return m.less(build.reduce_max(x), 5.0).node

    def step(states):
        x, total = map(Term, states)
        grown = (x + rate * m.sqrt(x)).node
        return [grown, (total + build.reduce_sum(m.sin(x).node)).node], below(grown)

    return build.while_loop(step, [x, build.constant(0.0)], below(x), **options)


def all_states(x, rate):
    return build.concatenate(grow(x, rate).states)


@pytest.mark.parametrize("shape", [(), (3,), (2, 3), (21,), (5, 7)])
@pytest.mark.parametrize("largest", [2.0, 4.99, 9.0])
def test_values_and_derivatives(shape, largest):
    start = np.random.default_rng(0).uniform(0.5, 1, shape)
    x = start = start * largest / start.max()
    total = 0.0
    while x.max() < 5:
        x, total = x + 0.3 * np.sqrt(x), total + np.sin(x).sum()
    np.testing.assert_allclose(compiled(all_states, start, 0.3), np.append(x, total), rtol=1e-13)
    check_gradient(all_states, start, 0.3)


@pytest.mark.parametrize(("rate", "expected"), [(0.0, [1, 50]), (1.0, [0, 3])])
def test_a_loop_stops_at_its_limit_and_says_so(rate, expected):
    found = compiled(lambda x, rate: build.concatenate(grow(x, rate, limit=50)[1:3]), 1.0, rate)
    np.testing.assert_array_equal(found, expected)


def test_loops_nest():
    def outer(x, rate):
        def step(states):
            total = Term(states[0]) + grow((0.1 * Term(states[0]) + x).node, rate).states[0]
            return [total.node], m.less(total, 20.0).node

        return build.while_loop(step, [x]).states[0]

    check_gradient(outer, 1.1, 0.3)
    check_gradient(
        lambda x, rate: build.scan(lambda _, row: ([], [outer(*row, rate)]), [], [x])[1][0], [1.1, 2], 0.3
    )
