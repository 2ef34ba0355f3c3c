"""Which loop computes what, and where results wait for later loops.

Work runs in stages. Each stage does its scalar work, then one fused loop nest per shape. An element-wise
node lives in registers, inside the loop that wants it, unless a second loop or an index also reads it.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

from batlab.compiler.codegen.memory import Memory, Place, loop_order, squeezed
from batlab.compiler.codegen.reducers import Reducer
from batlab.compiler.ir.graph import Node, Shape, walk


@dataclass(frozen=True, eq=False)
class Write:
    """A node's elements go to a place, or a reducer combines them with what is there."""

    value: Node
    place: Place
    reducer: Reducer | None = None
    index: Node | None = None  # computed offsets into the place
    overrun: bool = False  # the place is a whole buffer in loop order, so idle lanes may be written too


@dataclass
class FusedLoop:
    nodes: list[Node] = field(default_factory=list)  # computed here, last first
    writes: list[Write] = field(default_factory=list)


@dataclass
class ScheduleStage:
    steps: list[tuple[str, Any]] = field(default_factory=list)  # scalar work: evaluate, write or run what
    loops: defaultdict[Shape, FusedLoop] = field(default_factory=lambda: defaultdict(FusedLoop))


def reads_from_memory(node: Node, position: int) -> bool:
    """Whether a computed node or a view needs this argument whole, rather than lane by lane."""
    if position == 0 and node.primitive.indexes_first:
        return True
    size = node.args[position].size
    return size > 1 and (size != node.size or not node.primitive.is_computed(node))


def places_in_turn(nodes: Sequence[Node], start: Place) -> list[Place]:
    """Room for the nodes, each in C order, end to end."""
    offsets = accumulate([node.size for node in nodes], initial=start.offset)
    return [Place.dense(start.base, offset, squeezed(node.shape)) for node, offset in zip(nodes, offsets)]


def end_to_end(nodes: Sequence[Node], start: Place) -> list[Write]:
    return list(map(Write, nodes, places_in_turn(nodes, start)))


class Schedule:
    """The plan for making `writes`, and for leaving the `scalars` in registers.

    `inputs` holds the place of each input, by key. A sub-graph has a schedule of its own, on the same memory.
    """

    def __init__(
        self, memory: Memory, inputs: Mapping[bytes, Place], writes: list[Write], scalars: Sequence[Node] = ()
    ) -> None:
        self.memory, self.inputs = memory, inputs
        self.stages: defaultdict[int, ScheduleStage] = defaultdict(ScheduleStage)
        self.fills: list[tuple[Place, int, float]] = []  # accumulators, with their size and starting value
        self.ready: dict[bytes, int] = {}  # the first stage that may use each node
        self.buffers: dict[bytes, list[Place]] = {}  # what a node's `plan` set aside
        self.nested: dict[bytes, Any] = {}  # the plans for a node's sub-graphs
        self._places: dict[bytes, Place] = {}
        self._wanted_in: defaultdict[bytes, set[int]] = defaultdict(set)
        self._stored: set[bytes] = set()
        order = walk([*(write.value for write in writes), *scalars])
        for node in order:
            stage = self.ready[node.key] = node.primitive.plan(node, self)
            if node.size == 1 and not node.is_constant:
                self.stages[stage].steps.append(("evaluate", node))
        self.write(*writes)
        for node in reversed(order):
            if node.size > 1 and node.primitive.is_computed(node):
                self._assign_to_loop(node)

    def place(self, node: Node) -> Place:
        if node.key not in self._places:
            self._places[node.key] = node.primitive.locate(node, self)
        return self._places[node.key]

    def allocate(self, node: Node, start: float | None = None) -> Place:
        """A buffer for the node's value; with `start`, one that is filled with that number first."""
        place = self._places[node.key] = self.memory.buffer(node.shape, loop_order(squeezed(node.shape)))
        if start is not None:
            self.fills.append((place, node.size, start))
        return place

    def contiguous(self, node: Node) -> tuple[Place, int]:
        """The node's value in C order, copied only if need be, and the stage from which it can be read."""
        if node.is_constant:
            return Place.dense("data", self.memory.array(node.attr), squeezed(node.shape)), 0
        if node.primitive.contiguous and not node.primitive.is_computed(node):
            return self.place(node), self.ready[node.key]
        place = self.memory.buffer(node.shape)
        return place, self.write(Write(node, place))

    def after_arguments(self, node: Node) -> int:
        """The first stage in which a computed node or a view has all its arguments."""
        return max([self._usable(node, position) for position in range(len(node.args))], default=0)

    def _usable(self, node: Node, position: int) -> int:
        argument = node.args[position]
        if not (reads_from_memory(node, position) and argument.primitive.is_computed(argument)):
            return self.ready[argument.key]
        if argument.size > 1:
            self._stored.add(argument.key)
            return self.ready[argument.key] + 1
        return self.write(Write(argument, self._places.setdefault(argument.key, self.memory.buffer(()))))

    def run(self, node: Node, stage: int) -> int:
        """Have the node's `emit` rule called in this stage."""
        self.stages[stage].steps.append(("run", node))
        return stage

    def write(self, *writes: Write) -> int:
        """Make each as early as possible; give the stage from which all their places can be read."""
        return max(map(self._write, writes), default=0)

    def _write(self, write: Write) -> int:
        sources = [node for node in (write.value, write.index) if node is not None]
        stage = max(self.ready[node.key] for node in sources)
        if write.value.size == 1:
            self.stages[stage].steps.append(("write", write))
            return stage
        self.stages[stage].loops[squeezed(write.value.shape)].writes.append(write)
        for node in sources:
            self._wanted_in[node.key].add(stage)
        return stage + 1

    def _assign_to_loop(self, node: Node) -> None:
        stages = self._wanted_in[node.key]
        stage = self.ready[node.key] if node.key in self._stored else min(stages)
        loop = self.stages[stage].loops[squeezed(node.shape)]
        loop.nodes.append(node)
        if node.key in self._stored or len(stages) > 1:
            loop.writes.append(Write(node, self.allocate(node), overrun=True))
        for position, argument in enumerate(node.args):
            if not reads_from_memory(node, position):
                self._wanted_in[argument.key].add(stage)
