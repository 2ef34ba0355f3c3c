"""The graph of float64 arrays that a traced function becomes, and what each of its operations must know."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

Shape = tuple[int, ...]


class TooLarge(Exception):
    """Compiling this graph would cost more than it could save."""


class Node:
    """One array value. Booleans are 0.0 and 1.0, integers are whole floats.

    `attr` holds the operation's fixed parameters. `key` digests the whole computation below the node, data
    included. Equal keys mean equal values, in any process, so dictionaries by key merge repeated work.
    """

    __slots__ = ("args", "attr", "is_constant", "key", "op", "primitive", "shape", "size")

    def __init__(self, primitive: "Primitive", args: tuple["Node", ...], shape: Shape, attr: Any) -> None:
        self.primitive, self.args, self.shape, self.attr = primitive, args, shape, attr
        self.op, self.size, self.is_constant = primitive.name, math.prod(shape), primitive is constant
        digest = hashlib.sha256(b"".join([f"{self.op}{shape}".encode(), *[arg.key for arg in args]]))
        if attr is not None:
            for part in attr if isinstance(attr, tuple) else (attr,):
                digest.update(part.data if isinstance(part, np.ndarray) else f"{part},".encode())
        self.key: bytes = digest.digest()

    def with_args(self, args: Sequence["Node"]) -> "Node":
        """The same operation on other arguments of the same shapes."""
        same = [arg.key for arg in args] == [arg.key for arg in self.args]
        return self if same else self.primitive.node(tuple(args), self.shape, self.attr)

    def equals(self, number: float) -> bool:
        """Whether this is a constant with one element, of that value."""
        return self.is_constant and self.size == 1 and self.attr.item() == number

    def __repr__(self) -> str:
        return f"<{self.op} {self.shape}>"


class Primitive:
    """One operation, with all its rules. A subclass's `__call__` checks shapes and returns `self.node(...)`.

    `schedule` and `emitter` are those of `codegen`, and `cotangent` is that of `autodiff.reverse`.
    """

    jumps = False  # the value is a step function of its arguments, or has steps
    steep = False  # a slope can be infinite where the value is finite: at the edge of its domain
    cancels = False  # it takes a difference, which may be exactly zero
    linear = False  # in all its arguments together, so that it is its own forward derivative
    moves_only = False  # it only copies and adds, so its reverse derivative makes no NaN
    keeps_uniform = False  # a cotangent that is one number throughout passes to the arguments unchanged
    indexes_first = False  # it reads its first argument at any position, so that must be in memory
    contiguous = False  # the result lies in memory in C order, with no gaps
    unrolls = False  # `unrolled` works

    def __init__(self, name: str) -> None:
        self.name = name

    def node(self, args: tuple[Node, ...], shape: Shape, attr: Any = None) -> Node:
        """A node, or its value if all its arguments are constants."""
        if 0 in shape:
            return constant(np.zeros(shape))
        node = Node(self, args, shape, attr)
        for arg in args:
            if not arg.is_constant:
                return node
        with np.errstate(all="ignore"):
            return _frozen(np.asarray(self.value(node, *[arg.attr for arg in args]), float, order="C"))

    def value(self, node: Node, *args: Any) -> Any:
        """The result in NumPy."""
        raise NotImplementedError(f"{self.name} has no value")

    def may_jump(self, node: Node, jumping: set[bytes]) -> bool:
        """Whether the value may jump, given the keys of the nodes below it that may."""
        return self.jumps or any(arg.key in jumping for arg in node.args)

    def cost(self, node: Node) -> int:
        """Roughly how many numbers it works on."""
        return node.size

    # Derivatives. A rule may answer in any shape that broadcasts to the right one, and None stands for zero.

    def forward(self, node: Node, t: Node, position: int) -> Node | None:
        """The result's tangent, if the argument at this position has the tangent `t`."""
        raise NotImplementedError(f"{self.name} has no forward derivative")

    def reverse(self, node: Node, g: Node, position: int) -> Node | None:
        """The cotangent of the argument at this position, if the result has the cotangent `g`."""
        raise NotImplementedError(f"{self.name} has no reverse derivative")

    def pull_back(self, node: Node, cotangent: Any, position: int) -> Any:
        """`reverse`, for a primitive that can do without writing the cotangent out as an array."""
        return cotangent.through(node, position)

    # Machine code. A result is computed in registers, or is a view of memory, or is written by its `plan`.

    def lower(self, node: Node, exact: bool) -> Node:
        """A form that is cheaper to run. With `exact`, its last bit could flip a comparison or a sign."""
        return node

    def unrolled(self, node: Node, *args: np.ndarray) -> Any:
        """The result's elements, from object arrays of scalars that can be added and multiplied."""
        return self.value(node, *args)

    def is_computed(self, node: Node) -> bool:
        """Whether `compute` works the node out element by element, inside the loop that wants it."""
        return False

    def compute(self, node: Node, operand: Any, emitter: Any) -> Any:
        """The LLVM value, given `operand(position)` for those of the arguments."""
        raise NotImplementedError(f"{self.name} is not computed in registers")

    def locate(self, node: Node, schedule: Any) -> Any:
        """The place in memory of a view, which takes no work."""
        raise NotImplementedError(f"{self.name} is not a view")

    def plan(self, node: Node, schedule: Any) -> int:
        """Ask for the buffers and writes that it needs, and give the first stage that may use the result."""
        return schedule.after_arguments(node)

    def emit(self, node: Node, emitter: Any) -> None:
        """Write the code of a node for which `plan` called `schedule.run`."""
        raise NotImplementedError(f"{self.name} has no code of its own")

    def pieces(self, node: Node) -> Sequence[Node]:
        """Nodes that, flattened and end to end, make this one; each can be written where it is wanted."""
        return [node] if node.size else []


