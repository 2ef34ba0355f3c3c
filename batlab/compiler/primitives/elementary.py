"""Arithmetic, comparisons and the elementary functions."""

import operator
from typing import Any

import numpy as np

from batlab.compiler.ir.graph import Node, constant
from batlab.compiler.llvm import functions as f
from batlab.compiler.llvm.calls import intrinsic, libm
from batlab.compiler.llvm.writer import fma, select
from batlab.compiler.primitives.elementwise import Elementwise, Partial, Term, apply

_LARGEST_UNROLLED_POWER = 16
_FORBIDDEN = -1e9
HEADROOM = 2.0**44  # a reciprocal that is smaller by this factor stays finite down to 3e-322


def _unary(name: str, partial: Partial, code: Any, reference: Any = None) -> Elementwise:
    return Elementwise(name, (partial,), code, reference)


def _steep(name: str, partial: Partial, code: Any) -> Elementwise:
    return Elementwise(name, (partial,), code, steep=True)


def _reciprocal(x: Term) -> tuple[Any, ...]:
    """1 / x, as factors that do not overflow when x is subnormal."""
    terms = x.node.args if x.node.op == "add" else (x.node,)
    is_clear_of_zero = any(term.is_constant and np.all(np.abs(term.attr) > 1e-200) for term in terms)
    return (1 / x,) if is_clear_of_zero else (HEADROOM, 1 / HEADROOM / x)


def _step(name: str, code: Any, arity: int = 2) -> Elementwise:
    return Elementwise(name, (None,) * arity, code, jumps=True)


class Arithmetic(Elementwise):
    """Adding or subtracting 0, and multiplying or dividing by 1, change nothing."""

    def simplified(self, *args: Node) -> Node | None:
        (a, b), neutral = args, float(self.code in (operator.mul, operator.truediv))
        if b.equals(neutral):
            return a
        return b if a.equals(neutral) and self.code in (operator.add, operator.mul) else None


class Divide(Arithmetic):
    def lower(self, node: Node, exact: bool) -> Node:
        dividend, divisor = node.args
        if exact or node.size == 1:
            return node
        if divisor.is_constant:
            moderate = np.all((np.abs(divisor.attr) > 1e-300) & (np.abs(divisor.attr) < 1e300))
            return multiply(dividend, divide(constant(1.0), divisor)) if moderate else node
        return apply("divide_by_few", dividend, divisor) if divisor.size < node.size else node


class Negative(Elementwise):
    def simplified(self, *args: Node) -> Node | None:
        return args[0].args[0] if args[0].primitive is self else None


class LogicalAnd(Elementwise):
    def simplified(self, *args: Node) -> Node | None:
        never = any(arg.is_constant and not arg.attr.any() for arg in args)
        return constant(np.zeros(np.broadcast_shapes(*[arg.shape for arg in args]))) if never else None


class Power(Elementwise):
    def simplified(self, *args: Node) -> Node | None:
        base, exponent = args
        if base.is_constant and not exponent.is_constant and base.size > 1:  # the logarithm folds
            regular = np.all((base.attr > 0) & (base.attr < np.inf) & (base.attr != 1))
            return apply("exp", multiply(exponent, apply("log", base))) if regular else None
        if base.is_constant or not exponent.is_constant or exponent.size != 1:
            return None
        number = exponent.attr.item()
        if abs(number) == 0.5:
            positive = apply("sqrt", base)
        elif 1 <= abs(number) <= _LARGEST_UNROLLED_POWER and number.is_integer():
            positive = _by_squaring(base, int(abs(number)))
        else:
            return None
        return positive if number > 0 else divide(constant(1.0), positive)


