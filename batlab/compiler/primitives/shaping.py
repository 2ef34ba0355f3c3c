"""Operations that move elements to fixed positions. All indexing is one `gather`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from batlab.compiler.codegen.memory import Place, squeezed
from batlab.compiler.codegen.schedule import Schedule, end_to_end
from batlab.compiler.ir.graph import Node, Primitive, Shape


class Reshape(Primitive):
    linear = moves_only = keeps_uniform = unrolls = True

    def __call__(self, x: Node, shape: Sequence[int]) -> Node:
        shape = tuple(int(length) for length in shape)
        if -1 in shape or math.prod(shape) != x.size:
            shape = np.broadcast_to(0, x.shape).reshape(shape).shape
        if x.primitive is self:
            x = x.args[0]
        if x.shape == shape:
            return x
        if x.primitive is gather:
            return gather.node(x.args, shape, x.attr.reshape(shape))
        return self.node((x,), shape)

    def value(self, node: Node, *args: Any) -> Any:
        return args[0].reshape(node.shape)

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        return self(g, node.args[0].shape)

    def is_computed(self, node: Node) -> bool:
        return squeezed(node.shape) == squeezed(node.args[0].shape)

    def compute(self, node: Node, operand: Any, emitter: Any) -> Any:
        return operand(0)

    def locate(self, node: Node, schedule: Schedule) -> Place:
        return schedule.place(node.args[0]).reshaped(node.shape)

    def pieces(self, node: Node) -> Sequence[Node]:
        return node.args[0].args if node.args[0].primitive is concatenate else [node]


class Gather(Primitive):
    linear = indexes_first = unrolls = True

    def __call__(self, x: Node, index: Any) -> Node:
        """`x.ravel()[index]`, for fixed positions from 0."""
        index = checked_positions(index, x.size)
        while x.primitive in (self, reshape, concatenate) and index.size:
            if x.primitive is concatenate:
                ends = x.attr
                piece = int(ends.searchsorted(index.flat[0], side="right"))
                start = ends[piece] - x.args[piece].size
                if index.size > 1 and not (start <= index.min() and index.max() < ends[piece]):
                    break
                x, index = x.args[piece], np.asarray(index - start)
            else:
                x, index = x.args[0], np.asarray(x.attr.ravel()[index]) if x.primitive is self else index
        if index.size == x.size and (x.size == 1 or np.array_equal(index.ravel(), np.arange(x.size))):
            return reshape(x, index.shape)
        return self.node((x,), index.shape, index)

    def value(self, node: Node, *args: Any) -> Any:
        return args[0].ravel()[node.attr]

    def pull_back(self, node: Node, cotangent: Any, position: int) -> Any:
        return cotangent.scattered(node.attr)

    def locate(self, node: Node, schedule: Schedule) -> Place:
        return schedule.place(node.args[0]).gathered(node.attr)


class Concatenate(Primitive):
    linear = moves_only = keeps_uniform = unrolls = True

    def __call__(self, pieces: Sequence[Node]) -> Node:
        """The pieces, each flattened, end to end."""
        pieces = [piece for piece in pieces if piece.size]
        if len(pieces) == 1:
            return reshape(pieces[0], (pieces[0].size,))
        ends = np.cumsum([piece.size for piece in pieces], dtype=np.int64)
        return self.node(tuple(pieces), (int(ends[-1]) if pieces else 0,), ends)

    def value(self, node: Node, *args: Any) -> Any:
        return np.concatenate([piece.ravel() for piece in args])

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        piece = node.args[position]
        return gather(g, positions(piece) + (node.attr[position] - piece.size))

    def plan(self, node: Node, schedule: Schedule) -> int:
        return schedule.write(*end_to_end(node.args, schedule.allocate(node)))

    def pieces(self, node: Node) -> Sequence[Node]:
        return node.args


reshape, gather, concatenate = Reshape("reshape"), Gather("gather"), Concatenate("concatenate")


def positions(x: Node) -> np.ndarray:
    """Each element's flat position. Apply any NumPy indexing or shaping to this, then `gather`."""
    return np.arange(x.size).reshape(x.shape)


def checked_positions(index: Any, size: int) -> np.ndarray:
    index = np.array(index, dtype=np.int64, order="C")
    if index.size == 1:
        inside = 0 <= index.item() < size
    else:
        inside = not index.size or int(index.view(np.uint64).max()) < size
    if not inside:
        raise IndexError(f"a position lies outside an array of {size} elements")
    return index


def broadcast_to(x: Node, shape: Shape) -> Node:
    return x if x.shape == shape else gather(x, np.broadcast_to(positions(x), shape))


def transpose(x: Node) -> Node:
    return gather(x, positions(x).T)
