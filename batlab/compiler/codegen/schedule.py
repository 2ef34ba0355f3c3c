"""Which loop computes what, and where results wait for later loops.

Work runs in stages. Each stage does its scalar work, then one fused loop nest per shape. An element-wise
node lives in registers, inside the loop that wants it, unless a second loop or an index also reads it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np

from batlab.compiler.codegen.memory import Memory, Place, loop_order, squeezed
from batlab.compiler.codegen.routines import ROUTINES
from batlab.compiler.ir.graph import Node, Shape, walk
from batlab.compiler.primitives import OPERATIONS


@dataclass(frozen=True, eq=False)
class Sink:
    """A node's elements go to a place, or are combined with what is there."""

    value: Node
    place: Place
    mode: str = "store"  # or add, max, logs, or keep: a store into a buffer of its own, in loop order
    index: Node | None = None  # computed offsets into the place


@dataclass
class Loop:
    nodes: list[Node] = field(default_factory=list)  # computed here, last first
    sinks: list[Sink] = field(default_factory=list)


@dataclass
class Stage:
    steps: list[Node | Sink] = field(default_factory=list)
    loops: defaultdict[Shape, Loop] = field(default_factory=lambda: defaultdict(Loop))


def is_computed(node: Node) -> bool:
    """Whether the node is worked out element by element, rather than read from memory."""
    if node.op == "reshape":
        return squeezed(node.shape) == squeezed(node.args[0].shape)
    return node.op in OPERATIONS or node.op == "take"


def reads_from_memory(node: Node, position: int) -> bool:
    """Whether a computed node or a view needs this argument whole, rather than lane by lane."""
    if position == 0 and node.op in ("take", "gather"):
        return True
    size = node.args[position].size
    return size > 1 and (size != node.size or not is_computed(node))


def _pieces(node: Node) -> Sequence[Node]:
    return node.args if node.op == "concatenate" else [node] if node.size else []


def _end_to_end(pieces: Sequence[Node], base: str, offset: int) -> list[Sink]:
    starts = accumulate([piece.size for piece in pieces], initial=offset)
    return [
        Sink(piece, Place.dense(base, start, squeezed(piece.shape))) for piece, start in zip(pieces, starts)
    ]


class Schedule:
    """The plan for writing `outputs` end to end into `out`, and `status` into a place of its own."""

    def __init__(self, outputs: list[Node], status: Node) -> None:
        self.memory = Memory()
        self.status = self.memory.buffer(())
        self.stages: defaultdict[int, Stage] = defaultdict(Stage)
        self.fills: list[tuple[Place, int, float]] = []  # accumulators, with their size and starting value
        self.buffers: dict[bytes, list[Place]] = {}  # of each routine's arguments, then of its result
        self._places: dict[bytes, Place] = {}
        self._ready: dict[bytes, int] = {}
        self._wanted_in: defaultdict[bytes, set[int]] = defaultdict(set)
        self._stored: set[bytes] = set()
        pieces = [piece for node in outputs for piece in _pieces(node)]
        order = walk([*pieces, status])
        for node in order:
            self._add(node)
        for sink in [*_end_to_end(pieces, "out", 0), Sink(status, self.status)]:
            self._sink(sink)
        for node in reversed(order):
            if node.size > 1 and is_computed(node):
                self._assign_to_loop(node)

    def place(self, node: Node) -> Place:
        if node.key not in self._places:
            self._places[node.key] = self._locate(node)
        return self._places[node.key]

    def _locate(self, node: Node) -> Place:
        if node.op == "gather":
            return self.place(node.args[0]).gathered(node.attr)
        if node.op == "reshape":
            return self.place(node.args[0]).reshaped(node.shape)
        if node.op == "variable":
            return Place.dense("x", 0, squeezed(node.shape))
        if node.size == 1:
            return self.memory.number(node.attr.item())
        dims = squeezed(node.shape)
        order = loop_order(dims)
        return Place.dense("data", self.memory.array(node.attr.reshape(dims).transpose(order)), dims, order)

    def _add(self, node: Node) -> None:
        if node.op == "take" and not node.args[0].is_constant:
            table = self.memory.buffer(node.args[0].shape)  # a plain copy, whatever view the table is
            self.buffers[node.key] = [table]
            ready = max(self._sink(Sink(node.args[0], table)), self._ready[node.args[1].key])
        elif node.op in OPERATIONS or node.op in ("take", "gather", "reshape", "variable", "constant"):
            ready = max([self._usable(node, position) for position in range(len(node.args))], default=0)
        else:
            ready = max(self._sink(sink) for sink in self._sinks_of(node))
        self._ready[node.key] = ready
        if node.op in ROUTINES or (node.size == 1 and not node.is_constant):
            self.stages[ready].steps.append(node)

    def _usable(self, node: Node, position: int) -> int:
        argument = node.args[position]
        if not (reads_from_memory(node, position) and is_computed(argument)):
            return self._ready[argument.key]
        if argument.size > 1:
            self._stored.add(argument.key)
            return self._ready[argument.key] + 1
        return self._sink(Sink(argument, self._places.setdefault(argument.key, self.memory.buffer(()))))

    def _sinks_of(self, node: Node) -> list[Sink]:
        if node.op in ROUTINES:
            buffers = self.buffers[node.key] = ROUTINES[node.op].buffers(node, self.memory)
            self._places[node.key] = buffers[-1]
            return [Sink(argument, buffer) for argument, buffer in zip(node.args, buffers)]
        place = self._places[node.key] = self.memory.buffer(node.shape, loop_order(squeezed(node.shape)))
        first = node.args[0]
        if node.op == "concatenate":
            return _end_to_end(node.args, "work", place.offset)
        self.fills.append((place, node.size, -np.inf if node.op == "max" else 0.0))
        if node.op == "scatter":
            return [Sink(piece, place.gathered(index), "add") for piece, index in zip(node.args, node.attr)]
        if node.op == "put":
            return [Sink(first, replace(place, dims=(node.size,)), "add", node.args[1])]
        kept = tuple(1 if not node.attr or axis in node.attr else n for axis, n in enumerate(first.shape))
        mode = {"sum": "add", "max": "max", "sum_of_logs": "logs"}[node.op]
        return [Sink(first, place.broadcast(kept, first.shape), mode)]

    def _sink(self, sink: Sink) -> int:
        """Run it as early as possible; give the stage from which its place can be read."""
        sources = [node for node in (sink.value, sink.index) if node is not None]
        stage = max(self._ready[node.key] for node in sources)
        if sink.value.size == 1:
            self.stages[stage].steps.append(sink)
            return stage
        self.stages[stage].loops[squeezed(sink.value.shape)].sinks.append(sink)
        for node in sources:
            self._wanted_in[node.key].add(stage)
        return stage + 1

    def _assign_to_loop(self, node: Node) -> None:
        stages, dims = self._wanted_in[node.key], squeezed(node.shape)
        stage = self._ready[node.key] if node.key in self._stored else min(stages)
        loop = self.stages[stage].loops[dims]
        loop.nodes.append(node)
        if node.key in self._stored or len(stages) > 1:
            place = self._places[node.key] = self.memory.buffer(dims, loop_order(dims))
            loop.sinks.append(Sink(node, place, "keep"))
        for position, argument in enumerate(node.args):
            if not reads_from_memory(node, position):
                self._wanted_in[argument.key].add(stage)
