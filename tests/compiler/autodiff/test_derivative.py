"""Gradients where the chain rule meets zero times infinity, and which graphs count as smooth."""

import numpy as np
import pytest

from batlab.compiler import build
from batlab.compiler.ir.graph import has_jumps
from batlab.compiler.primitives.elementwise import ALGEBRA as m
from batlab.compiler.primitives.elementwise import Term
from tests.compiler.graphs import check_gradient

DATA = np.array([0.0, 0.5, 1.0, 2.0, 3.0, 5.0, 8.0, 13.0, 2000.0])
FORMULAS = {
    "NaN on the unused side": lambda a: m.where(m.less(DATA, a), m.sqrt(a - DATA), a * a),
    "overflow in a denominator": lambda a: 1 / (1 + m.exp(m.subtract(DATA, a) / a)),
    "root of a zero distance": lambda a: m.exp(-m.sqrt(m.divide(DATA, a))),
    "power of zero": lambda a: m.power(m.divide(DATA, a), a - 1),
    "an empty mixture component": lambda a: m.logaddexp(m.log(a * DATA), -a),
    "NaN that is masked out": lambda a: Term(build.gather(m.log(a - DATA).node, [0, 1, 2])),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_the_gradient_is_finite_where_the_value_is(name):
    check_gradient(lambda a: FORMULAS[name](Term(a)).node, 1.7)


@pytest.mark.parametrize(
    ("formula", "jumps"),
    [
        (lambda a: m.maximum(m.absolute(a), 1), False),
        (lambda a: m.where(m.less(a, 0), -np.inf, a), False),
        (lambda a: m.where(m.less(a, 0), a, -1e30), False),
        (lambda a: m.where(m.less(a, 0), a, -1e3), True),
        (lambda a: m.seamless(m.where(m.less(a, 0), 0, a)), False),
        (lambda a: m.where(m.less(a, 0), 1, a), True),
        (lambda a: m.where(m.less(a, 0), -np.inf, m.floor(a)), True),
    ],
)
def test_jumps(formula, jumps):
    assert has_jumps(formula(Term(build.variable(1))).node) is jumps
