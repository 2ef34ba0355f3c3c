"""From a schedule to LLVM instructions."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from batlab.compiler.codegen.cursor import Cursor, clamped, fill, pointer
from batlab.compiler.codegen.memory import ALIGNMENT, WIDEST, Place, loop_order
from batlab.compiler.codegen.schedule import FusedLoop, Schedule, Write, reads_from_memory
from batlab.compiler.ir.graph import Node, Shape
from batlab.compiler.llvm.machine import has_wide_registers
from batlab.compiler.llvm.sections import link_sections
from batlab.compiler.llvm.writer import POINTERS, Function, Module, Value

ENTRY = "evaluate"
_SHORTEST_WIDE_LOOP = 128
_MOST_CARRIED_REDUCTIONS = 200  # those beyond keep their state in the workspace, or it would fill the stack


def _lanes(length: int) -> int:
    if length >= _SHORTEST_WIDE_LOOP and has_wide_registers():
        return WIDEST  # two registers side by side hide the latency of the polynomials
    return 8 if length > 4 else 4 if length > 2 else 2


def module_text(schedule: Schedule, status: Place, outline: bool) -> tuple[str, int]:
    """A module whose function `ENTRY` runs the schedule, and returns whether `status` is not zero.

    With it comes the number of its lines, without those that only pass values between sections.
    """
    code, line = Function(Module(outline)), 8 * ALIGNMENT
    arguments = [Value(code, "%unaligned", "ptr").at(line - 1, "i8"), code.constant(-line, "i64")]
    code.lines.append(f"%work = {code.call_text('llvm.ptrmask.p0.i64', 'ptr', arguments)}")
    Emitter(schedule, code, {}).run()
    code.lines.append(f"ret {pointer(code, status).load().truth().cast('zext', 'i32')}")
    length = str(code.module).count("\n") + sum(map(len, [code.lines, *code.sections]))
    lines = link_sections(code, lambda count: schedule.memory.buffer((count,)).offset)
    code.module.add(ENTRY, f"i32 @{ENTRY}({POINTERS.replace('%work', '%unaligned')})", lines)
    return str(code.module), length


class Emitter:
    """Writes a schedule into a function. `registers` holds, by key, the inputs that are not in memory."""

    def __init__(self, schedule: Schedule, code: Function, registers: Mapping[bytes, Value]) -> None:
        self.schedule, self.code, self.registers = schedule, code, registers
        self._scalars: dict[bytes, Value] = {}

    def run(self) -> None:
        self.code.in_turn(lambda task: task(), self._tasks())

    def _tasks(self) -> Iterator[Callable[[], None]]:
        for place, size, number in self.schedule.fills:
            yield partial(self._fill, place, size, number)
        actions: dict[str, Any] = {"run": self._run, "write": self._write, "evaluate": self._evaluate}
        for _, stage in sorted(self.schedule.stages.items()):
            yield from (partial(actions[action], subject) for action, subject in stage.steps)
            yield from (partial(self._nest, dims, loop, []) for dims, loop in stage.loops.items())

    def _fill(self, place: Place, size: int, number: float) -> None:
        fill(self.pointer(place), size, number)

    def _run(self, node: Node) -> None:
        node.primitive.emit(node, self)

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
        totals = _Totals(self, [write for write in loop.writes if _is_along(write, order[-1])], lanes)

        def body(i: Value, *state: Value) -> list[Value]:
            totals.enter(state)
            self._body(loop, Cursor(self.code, self.schedule.memory, dims, [*indices, i], lanes), totals)
            return totals.carried()

        def finish(write: Write) -> None:
            reducer, address = totals.reducers[write], row.address(write.place)
            address.store(reducer.combine(address.load(), reducer.finish(totals[write])))

        totals.enter(self.code.loop(length, lanes, body, *totals.carried()))
        row = Cursor(self.code, self.schedule.memory, dims, [*indices, self.code.constant(0, "i64")], 1)
        self.code.in_turn(finish, totals.reducers)

    def _body(self, loop: FusedLoop, cursor: Cursor, totals: "_Totals") -> None:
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

        def compute(node: Node) -> None:
            values[node.key] = node.primitive.compute(node, partial(operand, node), self)

        def make(write: Write) -> None:
            if write.reducer is None:
                cursor.store(write.place, value(write.value), write.overrun)
            elif write in totals.reducers:
                elements = cursor.with_idle_lanes(value(write.value), write.reducer.neutral)
                totals[write] = write.reducer.update(totals[write], elements)
            else:
                offsets = None if write.index is None else clamped(value(write.index), write.place.dims[0])
                cursor.combine(write.place, value(write.value), write.reducer, offsets)

        self.code.live_lanes = cursor.live_count
        self.code.in_turn(compute, reversed(loop.nodes))
        self.code.live_lanes = None
        self.code.in_turn(make, loop.writes)


def _is_along(write: Write, axis: int) -> bool:
    """Whether the write reduces this axis."""
    return bool(write.reducer) and write.index is None and write.place.strides[axis:][:1] == (0,)


class _Totals:
    """The state of each reduction along the lanes of one loop. The loop carries it, unless there are many."""

    def __init__(self, emitter: Emitter, writes: list[Write], lanes: int) -> None:
        self._pointer, code = emitter.pointer, emitter.code
        self.reducers = {write: write.reducer for write in writes if write.reducer}
        self._states = {write: reducer.start(code, lanes) for write, reducer in self.reducers.items()}
        self._carried, stored = writes[:_MOST_CARRIED_REDUCTIONS], writes[_MOST_CARRIED_REDUCTIONS:]
        buffer = emitter.schedule.memory.buffer
        self._places = {write: [buffer((part.lanes,)) for part in self._states[write]] for write in stored}
        code.in_turn(lambda write: self.__setitem__(write, self._states[write]), stored)

    def carried(self) -> list[Value]:
        return [part for write in self._carried for part in self._states[write]]

    def enter(self, carried: Sequence[Value]) -> None:
        parts = iter(carried)
        self._states.update({write: [next(parts) for _ in self._states[write]] for write in self._carried})

    def __getitem__(self, write: Write) -> list[Value]:
        if write not in self._places:
            return self._states[write]
        parts = zip(self._places[write], self._states[write])
        return [self._pointer(place).load(part.kind, part.lanes) for place, part in parts]

    def __setitem__(self, write: Write, state: list[Value]) -> None:
        self._states[write] = state
        for place, part in zip(self._places.get(write, ()), state):
            self._pointer(place).store(part)
