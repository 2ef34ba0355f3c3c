"""A graph applied to many rows at once, so that the rows fill the lanes of the processor.

`batching` has the rules for single operations. This adds those for loops and calls.
"""

from collections.abc import Callable, Sequence

import numpy as np

from batlab.compiler.control.batching import rule_for
from batlab.compiler.control.call import call
from batlab.compiler.control.scan import scan
from batlab.compiler.control.solved import solved
from batlab.compiler.control.tape import rows
from batlab.compiler.control.while_loop import while_loop
from batlab.compiler.ir.graph import Node, walk
from batlab.compiler.ir.subgraph import Compound, Subgraph, output, placeholders, substitute
from batlab.compiler.primitives.elementary import multiply, where
from batlab.compiler.primitives.elementwise import apply
from batlab.compiler.primitives.products import matmul
from batlab.compiler.primitives.reductions import reduce_max, reduce_sum
from batlab.compiler.primitives.scattering import scatter
from batlab.compiler.primitives.shaping import broadcast_to, reshape

Nodes = Sequence[Node]

_LARGEST_ARRAY = 1 << 20  # beyond this, one row at a time stays in the cache


class _NoRule(Exception):
    """The rows cannot run side by side."""


def mapped(function: Callable[..., Nodes], *arrays: Node) -> list[Node]:
    """The stacked results of `function` on each row of the arrays. It is called once."""
    inputs = placeholders([array.shape[1:] for array in arrays])
    return over_rows(function(*inputs), inputs, arrays)


def over_rows(outputs: Nodes, inputs: Nodes, arrays: Nodes, in_lanes: bool = True) -> list[Node]:
    """The stacked outputs, as the inputs take each row of the arrays: side by side, or else in a loop."""
    if in_lanes:
        try:
            return _Vectoriser(arrays[0].shape[0]).apply(outputs, inputs, arrays)
        except _NoRule:
            pass
    return scan(lambda _, given: ([], substitute(outputs, inputs, given)), [], arrays)[1]


class _Vectoriser:
    """Gives a first axis of this length to all that depends on the inputs."""

    def __init__(self, length: int) -> None:
        self.length = length

    def apply(self, outputs: Nodes, inputs: Nodes, arrays: Nodes) -> list[Node]:
        stacks = {node.key: array for node, array in zip(inputs, arrays, strict=True)}
        several: dict[bytes, list[Node]] = {}
        for node in walk(outputs, known=stacks):
            if node.primitive is output:
                if node.args[0].key in several:
                    if node.attr >= len(several[node.args[0].key]):
                        raise _NoRule  # a tape
                    stacks[node.key] = several[node.args[0].key][node.attr]
            elif any(arg.key in stacks for arg in node.args):
                if node.size * self.length > _LARGEST_ARRAY:
                    raise _NoRule
                args = [stacks.get(arg.key, arg) for arg in node.args]
                if isinstance(node.primitive, Compound):
                    several[node.key] = self._compound(node, args)
                else:
                    stacks[node.key] = self._simple(node, args)
        return [self._stacked(stacks.get(node.key, node), node) for node in outputs]

    def _stacked(self, new: Node, old: Node) -> Node:
        """`new` with the first axis, if it does not have it yet."""
        return broadcast_to(new, (self.length, *old.shape))

    def _simple(self, node: Node, args: list[Node]) -> Node:
        primitive, shape = node.primitive, (self.length, *node.shape)
        if primitive is solved:
            return solved.node((self._stacked(args[0], node), *args[1:]), shape, node.attr)
        if primitive is matmul:
            return self._product(node, args)
        if primitive is scatter:
            starts = np.arange(self.length) * node.size
            indices = [np.add.outer(starts, index) for index in node.attr]
            pieces = list(zip(map(self._stacked, args, node.args), indices))
            return reshape(scatter(pieces, self.length * node.size), shape)
        stacks = [None if new.shape == old.shape else new for new, old in zip(args, node.args)]
        if rule := rule_for(node, [stack is not None for stack in stacks]):
            return rule(node, stacks, self.length)
        raise _NoRule

    def _product(self, node: Node, args: list[Node]) -> Node:
        (a, b), inner = node.args, node.args[1].shape[0]
        if self.length * node.size * inner > _LARGEST_ARRAY:
            raise _NoRule
        left = reshape(args[0], (-1, a.size // inner, inner, 1))
        right = reshape(args[1], (-1, 1, inner, b.size // inner))
        return reshape(reduce_sum(multiply(left, right), 2), (self.length, *node.shape))

    def _inside(self, body: Subgraph, args: Nodes, wanted: int | None = None) -> list[Node]:
        """The first outputs of a sub-graph, on arguments of which some are stacks."""
        inputs = [
            x if x.shape == own.shape else placeholders([own.shape])[0] for x, own in zip(args, body.inputs)
        ]
        stacks = [(own, x) for own, x in zip(inputs, args) if own is not x]
        return self.apply(body(*inputs)[:wanted], *zip(*stacks))

    def _compound(self, node: Node, args: list[Node]) -> list[Node]:
        if node.primitive is call and node.attr[0].in_lanes:
            return self._inside(node.attr[0], args)
        if node.primitive is rows and args[0].shape == node.args[0].shape:
            return [rows(args[0], args[1], args[2], *node.attr)]
        if node.primitive is while_loop:
            return self._loop(node, args)
        raise _NoRule

    def _loop(self, node: Node, args: list[Node]) -> list[Node]:
        """It runs until every row has finished. A finished row keeps its states."""
        body, n, limit, usual_steps = node.attr

        def any_running(flags: Node) -> Node:
            return reduce_max(apply("absolute", flags))

        def step(states: list[Node]) -> tuple[list[Node], Node]:
            moved = self._inside(body, [*states, *args[n:]], n)
            flags = [reshape(states[0], (self.length, *[1] * len(x.shape))) for x in node.args[:n]]
            updated = list(map(where, flags, moved, states))
            return updated, any_running(updated[0])

        initial = list(map(self._stacked, args[:n], node.args))
        return while_loop(step, initial, any_running(initial[0]), limit, usual_steps).states
