"""The quick form of `python -m tests.compiler.fuzzing`, and whether its vocabulary is complete."""

import sys

import numpy as np
import pytest

from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.build import reduce_sum
from batlab.compiler.ir.graph import Primitive, walk
from batlab.compiler.primitives import OPERATIONS
from batlab.compiler.tracing.dispatch import RULES, name_of

from .comparison import Comparison, Mismatch
from .programs import Program
from .vocabulary import TEMPLATES

_ONLY_AFTER_LOWERING = {"divide_by_few", "multiply_add", "sum_of_logs"}
_WITHOUT_A_TEMPLATE = {"numpy.float32", "numpy.longdouble"}  # their rules refuse
# These differ from SciPy's by its error, so tests/compiler/solvers compares them with tight solves.
_WITHOUT_A_TEMPLATE |= {
    f"scipy.integrate.{name}" for name in ("odeint", "ivp.solve_ivp", "quad", "quad_vec", "dblquad")
}
_WITHOUT_A_TEMPLATE |= {
    f"scipy.optimize.{name}" for name in ("brentq", "bisect", "newton", "root_scalar", "fsolve", "root")
}
_WITHOUT_A_TEMPLATE |= {"lshift"}  # only for `values << unit`
_WITHOUT_A_TEMPLATE |= {"numpy.empty_like"}  # the user's code gets zeros_like in its place


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_random_programs(first):
    for seed in range(first, first + 20):
        Comparison(Program(seed)).run()


def test_every_rule_and_operation_has_a_template_that_agrees(monkeypatch):
    rules, operations = set(), set()
    for method in ("get", "__getitem__"):
        monkeypatch.setattr(type(RULES), method, _recording(getattr(dict, method), rules), raising=False)
    for template in TEMPLATES:
        comparison = Comparison(Program(list(template.encode()), template, all_vary=True), compiled=False)
        print(template)  # pytest shows the last one if it fails
        assert not comparison.run()["refused"], (template, comparison.refusal)
        total = reduce_sum(comparison.traced.outputs[-1])
        operations |= {node.op for node in walk([total, gradient(total, comparison.variable)])}
    modules = [module for name, module in list(sys.modules.items()) if ".compiler.primitives." in name]
    defined = {x.name for module in modules for x in vars(module).values() if isinstance(x, Primitive)}
    missing = {name_of(function) for function in RULES.keys() - rules}
    missing |= {*defined, *OPERATIONS} - operations - _ONLY_AFTER_LOWERING
    assert not missing - _WITHOUT_A_TEMPLATE, "these need a template in vocabulary.py"


def _recording(lookup, asked):
    def recorded(table, function, *default):
        asked.add(function)
        return lookup(table, function, *default)

    return recorded


def test_a_wrong_value_is_noticed(monkeypatch):
    monkeypatch.setitem(RULES, np.cumsum, np.cumprod)
    with pytest.raises(Mismatch, match="and not"):
        Comparison(Program(1, "np.cumsum(V)")).run()


def test_a_value_where_the_plain_call_raises_is_noticed(monkeypatch):
    monkeypatch.setitem(RULES, np.asarray_chkfinite, lambda x: x)
    with pytest.raises(Mismatch, match="raises ValueError"):
        Comparison(Program(1, "np.asarray_chkfinite(V * inf)")).run()


def test_a_wrong_derivative_is_noticed_and_comes_with_a_script(monkeypatch):
    monkeypatch.setattr(OPERATIONS["sin"], "partials", (1,))
    program = Program(1, "np.sin(V)")
    with pytest.raises(Mismatch, match="differences give") as caught:
        Comparison(program).run()
    names = {}
    exec(program.script(caught.value.at), names)
    np.testing.assert_array_equal(names["f"](**names["point"]), program.function()(**program.points[0]))