def _by_squaring(base: Node, exponent: int) -> Node:
    if exponent == 1:
        return base
    even = apply("square", _by_squaring(base, exponent // 2))
    return multiply(even, base) if exponent % 2 else even


class Where(Elementwise):
    def simplified(self, *args: Node) -> Node | None:
        condition, yes, no = args
        if condition.is_constant:
            return yes if condition.attr.all() else None if condition.attr.any() else no
        return no if yes.key == no.key else None

    def may_jump(self, node: Node, jumping: set[bytes]) -> bool:
        """A step to an infinity or NaN does not count, nor does one to a constant that stands for -inf."""
        constants = [side.attr for side in node.args[1:] if side.is_constant]
        to_infinity = any(np.all(~np.isfinite(side) | (side <= _FORBIDDEN)) for side in constants)
        return any(arg.key in jumping for arg in node.args[to_infinity:])


class Seamless(Elementwise):
    """Stated continuous by whoever builds it, as a sorted array or an interpolation is."""

    def may_jump(self, node: Node, jumping: set[bytes]) -> bool:
        return False

    def lower(self, node: Node, exact: bool) -> Node:
        return node.args[0]


add = Arithmetic("add", (1, 1), operator.add)
subtract = Arithmetic("subtract", (1, -1), operator.sub)
multiply = Arithmetic("multiply", (lambda m, y, a, b: b, lambda m, y, a, b: a), operator.mul)
divide = Divide(
    "divide",
    (lambda m, y, a, b: _reciprocal(b), lambda m, y, a, b: (-1, y, *_reciprocal(b))),
    operator.truediv,
)
Power("power", (lambda m, y, a, b: (b, a ** (b - 1)), lambda m, y, a, b: (y, m.log(a))), f.power, steep=True)
# Lowering makes this one, after any differentiation.
Elementwise("divide_by_few", (None,) * 2, f.divide_by_few, np.divide)
Elementwise(
    "multiply_add", (lambda m, y, a, b, c: b, lambda m, y, a, b, c: a, 1), fma, lambda a, b, c: a * b + c
)
negative = Negative("negative", (-1,), operator.neg)
_unary("square", lambda m, y, x: (2, x), lambda x: x * x)
_steep("sqrt", lambda m, y, x: (0.5, 1 / y), intrinsic("sqrt"))
_steep("cbrt", lambda m, y, x: (1 / 3, 1 / (y * y)), libm("cbrt"))
_unary("absolute", lambda m, y, x: m.sign(x), abs)
Elementwise("copysign", (lambda m, y, a, b: m.sign(a) * m.sign(y), None), intrinsic("copysign"), jumps=True)
Elementwise("maximum", (lambda m, y, a, b: m.less_equal(b, a), lambda m, y, a, b: m.less(a, b)), f.maximum)
Elementwise("minimum", (lambda m, y, a, b: m.less_equal(a, b), lambda m, y, a, b: m.less(b, a)), f.minimum)
where = Where(
    "where",
    (None, lambda m, y, c, a, b: m.not_equal(c, 0), lambda m, y, c, a, b: m.equal(c, 0)),
    select,
    lambda c, a, b: np.where(c != 0, a, b),
)
Elementwise("fmod", (1, lambda m, y, a, b: (-1, m.rint((a - y) / b))), libm("fmod"), jumps=True)
Elementwise("remainder", (1, lambda m, y, a, b: (-1, m.rint((a - y) / b))), f.remainder, jumps=True)
# A value that cancels out of the result, such as the shift in logsumexp, and so needs no derivative.
Elementwise("steady", (None,), lambda x: x, lambda x: x)
Seamless("seamless", (1,), lambda x: x, lambda x: x)
_step("less", operator.lt)
_step("less_equal", operator.le)
_step("greater", operator.gt)
_step("greater_equal", operator.ge)
_step("equal", lambda a, b: a.equal(b))
_step("not_equal", lambda a, b: ~a.equal(b))
LogicalAnd("logical_and", (None, None), lambda a, b: a.truth() & b.truth(), jumps=True)
_step("logical_or", lambda a, b: a.truth() | b.truth())
_step("logical_xor", lambda a, b: a.truth() ^ b.truth())
_step("logical_not", lambda x: ~x.truth(), 1)
_step("isnan", lambda x: ~x.equal(x), 1)
_step("isinf", lambda x: abs(x).equal(np.inf), 1)
_step("isfinite", lambda x: abs(x) < np.inf, 1)
_step("sign", f.sign, 1)
_step("floor", intrinsic("floor"), 1)
_step("ceil", intrinsic("ceil"), 1)
_step("trunc", intrinsic("trunc"), 1)
_step("rint", intrinsic("rint"), 1)
nan_to_zero = Elementwise(
    "nan_to_zero", (1,), lambda x: select(x.equal(x), x, 0.0), lambda x: np.where(x == x, x, 0)
)
finite_or_zero = Elementwise(
    "finite_or_zero",
    (lambda m, y, x: m.isfinite(x),),
    lambda x: select(abs(x) < np.inf, x, 0.0),
    lambda x: np.where(np.isfinite(x), x, 0),
)
_unary("exp", lambda m, y, x: y, f.exp)
_unary("expm1", lambda m, y, x: m.exp(x), f.expm1)
_unary("log", lambda m, y, x: _reciprocal(x), f.log)
_unary("log1p", lambda m, y, x: 1 / (x + 1), f.log1p)
_unary("softplus", lambda m, y, x: m.expit(x), f.softplus, lambda x: np.logaddexp(0, x))
_unary("expit", lambda m, y, x: (y, m.expit(-x)), f.expit)
Elementwise(
    "logaddexp", (lambda m, y, a, b: m.expit(a - b), lambda m, y, a, b: m.expit(-(a - b))), f.logaddexp
)
_unary("sin", lambda m, y, x: m.cos(x), f.sin)
_unary("cos", lambda m, y, x: (-1, m.sin(x)), f.cos)
_unary("tan", lambda m, y, x: 1 + y * y, lambda x: f.sin(x) / f.cos(x))
arcsin = _steep("arcsin", lambda m, y, x: 1 / m.sqrt(1 - x * x), libm("asin"))
arccos = _steep("arccos", lambda m, y, x: -1 / m.sqrt(1 - x * x), libm("acos"))
_unary("arctan", lambda m, y, x: 1 / (1 + x * x), libm("atan"))
Elementwise(
    "arctan2",
    (lambda m, y, a, b: (b, 1 / (a * a + b * b)), lambda m, y, a, b: (-1, a, 1 / (a * a + b * b))),
    libm("atan2"),
)
Elementwise("hypot", (lambda m, y, a, b: (a, 1 / y), lambda m, y, a, b: (b, 1 / y)), libm("hypot"))
_unary("sinh", lambda m, y, x: m.cosh(x), libm("sinh"))
_unary("cosh", lambda m, y, x: m.sinh(x), libm("cosh"))
_unary("tanh", lambda m, y, x: 1 - y * y, f.tanh)
_unary("arcsinh", lambda m, y, x: 1 / m.hypot(x, 1), libm("asinh"))
arccosh = _steep("arccosh", lambda m, y, x: 1 / m.sqrt(x * x - 1), libm("acosh"))
_unary("arctanh", lambda m, y, x: 1 / (1 - x * x), libm("atanh"))
for _operation in (subtract, arcsin, arccos, arccosh):  # the last three take a difference from 1
    _operation.cancels = True
