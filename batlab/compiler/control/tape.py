"""Reading a tape: a flat array with a row for each step of a `while` loop, and room for its most steps.

Nothing here touches the rows that the loop did not reach, so a generous limit costs no time.
"""

from typing import Any

from batlab.compiler.codegen.cursor import clamped
from batlab.compiler.codegen.emit import Emitter
from batlab.compiler.codegen.memory import Place, squeezed
from batlab.compiler.codegen.schedule import Schedule
from batlab.compiler.ir.graph import Node, Primitive, Shape
from batlab.compiler.llvm.writer import Value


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


row = Row("row")
