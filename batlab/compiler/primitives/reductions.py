"""Sums and maxima over axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from batlab.compiler.codegen.reducers import MAXIMUM, SUM, SUM_OF_LOGS, Reducer
from batlab.compiler.codegen.schedule import Schedule, Write
from batlab.compiler.ir.graph import Node, Primitive, constant
from batlab.compiler.primitives.elementary import add, divide, multiply
from batlab.compiler.primitives.elementwise import apply
from batlab.compiler.primitives.shaping import broadcast_to, reshape

_FEWEST_LOGS_TO_MULTIPLY = 24
_DEEPEST_LOG_TERM = 8
_NO_TERM = constant(0.0)


class Reduction(Primitive):
    reducer: Reducer
    start = 0.0

    def __call__(self, x: Node, axes: Sequence[int] | int | None = None) -> Node:
        """Over `axes`, which are dropped; over all of them by default."""
        every = range(len(x.shape))
        chosen = tuple(every if axes is None else sorted(normalize_axis_tuple(axes, len(x.shape))))
        shape = tuple(x.shape[axis] for axis in every if axis not in chosen)
        if self.start and any(x.shape[axis] == 0 for axis in chosen):
            raise ValueError("zero-size array to reduction operation maximum which has no identity")
        if not x.size:
            return constant(np.zeros(shape))
        if all(x.shape[axis] == 1 for axis in chosen):
            return reshape(x, shape)
        return self.node((x,), shape, chosen)

    def plan(self, node: Node, schedule: Schedule) -> int:
        x, place = node.args[0], schedule.allocate(node, self.start)
        return schedule.write(Write(x, place.broadcast(_kept_shape(node), x.shape), self.reducer))


def _kept_shape(node: Node) -> tuple[int, ...]:
    """The result's shape with the reduced axes left in."""
    return tuple(1 if axis in node.attr else length for axis, length in enumerate(node.args[0].shape))


class Sum(Reduction):
    linear = moves_only = keeps_uniform = unrolls = True
    reducer = SUM

    def value(self, node: Node, *args: Any) -> Any:
        return args[0].sum(axis=node.attr)

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        return reshape(g, _kept_shape(node))

    def lower(self, node: Node, exact: bool) -> Node:
        """A sum of logarithms is the logarithm of a product, which costs a fifth as much."""
        whole = node.args[0]
        if node.shape or whole.size < _FEWEST_LOGS_TO_MULTIPLY:
            return node
        logs, rest = _split_logs(whole, _DEEPEST_LOG_TERM)
        if logs is _NO_TERM:
            return node
        return logs if rest is _NO_TERM else add(logs, self(broadcast_to(rest, whole.shape)))


class Maximum(Reduction):
    """Ties share the derivative equally."""

    reducer, start = MAXIMUM, -np.inf

    def value(self, node: Node, *args: Any) -> Any:
        return args[0].max(axis=node.attr)

    def _is_top(self, node: Node) -> Node:
        return apply("equal", node.args[0], reshape(node, _kept_shape(node)))

    def forward(self, node: Node, t: Node, position: int) -> Node:
        at_top = apply("where", self._is_top(node), t, constant(0.0))
        return divide(reduce_sum(at_top, node.attr), reduce_sum(self._is_top(node), node.attr))

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        share = divide(g, reduce_sum(self._is_top(node), node.attr))
        return multiply(self._is_top(node), reshape(share, _kept_shape(node)))


class SumOfLogs(Reduction):
    """Only lowering makes it, over all axes of an array, so it needs no derivative."""

    reducer = SUM_OF_LOGS

    def value(self, node: Node, *args: Any) -> Any:
        return np.log(args[0]).sum()


reduce_sum, reduce_max, sum_of_logs = Sum("sum"), Maximum("max"), SumOfLogs("sum_of_logs")


def _split_logs(node: Node, depth: int) -> tuple[Node, Node]:
    """The total of the terms of `node` that are logarithms, and its other terms, not yet summed."""
    if node.op == "log":
        return sum_of_logs(node.args[0]), _NO_TERM
    scaled = node.op == "multiply" and any(not arg.shape for arg in node.args)
    if not depth or not (scaled or node.op in ("add", "subtract", "negative")):
        return _NO_TERM, node
    halves = [_split_logs(x, depth - 1) if x.shape == node.shape else (_NO_TERM, x) for x in node.args]
    logs, rests = zip(*halves)
    if all(part is _NO_TERM for part in logs):
        return _NO_TERM, node
    if scaled:
        factor, inner = (node.args[0], 1) if node.args[1].shape else (node.args[1], 0)
        rest = rests[inner]
        return multiply(factor, logs[inner]), rest if rest is _NO_TERM else multiply(factor, rest)
    return apply(node.op, *logs), _NO_TERM if set(rests) == {_NO_TERM} else apply(node.op, *rests)
