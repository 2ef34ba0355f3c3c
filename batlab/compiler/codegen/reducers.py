"""Reductions that stay in registers for the length of a loop."""

import operator
from collections.abc import Callable, Sequence

import numpy as np

from batlab.compiler.llvm import functions as f
from batlab.compiler.llvm.writer import Function, Value, select

_MODERATE = [int(np.float64(bound).view(np.int64)) for bound in (1e-300, 1e300)]


def _halves(value: Value) -> list[Value]:
    half = value.lanes // 2
    if half == 1:
        return [value.lane(0), value.lane(1)]
    masks = [", ".join(f"i32 {lane}" for lane in range(start, start + half)) for start in (0, half)]
    shuffles = [f"shufflevector {value}, {value.type} poison, <{half} x i32> <{mask}>" for mask in masks]
    return [value.code.pure(shuffle, value.kind, half) for shuffle in shuffles]


class Reducer:
    """`combine` makes two partial results one, and idle lanes contribute `neutral`."""

    def __init__(self, combine: Callable[[Value, Value], Value], neutral: float) -> None:
        self.combine, self.neutral = combine, neutral

    def _narrowed(self, value: Value, lanes: int) -> Value:
        while value.lanes > lanes:
            value = self.combine(*_halves(value))
        return value

    def start(self, code: Function, lanes: int) -> list[Value]:
        return [code.constant(self.neutral, lanes=min(lanes, 8))]

    def update(self, state: Sequence[Value], value: Value) -> list[Value]:
        return [self.combine(state[0], self._narrowed(value, state[0].lanes))]

    def finish(self, state: Sequence[Value]) -> Value:
        return self._narrowed(state[0], 1)


class LogOfProduct(Reducer):
    """Multiplies mantissas and adds exponents. Values near the ends of the range take a real logarithm."""

    def start(self, code: Function, lanes: int) -> list[Value]:
        mantissa, others = code.constant(1.0, lanes=lanes), code.constant(0.0, lanes=lanes)
        return [mantissa, code.constant(0, "i64", lanes), others]

    def update(self, state: Sequence[Value], value: Value) -> list[Value]:
        mantissa, exponent, others = state
        extreme = value.bits() - _MODERATE[0] > _MODERATE[1] - _MODERATE[0]
        value, others = value.code.rarely(
            extreme.any(),
            lambda: [select(extreme, 1.0, value), others + f.log(select(extreme, value, 1.0))],
            value,
            others,
        )
        product = (mantissa * value).bits()
        mantissa = ((product & f.MANTISSA_MASK) | f.EXPONENT_BIAS << 52).from_bits()
        return [mantissa, exponent + (product >> 52) - f.EXPONENT_BIAS, others]

    def finish(self, state: Sequence[Value]) -> Value:
        mantissa, exponent, others = state
        return SUM.finish([f.log_of_normal(mantissa) + exponent.cast("sitofp", "double") * f.LN2 + others])


SUM, MAXIMUM = Reducer(operator.add, 0.0), Reducer(f.maximum, -np.inf)
SUM_OF_LOGS = LogOfProduct(operator.add, 1.0)
