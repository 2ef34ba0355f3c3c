"""Arithmetic, comparisons and the elementary functions."""

import operator
from typing import Any

import numpy as np

from batlab.compiler.codegen import functions as f
from batlab.compiler.codegen.calls import intrinsic, libm
from batlab.compiler.codegen.ir import fma, select
from batlab.compiler.primitives.entry import Operation, Partial


def _unary(name: str, partial: Partial, code: Any, reference: Any = None) -> Operation:
    return Operation(name, (partial,), code, reference)


def _step(name: str, code: Any, arity: int = 2) -> Operation:
    return Operation(name, (None,) * arity, code, jumps=True)


def _one(m: Any, *values: Any) -> float:
    return 1.0


def _minus_one(m: Any, *values: Any) -> float:
    return -1.0


def _expit(x: np.ndarray) -> np.ndarray:
    small = np.exp(-np.abs(x))
    return np.where(x >= 0, 1.0, small) / (1 + small)


ENTRIES = (
    Operation("add", (_one, _one), operator.add),
    Operation("subtract", (_one, _minus_one), operator.sub),
    Operation("multiply", (lambda m, y, a, b: b, lambda m, y, a, b: a), operator.mul),
    Operation("divide", (lambda m, y, a, b: 1 / b, lambda m, y, a, b: (-1, y, 1 / b)), operator.truediv),
    Operation("power", (lambda m, y, a, b: (b, a ** (b - 1)), lambda m, y, a, b: (y, m.log(a))), f.power),
    # These two appear only after differentiation.
    Operation("divide_by_few", (None, None), f.divide_by_few, np.divide),
    Operation("multiply_add", (None, None, None), fma, lambda a, b, c: a * b + c),
    _unary("negative", _minus_one, operator.neg),
    _unary("square", lambda m, y, x: (2, x), lambda x: x * x),
    _unary("sqrt", lambda m, y, x: (0.5, 1 / y), intrinsic("sqrt")),
    _unary("cbrt", lambda m, y, x: (1 / 3, 1 / (y * y)), libm("cbrt")),
    _unary("absolute", lambda m, y, x: m.sign(x), abs),
    Operation(
        "copysign", (lambda m, y, a, b: m.sign(a) * m.sign(y), None), intrinsic("copysign"), jumps=True
    ),
    Operation("maximum", (lambda m, y, a, b: m.less_equal(b, a), lambda m, y, a, b: m.less(a, b)), f.maximum),
    Operation("minimum", (lambda m, y, a, b: m.less_equal(a, b), lambda m, y, a, b: m.less(b, a)), f.minimum),
    Operation(
        "where",
        (None, lambda m, y, c, a, b: m.not_equal(c, 0), lambda m, y, c, a, b: m.equal(c, 0)),
        select,
        lambda c, a, b: np.where(c != 0, a, b),
    ),
    Operation("fmod", (_one, lambda m, y, a, b: (-1, m.rint((a - y) / b))), libm("fmod"), jumps=True),
    Operation("remainder", (_one, lambda m, y, a, b: (-1, m.rint((a - y) / b))), f.remainder, jumps=True),
    # Stated continuous by whoever builds it, as a sorted array or an interpolation is.
    Operation("seamless", (_one,), lambda x: x, lambda x: x),
    _step("less", operator.lt),
    _step("less_equal", operator.le),
    _step("greater", operator.gt),
    _step("greater_equal", operator.ge),
    _step("equal", lambda a, b: a.equal(b)),
    _step("not_equal", lambda a, b: ~a.equal(b)),
    _step("logical_and", lambda a, b: a.truth() & b.truth()),
    _step("logical_or", lambda a, b: a.truth() | b.truth()),
    _step("logical_xor", lambda a, b: a.truth() ^ b.truth()),
    _step("logical_not", lambda x: ~x.truth(), 1),
    _step("isnan", lambda x: ~x.equal(x), 1),
    _step("isinf", lambda x: abs(x).equal(np.inf), 1),
    _step("isfinite", lambda x: abs(x) < np.inf, 1),
    _step("sign", lambda x: select(x > 0, 1.0, select(x < 0, -1.0, abs(x))), 1),
    _step("floor", intrinsic("floor"), 1),
    _step("ceil", intrinsic("ceil"), 1),
    _step("trunc", intrinsic("trunc"), 1),
    _step("rint", intrinsic("rint"), 1),
    Operation("nan_to_zero", (_one,), lambda x: select(x.equal(x), x, 0.0), lambda x: np.where(x == x, x, 0)),
    _unary("exp", lambda m, y, x: y, f.exp),
    _unary("expm1", lambda m, y, x: m.exp(x), f.expm1),
    _unary("log", lambda m, y, x: 1 / x, f.log),
    _unary("log1p", lambda m, y, x: 1 / (x + 1), f.log1p),
    _unary("softplus", lambda m, y, x: m.expit(x), f.softplus, lambda x: np.logaddexp(0, x)),
    _unary("expit", lambda m, y, x: (y, m.expit(-x)), f.expit, _expit),
    Operation(
        "logaddexp", (lambda m, y, a, b: m.expit(a - b), lambda m, y, a, b: m.expit(-(a - b))), f.logaddexp
    ),
    _unary("sin", lambda m, y, x: m.cos(x), f.sin),
    _unary("cos", lambda m, y, x: (-1, m.sin(x)), f.cos),
    _unary("tan", lambda m, y, x: 1 + y * y, lambda x: f.sin(x) / f.cos(x)),
    _unary("arcsin", lambda m, y, x: 1 / m.sqrt(1 - x * x), libm("asin")),
    _unary("arccos", lambda m, y, x: -1 / m.sqrt(1 - x * x), libm("acos")),
    _unary("arctan", lambda m, y, x: 1 / (1 + x * x), libm("atan")),
    Operation(
        "arctan2",
        (lambda m, y, a, b: (b, 1 / (a * a + b * b)), lambda m, y, a, b: (-1, a, 1 / (a * a + b * b))),
        libm("atan2"),
    ),
    Operation("hypot", (lambda m, y, a, b: (a, 1 / y), lambda m, y, a, b: (b, 1 / y)), libm("hypot")),
    _unary("sinh", lambda m, y, x: m.cosh(x), libm("sinh")),
    _unary("cosh", lambda m, y, x: m.sinh(x), libm("cosh")),
    _unary("tanh", lambda m, y, x: 1 - y * y, f.tanh),
    _unary("arcsinh", lambda m, y, x: 1 / m.hypot(x, 1), libm("asinh")),
    _unary("arccosh", lambda m, y, x: 1 / m.sqrt(x * x - 1), libm("acosh")),
    _unary("arctanh", lambda m, y, x: 1 / (1 - x * x), libm("atanh")),
)