class Constant(Primitive):
    def __call__(self, value: Any) -> Node:
        """A frozen copy of a number or array."""
        if isinstance(value, int | float) and value:  # the cache would confuse 0.0 with -0.0
            return _number(float(value))
        return _frozen(np.array(value, dtype=float, order="C"))

    def value(self, node: Node, *args: Any) -> np.ndarray:
        return node.attr

    def locate(self, node: Node, schedule: Any) -> Any:
        return schedule.memory.constant(node.attr)


class Input(Primitive):
    def __call__(self, shape: int | Shape, name: str | None = None) -> Node:
        """An input of the graph, a vector if `shape` is a number. Its name and shape identify it."""
        return Node(self, (), tuple(map(int, np.atleast_1d(shape))), name)

    def value(self, node: Node, *args: Any) -> Any:
        raise ValueError(f"the graph reads an input that was not given: {node.attr!r} of shape {node.shape}")

    def locate(self, node: Node, schedule: Any) -> Any:
        return schedule.inputs.get(node.key) or self.value(node)


constant = Constant("constant")
variable = Input("variable")


@lru_cache(maxsize=512)
def _number(value: float) -> Node:
    return _frozen(np.array(value))


def _frozen(array: np.ndarray) -> Node:
    array.flags.writeable = False
    return Node(constant, (), array.shape, array)


def zeros(like: Node) -> Node:
    return constant(np.zeros(like.shape))


def walk(roots: Iterable[Node], known: Iterable[bytes] = ()) -> list[Node]:
    """Each distinct node once, arguments first, down to the `known` keys. Graphs are too deep to recurse."""
    order: list[Node] = []
    seen, stack, remaining = set(known), [], iter(roots)
    while True:
        for node in remaining:
            if node.key not in seen:
                seen.add(node.key)
                stack.append((node, remaining))
                remaining = iter(node.args)
                break
        else:
            if not stack:
                return order
            node, remaining = stack.pop()
            order.append(node)


def depending_on(inputs: Iterable[Node], order: list[Node]) -> set[bytes]:
    """The keys of the inputs, and of the nodes of a walk that depend on them."""
    keys = {node.key for node in inputs}
    for node in order:
        if not keys.isdisjoint([arg.key for arg in node.args]):
            keys.add(node.key)
    return keys


def has_jumps(*roots: Node) -> bool:
    """Whether a value may jump as the inputs move, other than to an infinity or NaN."""
    jumping: set[bytes] = set()
    for node in walk(roots):
        if node.primitive.may_jump(node, jumping):
            jumping.add(node.key)
    return any(root.key in jumping for root in roots)
