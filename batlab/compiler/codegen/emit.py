"""From a schedule to LLVM instructions."""

from collections.abc import Mapping, Sequence
from functools import partial

from batlab.compiler.codegen.cursor import Cursor, clamped, fill, pointer
from batlab.compiler.codegen.memory import ALIGNMENT, WIDEST, Place, loop_order
from batlab.compiler.codegen.schedule import FusedLoop, Schedule, Write, reads_from_memory
from batlab.compiler.ir.graph import Node, Shape
from batlab.compiler.llvm.machine import has_wide_registers
from batlab.compiler.llvm.writer import Function, Module, Value

ENTRY = "evaluate"
_SHORTEST_WIDE_LOOP = 128


def _lanes(length: int) -> int:
    if length >= _SHORTEST_WIDE_LOOP and has_wide_registers():
        return WIDEST  # two registers side by side hide the latency of the polynomials
    return 8 if length > 4 else 4 if length > 2 else 2


def module_text(schedule: Schedule, status: Place, outline: bool) -> str:
    """A module whose function `ENTRY` runs the schedule, and returns whether `status` is not zero."""
    code, line = Function(Module(outline)), 8 * ALIGNMENT
    arguments = [Value(code, "%unaligned", "ptr").at(line - 1, "i8"), code.constant(-line, "i64")]
    code.lines.append(f"%work = {code.call_text('llvm.ptrmask.p0.i64', 'ptr', arguments)}")
    Emitter(schedule, code, {}).run()
    pointers = ", ".join(f"ptr noalias %{name}" for name in ("data", "x", "out", "unaligned"))
    code.finish(ENTRY, f"i32 @{ENTRY}({pointers})", pointer(code, status).load().truth().cast("zext", "i32"))
    return str(code.module)


class Emitter:
    """Writes a schedule into a function. `registers` holds, by key, the inputs that are not in memory."""

    def __init__(self, schedule: Schedule, code: Function, registers: Mapping[bytes, Value]) -> None:
        self.schedule, self.code, self.registers = schedule, code, registers
        self._scalars: dict[bytes, Value] = {}

    def run(self) -> None:
        for place, size, number in self.schedule.fills:
            fill(self.pointer(place), size, number)
        for _, stage in sorted(self.schedule.stages.items()):
            for action, subject in stage.steps:
                if action == "run":
                    subject.primitive.emit(subject, self)
                elif action == "write":
                    self._write(subject)
                else:
                    self._evaluate(subject)
            for dims, loop in stage.loops.items():
                self._nest(dims, loop, [])

    def pointer(self, place: Place) -> Value:
        return pointer(self.code, place)

    def scalar(self, node: Node) -> Value:
        if node.is_constant:
            return self.code.pure(f"load double, {self.pointer(self.schedule.place(node))}", "double")
        return self._scalars[node.key]

    def _evaluate(self, node: Node) -> None:
        if node.primitive.is_computed(node):
            self._scalars[node.key] = node.primitive.compute(node, lambda i: self.scalar(node.args[i]), self)
        else:
            self._scalars[node.key] = self.pointer(self.schedule.place(node)).load()

    def _write(self, write: Write) -> None:
        address, value = self.pointer(write.place), self.scalar(write.value)
        if write.index is not None:
            address = address.at(clamped(self.scalar(write.index), write.place.dims[0]))
        address.store(write.reducer.combine(address.load(), value) if write.reducer else value)

    def _nest(self, dims: Shape, loop: FusedLoop, indices: list[Value]) -> None:
        order = loop_order(dims)
        if len(indices) < len(dims) - 1:
            self.code.loop(dims[order[len(indices)]], 1, lambda i: self._nest(dims, loop, [*indices, i]))
            return
        length = dims[order[-1]]
        lanes = _lanes(length)
        along_lanes = {
            write: write.reducer
            for write in loop.writes
            if write.reducer and write.index is None and write.place.strides[order[-1] :][:1] == (0,)
        }
        initial = {write: reducer.start(self.code, lanes) for write, reducer in along_lanes.items()}

        def by_write(state: Sequence[Value]) -> dict[Write, list[Value]]:
            values = iter(state)
            return {write: [next(values) for _ in start] for write, start in initial.items()}

        def body(i: Value, *state: Value) -> list[Value]:
            states = by_write(state)
            self._body(loop, Cursor(self.code, self.schedule.memory, dims, [*indices, i], lanes), states)
            return [value for values in states.values() for value in values]

        final = self.code.loop(length, lanes, body, *[value for start in initial.values() for value in start])
        row = Cursor(self.code, self.schedule.memory, dims, [*indices, self.code.constant(0, "i64")], 1)
        for write, state in by_write(final).items():
            reducer, address = along_lanes[write], row.address(write.place)
            address.store(reducer.combine(address.load(), reducer.finish(state)))

    def _body(self, loop: FusedLoop, cursor: Cursor, states: dict[Write, list[Value]]) -> None:
        values: dict[bytes, Value] = {}

        def value(node: Node) -> Value:
            if node.size == 1:
                return self.scalar(node)
            if node.key not in values:
                values[node.key] = cursor.load(self.schedule.place(node))
            return values[node.key]

        def operand(node: Node, position: int) -> Value:
            argument = node.args[position]
            if reads_from_memory(node, position):
                return cursor.load(self.schedule.place(argument).broadcast(argument.shape, node.shape))
            return value(argument)

        self.code.live_lanes = cursor.live_count
        for node in reversed(loop.nodes):
            values[node.key] = node.primitive.compute(node, partial(operand, node), self)
        self.code.live_lanes = None
        for write in loop.writes:
            if write.reducer is None:
                cursor.store(write.place, value(write.value), write.overrun)
            elif write in states:
                elements = cursor.with_idle_lanes(value(write.value), write.reducer.neutral)
                states[write] = write.reducer.update(states[write], elements)
            else:
                offsets = None if write.index is None else clamped(value(write.index), write.place.dims[0])
                cursor.combine(write.place, value(write.value), write.reducer, offsets)
