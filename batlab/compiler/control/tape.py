"""Reading a tape: a flat array with a row for each step of a `while` loop, and room for its most steps.

Nothing here touches the rows that the loop did not reach, so a generous limit costs no time.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from batlab.compiler.codegen.cursor import clamped
from batlab.compiler.codegen.emit import Emitter
from batlab.compiler.codegen.memory import ALIGNMENT, Place, squeezed
from batlab.compiler.codegen.routine import Routine
from batlab.compiler.codegen.schedule import Schedule
from batlab.compiler.ir.graph import Node, Primitive, Shape, constant
from batlab.compiler.ir.subgraph import Compound
from batlab.compiler.llvm.writer import Function, Value
from batlab.compiler.primitives.elementary import add, multiply
from batlab.compiler.primitives.scattering import take
from batlab.compiler.primitives.shaping import reshape


def point_at(place: Place, address: Value) -> None:
    """Give a place with a base of its own this address."""
    address.code.lines.append(f"%{place.base} = getelementptr double, {address}, i64 0")


class Row(Primitive):
    contiguous = True

    def __call__(self, tape: Node, index: Node, shape: Shape) -> Node:
        """The row at a computed position, as an array of this shape."""
        return self.node((tape, index), shape)

    def value(self, node: Node, *args: Any) -> Any:
        return args[0].reshape(-1, *node.shape)[int(args[1])]

    def forward(self, node: Node, t: Node, position: int) -> Node | None:
        return None if position else self(t, node.args[1], node.shape)

    def plan(self, node: Node, schedule: Schedule) -> int:
        tape, stage = schedule.contiguous(node.args[0])
        schedule.buffers[node.key] = [tape, Place.dense(schedule.memory.new_base(), 0, squeezed(node.shape))]
        return schedule.run(node, max(stage, schedule.ready[node.args[1].key]))

    def locate(self, node: Node, schedule: Schedule) -> Place:
        return schedule.buffers[node.key][1]

    def emit(self, node: Node, emitter: Emitter) -> None:
        tape, place = emitter.schedule.buffers[node.key]
        index = clamped(emitter.scalar(node.args[1]), node.args[0].size // node.size)
        point_at(place, emitter.pointer(tape).at(index * node.size))


class Rows(Compound):
    def __call__(self, tape: Node, index: Node, count: Node, shape: Shape) -> Node:
        """The rows at computed positions among the first `count`, with the shape `(*index.shape, *shape)`."""
        return self.outputs(self.node((tape, index, count), attr=(shape,)))[0]

    def shapes(self, node: Node) -> list[Shape]:
        return [node.args[1].shape + node.attr[0]]

    def value(self, node: Node, *args: Any) -> list[np.ndarray]:
        return [args[0].reshape(-1, *node.attr[0])[args[1].astype(int)]]

    def forward_all(self, node: Node, given: list[Node | None]) -> list[Node | None]:
        return [given[0] and self(given[0], node.args[1], node.args[2], *node.attr)]

    def reverse_all(self, node: Node, g: list[Node | None], wanted: list[bool]) -> list[Node | None]:
        tape, index, count = node.args
        return [g[0] and _deposit.node((g[0], index, count), tape.shape), None, None]

    def lower_all(self, node: Node, used: list[bool], lower: Callable[..., list[Node]]) -> list[Node]:
        (tape, index, _), (shape,) = node.args, node.attr
        offsets = np.arange(math.prod(shape)).reshape(shape)
        starts = reshape(multiply(index, constant(offsets.size)), index.shape + (1,) * len(shape))
        return [take(tape, add(starts, constant(offsets)))]


class Deposit(Routine):
    """The adjoint of `Rows`: a tape whose first `count` rows are zero, but for what is added to them."""

    in_place, contiguous = False, True

    def cost(self, node: Node) -> int:
        return node.args[0].size

    def value(self, node: Node, *args: Any) -> Any:
        values, tape = args[0].reshape(args[1].size, -1), np.zeros(node.size)
        np.add.at(tape.reshape(-1, values.shape[1]), args[1].astype(int).ravel(), values)
        return tape

    def run(self, code: Function, node: Node, *buffers: Value) -> None:
        (values, index, count, tape), width = buffers, node.args[0].size // node.args[1].size

        def start_of(position: Value, end: int) -> Value:
            return clamped(position, end).cast("sext", "i64") * width

        def add_row(i: Value) -> None:
            source, target = values.at(i * width), tape.at(start_of(index.at(i).load(), node.size // width))
            code.loop(width, 1, lambda j: target.at(j).store(target.at(j).load() + source.at(j).load()))

        used = start_of(count.load(), node.size // width + 1)
        code.loop(used, ALIGNMENT, lambda i: tape.at(i).store(code.constant(0.0, lanes=ALIGNMENT)))
        code.loop(node.args[1].size, 1, add_row)


row, rows, _deposit = Row("row"), Rows("rows"), Deposit("deposit")
