"""Adding elements into an array, and reading and adding at computed positions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from batlab.compiler.codegen.cursor import clamped, load_each
from batlab.compiler.codegen.emit import Emitter
from batlab.compiler.codegen.reducers import SUM
from batlab.compiler.codegen.schedule import Schedule, Write
from batlab.compiler.ir.graph import Node, Primitive, constant
from batlab.compiler.primitives.elementary import where
from batlab.compiler.primitives.reductions import reduce_sum
from batlab.compiler.primitives.shaping import broadcast_to, checked_positions, concatenate, gather, reshape

_ROWS_IN_A_BUNDLE = 8


class Scatter(Primitive):
    linear = moves_only = unrolls = True

    def __call__(self, pieces: Sequence[tuple[Node, Any]], size: int) -> Node:
        """A flat array of zeros, to which each piece is added at its fixed positions."""
        placed = [(x, checked_positions(index, size).reshape(x.shape)) for x, index in pieces if x.size]
        if not placed:
            return constant(np.zeros(size))
        placed.sort(key=lambda piece: piece[1].flat[0])
        joined = np.concatenate([index.ravel() for _, index in placed])
        if joined.size == size and np.array_equal(joined, np.arange(size)):
            return concatenate([x for x, _ in placed])
        values, indices = zip(*placed)
        return self.node(values, (int(size),), indices)

    def value(self, node: Node, *args: Any) -> Any:
        total = np.zeros(node.size, args[0].dtype)
        for index, piece in zip(node.attr, args):
            np.add.at(total, index.ravel(), piece.ravel())
        return total

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        return gather(g, node.attr[position])

    def lower(self, node: Node, exact: bool) -> Node:
        if not any(map(_has_long_runs, node.attr)):
            return node
        pieces = zip(node.args, node.attr)
        return self([_partly_summed(x, at) if _has_long_runs(at) else (x, at) for x, at in pieces], node.size)

    def plan(self, node: Node, schedule: Schedule) -> int:
        place = schedule.allocate(node, 0.0)
        return schedule.write(*[Write(x, place.gathered(at), SUM) for x, at in zip(node.args, node.attr)])


def _has_long_runs(index: np.ndarray) -> bool:
    """Additions to one address wait for each other, as they do for data sorted by group."""
    flat = index.ravel()
    return flat.size >= 16 * _ROWS_IN_A_BUNDLE and bool(np.mean(flat[1:] == flat[:-1]) > 0.9)


def _partly_summed(values: Node, index: np.ndarray) -> tuple[Node, np.ndarray]:
    """The same piece of a scatter, with bundles of elements for one address added up first."""
    flat = index.ravel()
    edges = np.r_[0, np.flatnonzero(flat[1:] != flat[:-1]) + 1, flat.size]
    run = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    firsts = np.flatnonzero((np.arange(flat.size) - edges[run]) % _ROWS_IN_A_BUNDLE == 0)
    members = firsts + np.arange(_ROWS_IN_A_BUNDLE)[:, None]
    inside = members < edges[run[firsts] + 1]
    bundles = where(constant(inside), gather(values, np.where(inside, members, firsts)), constant(0.0))
    return reduce_sum(bundles, 0), flat[firsts]


def _clamped(index: np.ndarray, size: int) -> np.ndarray:
    return np.clip(np.nan_to_num(index), 0, size - 1).astype(np.int64)


class Take(Primitive):
    indexes_first = True

    def __call__(self, x: Node, index: Node) -> Node:
        """`x.ravel()[index]` for computed positions. They are clamped to the array, and NaN counts as 0."""
        if not x.size and index.size:
            raise IndexError("cannot take from an empty array")
        if index.is_constant:
            return gather(x, _clamped(index.attr, x.size))
        return self.node((reshape(x, (x.size,)), index), index.shape)

    def value(self, node: Node, *args: Any) -> Any:
        return args[0][_clamped(args[1], args[0].size)]

    def forward(self, node: Node, t: Node, position: int) -> Node | None:
        return None if position else self(t, node.args[1])

    def reverse(self, node: Node, g: Node, position: int) -> Node | None:
        return None if position else put(g, node.args[1], node.args[0].size)

    def plan(self, node: Node, schedule: Schedule) -> int:
        table, index = node.args
        if table.is_constant:
            return schedule.after_arguments(node)
        place, stage = schedule.contiguous(table)
        schedule.buffers[node.key] = [place]
        return max(stage, schedule.ready[index.key])

    def is_computed(self, node: Node) -> bool:
        return True

    def compute(self, node: Node, operand: Any, emitter: Emitter) -> Any:
        table, schedule = node.args[0], emitter.schedule
        place = schedule.place(table) if table.is_constant else schedule.buffers[node.key][0]
        return load_each(emitter.pointer(place), clamped(operand(1), table.size))


class Put(Primitive):
    moves_only = True

    def __call__(self, x: Node, index: Node, size: int) -> Node:
        """The adjoint of `take`: a flat array of zeros, to which `x` is added at computed positions."""
        if not index.size:
            return constant(np.zeros(size))
        return self.node((broadcast_to(x, index.shape), index), (int(size),))

    def value(self, node: Node, *args: Any) -> Any:
        return np.bincount(_clamped(args[1], node.size).ravel(), args[0].ravel(), node.size)

    def forward(self, node: Node, t: Node, position: int) -> Node | None:
        return None if position else self(t, node.args[1], node.size)

    def reverse(self, node: Node, g: Node, position: int) -> Node | None:
        return None if position else take(g, node.args[1])

    def plan(self, node: Node, schedule: Schedule) -> int:
        place = replace(schedule.allocate(node, 0.0), dims=(node.size,))
        return schedule.write(Write(node.args[0], place, SUM, node.args[1]))


scatter, take, put = Scatter("scatter"), Take("take"), Put("put")
