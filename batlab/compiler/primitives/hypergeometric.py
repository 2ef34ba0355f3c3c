"""The hypergeometric functions 1F1 and 2F1. Their values are SciPy's.

The operations are not named after SciPy's functions, since the tracer must first bound their arguments.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from batlab.compiler.ir.graph import Node
from batlab.compiler.llvm.calls import lane_by_lane, repaired, scipy_special
from batlab.compiler.llvm.writer import Value
from batlab.compiler.primitives.elementwise import Elementwise, Partial

_DIFFERENCE_STEP = 2e-4
_COST = 300  # of one value, in simple operations


class Series(Elementwise):
    def cost(self, node: Node) -> int:
        return _COST * node.size


def _scipy(name: str, *arguments: Any) -> Any:
    from scipy import special

    return getattr(special, name)(*arguments)


def _series(name: str) -> Any:
    from batlab.compiler.primitives import hypergeometric_series  # numba takes long to import

    return getattr(hypergeometric_series, name)


@cache
def _address(name: str, arity: int) -> int:
    from numba import float64

    _series(name).compile((float64,) * arity)
    compiled = _series(name).overloads[(float64,) * arity]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)


def _difference(function: Callable[..., Any], position: int, *arguments: Any) -> Any:
    """Of fourth order, on numbers, LLVM values or terms."""

    def at(offset: float) -> Any:
        moved = arguments[position] + offset * _DIFFERENCE_STEP
        return function(*arguments[:position], moved, *arguments[position + 1 :])

    return (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * _DIFFERENCE_STEP)


def _by_parameter(name: str, position: int, arity: int) -> Partial:
    """The derivative from the series, or by differences in the rare places where the series fails."""
    own_name, library = f"bounded_{name}_by_{'abc'[position]}", scipy_special(name)

    def code(*values: Value) -> Value:
        given = [values[0].like(position), library(*values), *values]
        call = f"call double inttoptr (i64 {_address(name, len(given))} to ptr)({', '.join(map(str, given))})"
        rate = values[0].code.pure(call, "double")
        return repaired(rate, rate.equal(rate), lambda *x: _difference(library, position, *x), *values)

    def reference(*arguments: Any) -> Any:
        function = partial(_scipy, name)
        rate = np.vectorize(_series(name), "d")(float(position), function(*arguments), *arguments)
        return np.where(np.isnan(rate), _difference(function, position, *arguments), rate)

    def second(other: int) -> Partial:
        return lambda m, y, *arguments: _difference(getattr(m, own_name), other, *arguments)

    Series(own_name, tuple(map(second, range(arity))), lane_by_lane(code), reference)
    return lambda m, y, *arguments: getattr(m, own_name)(*arguments)


def _function(name: str, *partials: Partial) -> None:
    Series(f"bounded_{name}", partials, scipy_special(name), partial(_scipy, name))


_function(
    "hyp1f1",
    _by_parameter("hyp1f1", 0, 3),
    _by_parameter("hyp1f1", 1, 3),
    lambda m, y, a, b, z: (a / b, m.bounded_hyp1f1(a + 1, b + 1, z)),
)
_function(
    "hyp2f1",
    _by_parameter("hyp2f1", 0, 4),
    lambda m, y, a, b, c, z: m.bounded_hyp2f1_by_a(b, a, c, z),
    _by_parameter("hyp2f1", 2, 4),
    lambda m, y, a, b, c, z: (a * b / c, m.bounded_hyp2f1(a + 1, b + 1, c + 1, z)),
)
