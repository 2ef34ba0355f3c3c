"""One step's work done for all steps at once, on arrays with a first axis for the step."""

from collections.abc import Callable, Sequence

import numpy as np

from batlab.compiler.ir.graph import Node, constant
from batlab.compiler.primitives.elementary import add
from batlab.compiler.primitives.elementwise import Elementwise, apply
from batlab.compiler.primitives.products import matmul
from batlab.compiler.primitives.reductions import Reduction
from batlab.compiler.primitives.scattering import take
from batlab.compiler.primitives.shaping import (
    broadcast_to,
    concatenate,
    gather,
    positions,
    reshape,
    transpose,
)

# For each argument of a node, its values at all steps; None if it is the same at each.
Stacks = Sequence[Node | None]


def _padded(stack: Node, dimensions: int) -> Node:
    """With axes of length 1 after the first, so that each step's value has this many."""
    return reshape(stack, (stack.shape[0], *[1] * (dimensions + 1 - len(stack.shape)), *stack.shape[1:]))


def _starts(steps: int, size: int, dimensions: int) -> np.ndarray:
    return (np.arange(steps) * size).reshape(-1, *[1] * dimensions)


def _elementwise(node: Node, stacks: Stacks, steps: int) -> Node:
    args = [_padded(stack, len(node.shape)) if stack else arg for arg, stack in zip(node.args, stacks)]
    return broadcast_to(node.primitive(*args), (steps, *node.shape))  # type: ignore[operator]


def _reduction(node: Node, stacks: Stacks, steps: int) -> Node:
    return node.primitive(stacks[0], [axis + 1 for axis in node.attr])  # type: ignore[operator]


def _reshape(node: Node, stacks: Sequence[Node], steps: int) -> Node:
    return reshape(stacks[0], (steps, *node.shape))


def _gather(node: Node, stacks: Sequence[Node], steps: int) -> Node:
    return gather(stacks[0], _starts(steps, node.args[0].size, len(node.shape)) + node.attr)


def _concatenate(node: Node, stacks: Stacks, steps: int) -> Node:
    pieces = [stack or arg for arg, stack in zip(node.args, stacks)]
    starts = np.cumsum([0, *(piece.size for piece in pieces)])
    columns = [
        np.broadcast_to(start + positions(piece).reshape(-1, arg.size), (steps, arg.size))
        for arg, piece, start in zip(node.args, pieces, starts)
    ]
    return gather(concatenate(pieces), np.hstack(columns))


def _take(node: Node, stacks: Stacks, steps: int) -> Node:
    (table, index), (tables, indices) = node.args, stacks
    if tables is None:
        return take(table, indices or index)
    inside = apply(
        "minimum",
        apply("maximum", apply("nan_to_zero", indices or index), constant(0.0)),
        constant(table.size - 1),
    )
    return take(tables, add(inside, constant(_starts(steps, table.size, len(node.shape)))))


def _matmul(node: Node, stacks: Stacks, steps: int) -> Node:
    (a, b), (left, right) = node.args, stacks
    return matmul(left, b) if left else matmul(right or b, transpose(a))


def rule_for(node: Node, varies: Sequence[bool]) -> Callable[..., Node] | None:
    """The function from `node`, its arguments' stacks and the number of steps to its own stack, if any."""
    if isinstance(node.primitive, Elementwise):
        return _elementwise
    if isinstance(node.primitive, Reduction):
        return _reduction
    if node.primitive is matmul:  # a fixed matrix with a vector for each step
        return _matmul if [len(arg.shape) == 1 for arg in node.args] == list(varies) else None
    return _RULES.get(node.op)


_RULES: dict[str, Callable[..., Node]] = {
    "reshape": _reshape,
    "gather": _gather,
    "concatenate": _concatenate,
    "take": _take,
}


def extend_stacks(stacks: dict[bytes, Node], order: Sequence[Node], steps: int) -> None:
    """Add the stack of each of these nodes, all of which have a rule and an argument with a stack."""
    for node in order:
        if node.key not in stacks:
            given = [stacks.get(arg.key) for arg in node.args]
            rule = rule_for(node, [stack is not None for stack in given])
            assert rule is not None
            stacks[node.key] = rule(node, given, steps)
