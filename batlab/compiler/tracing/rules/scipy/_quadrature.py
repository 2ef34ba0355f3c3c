"""The rules of ``quad`` and its relatives."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import integrate

from batlab.compiler.solvers.quadrature import Quadrature, Range

from ...values import Array, Symbolic, guard_any, rule
from ._callbacks import as_function, number, real, refuse_options, run, trace_callback

_LOOSEST, _TIGHTEST, _MARGIN = 1e-10, 1e-14, 0.01
_RANGES: dict[tuple[bool, bool], Range] = {
    (False, False): "finite",
    (False, True): "above",
    (True, False): "below",
    (True, True): "whole line",
}


def _infinity(limit: Any) -> float:
    """The sign of a limit that is infinite whatever the parameters; otherwise 0."""
    node = number(limit)
    return float(np.sign(node.attr)) if node.is_constant and np.isinf(node.attr) else 0.0


def _integral(
    caller: str, function: Callable[[Any], Any], a: Any, b: Any, epsrel: float, points: Any = None
) -> tuple:
    """The integral and an estimate of its error, as nodes."""
    is_vector = caller == "quad_vec"
    closure = trace_callback(lambda x: [real(function(x)) if is_vector else number(function(x))], ())
    tolerance = float(np.clip(_MARGIN * epsrel, _TIGHTEST, _LOOSEST)) if epsrel > 0 else _LOOSEST

    def between(a: Any, b: Any) -> list[Array]:
        low, high = _infinity(a), _infinity(b)
        if low > high:
            value, error = between(b, a)
            return [-value, error]
        if low == high != 0:
            raise ValueError("both limits are the same infinity")
        method = Quadrature(caller, _RANGES[bool(low), bool(high)], tolerance, is_vector)
        return [
            Symbolic(x) for x in run(method, closure, number(0.0 if low else a), number(0.0 if high else b))
        ]

    edges = [a, b]
    if points is not None and real(points).size:
        if _infinity(a) or _infinity(b):
            raise ValueError("points= needs finite limits")
        guard_any(real(a) > b)
        edges[1:1] = np.clip(np.sort(real(points)), a, b)
    values, errors = zip(*[between(*pair) for pair in pairwise(edges)])
    return tuple(Symbolic(sum(parts[1:], parts[0]).node, python=not is_vector) for parts in (values, errors))


@rule(integrate.quad, calls_back=True)
def quad(
    func: Any, a: Any, b: Any, args: Any = (), full_output: Any = 0, epsabs: Any = 1.49e-8,
    epsrel: Any = 1.49e-8, limit: int = 50, points: Any = None, weight: Any = None,
    complex_func: bool = False, **weighting: Any,
) -> tuple:  # fmt: skip
    refuse_options("quad", full_output=full_output, weight=weight, complex_func=complex_func)
    return _integral("quad", as_function(func, args), a, b, epsrel, points)


@rule(integrate.quad_vec, calls_back=True)
def quad_vec(
    f: Any, a: Any, b: Any, epsabs: Any = 1e-200, epsrel: Any = 1e-8, norm: Any = "2", cache_size: Any = 1e8,
    limit: int = 10000, workers: Any = 1, points: Any = None, quadrature: Any = None,
    full_output: bool = False, *, args: Any = (),
) -> tuple:  # fmt: skip
    refuse_options("quad_vec", full_output=full_output)
    return _integral("quad_vec", as_function(f, args), a, b, epsrel, points)


def _nested(
    caller: str, function: Callable[..., Any], limits: list[Any], epsrel: float, *outer: Any
) -> tuple:
    """The limits come in pairs, outermost first. Each is a number, or a function of the outer variables."""
    a, b = (as_function(limit)(*outer) if callable(limit) else limit for limit in limits[:2])

    def inner(x: Array) -> Any:
        return (
            _nested(caller, function, limits[2:], epsrel, *outer, x)[0]
            if limits[2:]
            else function(x, *outer[::-1])
        )

    return _integral(caller, inner, a, b, epsrel)


@rule(integrate.dblquad, calls_back=True)
def dblquad(
    func: Any,
    a: Any,
    b: Any,
    gfun: Any,
    hfun: Any,
    args: Any = (),
    epsabs: Any = 1.49e-8,
    epsrel: Any = 1.49e-8,
) -> tuple:
    return _nested("dblquad", as_function(func, tuple(args)), [a, b, gfun, hfun], epsrel)
