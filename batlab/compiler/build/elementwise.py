"""Element-wise nodes."""

import numpy as np

from batlab.compiler.build.leaves import constant, make
from batlab.compiler.ir.graph import Node
from batlab.compiler.primitives import OPERATIONS

_LARGEST_UNROLLED_POWER = 16


def apply(name: str, *args: Node) -> Node:
    """The element-wise operation of that name, with NumPy's broadcasting."""
    if len(args) != OPERATIONS[name].arity:
        raise TypeError(f"{name} takes {OPERATIONS[name].arity} arguments, not {len(args)}")
    shape = args[0].shape
    for arg in args:
        if arg.shape != shape and arg.shape:
            shape = np.broadcast_shapes(shape, arg.shape) if shape else arg.shape
    simpler = _simplified(name, args)
    if simpler is not None and simpler.shape == shape:
        return simpler
    return make(name, args, shape)


def _simplified(name: str, args: tuple[Node, ...]) -> Node | None:
    """Only identities that also hold at infinities and NaN: x * 0 is not among them."""
    first, last = args[0], args[-1]
    if name in ("add", "multiply"):
        neutral = float(name == "multiply")
        return first if last.equals(neutral) else last if first.equals(neutral) else None
    if (name == "subtract" and last.equals(0)) or (name == "divide" and last.equals(1)):
        return first
    if name == "negative" and first.op == "negative":
        return first.args[0]
    if name == "where" and first.is_constant:
        return args[1] if first.attr.all() else None if first.attr.any() else last
    if name == "where" and args[1].key == last.key:
        return last
    if name == "power" and first.is_constant != last.is_constant:
        return _simplified_power(first, last)
    return None


def _simplified_power(base: Node, exponent: Node) -> Node | None:
    if base.is_constant:
        regular = np.all((base.attr > 0) & (base.attr < np.inf) & (base.attr != 1))
        if regular and base.size > 1:  # the logarithm folds
            return apply("exp", apply("multiply", exponent, apply("log", base)))
        return None
    if exponent.size != 1:
        return None
    number = exponent.attr.item()
    if abs(number) == 0.5:
        positive = apply("sqrt", base)
    elif 1 <= abs(number) <= _LARGEST_UNROLLED_POWER and number.is_integer():
        positive = _by_squaring(base, int(abs(number)))
    else:
        return None
    return positive if number > 0 else apply("divide", constant(1.0), positive)


def _by_squaring(base: Node, exponent: int) -> Node:
    if exponent == 1:
        return base
    even = apply("square", _by_squaring(base, exponent // 2))
    return apply("multiply", even, base) if exponent % 2 else even
