"""Graphs as parameters of a node, such as the body of a loop, and nodes with several outputs."""

import hashlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any

from batlab.compiler.ir.graph import Input, Node, Primitive, Shape, depending_on, has_jumps, variable, walk
from batlab.compiler.ir.interpret import evaluate

_serial_numbers = itertools.count()


def placeholders(shapes: Sequence[Shape]) -> list[Node]:
    """Inputs that differ from all others, to stand for a function's arguments."""
    return [variable(shape, f"#{next(_serial_numbers)}") for shape in shapes]


def is_placeholder(node: Node) -> bool:
    return node.primitive is variable and str(node.attr).startswith("#")


def substitute(outputs: Sequence[Node], old: Sequence[Node], new: Sequence[Node]) -> list[Node]:
    """The outputs, computed from the new nodes in place of the old."""
    copies = {before.key: after for before, after in zip(old, new, strict=True)}
    for node in walk(outputs, known=copies):
        copies[node.key] = node.with_args([copies[arg.key] for arg in node.args])
    return [copies[node.key] for node in outputs]


class Argument(Input):
    """A sub-graph's input. Its name is its position, so equal sub-graphs have equal keys."""

    contiguous = True

    def is_computed(self, node: Node) -> bool:
        return node.size == 1

    def compute(self, node: Node, operand: Any, emitter: Any) -> Any:
        return emitter.registers.get(node.key) or emitter.pointer(emitter.schedule.inputs[node.key]).load()


_argument = Argument("argument")


class Subgraph:
    """The function from `inputs` to `outputs`.

    What it uses and does not depend on the inputs is computed outside, once. Those nodes are `captured`:
    the node that holds the sub-graph passes them as further arguments, after the inputs.
    """

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        order = walk(outputs)
        inside = depending_on(inputs, order)
        used = [*(arg for node in order if node.key in inside for arg in node.args), *outputs]
        self.captured = list({n.key: n for n in used if n.key not in inside and not n.is_constant}.values())
        given = [*inputs, *self.captured]
        self.inputs = [_argument(node.shape, str(position)) for position, node in enumerate(given)]
        self.outputs = substitute(outputs, given, self.inputs)

    def __str__(self) -> str:
        """What a node's key digests."""
        return hashlib.sha256(b"".join(node.key for node in (*self.inputs, *self.outputs))).hexdigest()

    def __call__(self, *args: Node) -> list[Node]:
        """A copy of the outputs, on these arguments."""
        return substitute(self.outputs, self.inputs, args)

    def opened(self) -> tuple[list[Node], list[Node]]:
        """Placeholders for the inputs, and the outputs on them: a copy to transform."""
        inputs = placeholders([node.shape for node in self.inputs])
        return inputs, self(*inputs)

    def evaluate(self, *args: Any) -> list[Any]:
        return evaluate(self.outputs, dict(zip(self.inputs, args, strict=True)))


class Compound(Primitive):
    """A primitive with several outputs, and any number of sub-graphs in its tuple `attr`.

    Its node has no elements: others read its `outputs`. `value` gives a list of arrays, and `plan` puts a
    contiguous place for each output into `schedule.buffers`. Its other rules take all outputs at once.
    """

    def node(self, args: tuple[Node, ...], shape: Shape = (0,), attr: Any = None) -> Node:
        return Node(self, args, shape, attr)

    def shapes(self, node: Node) -> list[Shape]:
        raise NotImplementedError(f"{self.name} has no shapes")

    def outputs(self, node: Node) -> list[Node]:
        return [output.node((node,), shape, position) for position, shape in enumerate(self.shapes(node))]

    def subgraphs(self, node: Node) -> list[Subgraph]:
        return [part for part in node.attr or () if isinstance(part, Subgraph)]

    def may_jump(self, node: Node, jumping: set[bytes]) -> bool:
        return super().may_jump(node, jumping) or any(has_jumps(*sub.outputs) for sub in self.subgraphs(node))

    def forward_all(self, node: Node, given: list[Node | None]) -> Sequence[Node | None]:
        """The tangent of each output, from that of each argument."""
        raise NotImplementedError(f"{self.name} has no forward derivative")

    def reverse_all(self, node: Node, g: list[Node | None], wanted: list[bool]) -> Sequence[Node | None]:
        """The cotangent of each argument, or at least of the wanted ones, from that of each output."""
        raise NotImplementedError(f"{self.name} has no reverse derivative")

    def lower_all(self, node: Node, used: list[bool], lower: Callable[..., list[Node]]) -> Sequence[Any]:
        """Each output, or at least the used ones, in a form that can run. `lower` does so for any nodes."""
        return self.outputs(node)


class Output(Primitive):
    """One of a compound node's results."""

    contiguous = True

    def value(self, node: Node, *args: Any) -> Any:
        return args[0][node.attr]

    def cost(self, node: Node) -> int:
        return 0

    def locate(self, node: Node, schedule: Any) -> Any:
        return schedule.buffers[node.args[0].key][node.attr]


output = Output("output")


def count_inside(order: list[Node]) -> int:
    """The number of nodes in a walk and in all its sub-graphs."""
    held = [sub for n in order if isinstance(n.primitive, Compound) for sub in n.primitive.subgraphs(n)]
    return len(order) + sum(count_inside(walk(sub.outputs)) for sub in held)
