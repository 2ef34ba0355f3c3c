"""From a schedule to the text of one LLVM function."""

from collections.abc import Callable, Sequence
from functools import partial

from batlab.compiler.codegen.cursor import Cursor, clamped, load_each, pointer
from batlab.compiler.codegen.ir import Function, Module, Value
from batlab.compiler.codegen.machine import has_wide_registers
from batlab.compiler.codegen.memory import ALIGNMENT, WIDEST, loop_order
from batlab.compiler.codegen.reducers import REDUCERS
from batlab.compiler.codegen.routines import ROUTINES, fill
from batlab.compiler.codegen.schedule import Loop, Schedule, Sink, is_computed, reads_from_memory
from batlab.compiler.ir.graph import Node, Shape
from batlab.compiler.primitives import OPERATIONS

ENTRY = "evaluate"
_SHORTEST_WIDE_LOOP = 128


def _lanes(length: int) -> int:
    if length >= _SHORTEST_WIDE_LOOP and has_wide_registers():
        return WIDEST  # two registers side by side hide the latency of the polynomials
    return 8 if length > 4 else 4 if length > 2 else 2


class Emitter:
    def __init__(self, schedule: Schedule, outline: bool) -> None:
        self.schedule = schedule
        self.code = Function(Module(outline))
        self.scalars: dict[bytes, Value] = {}

    def function(self) -> str:
        """The text of the module that holds it."""
        code, line = self.code, 8 * ALIGNMENT
        past = Value(code, "%unaligned", "ptr").at(line - 1, "i8")
        arguments = [past, code.constant(-line, "i64")]
        code.lines.append(f"%work = {code.call_text('llvm.ptrmask.p0.i64', 'ptr', arguments)}")
        for place, size, number in self.schedule.fills:
            fill(pointer(code, place), size, number)
        for _, stage in sorted(self.schedule.stages.items()):
            for step in stage.steps:
                self._scalar_sink(step) if isinstance(step, Sink) else self._step(step)
            for dims, loop in stage.loops.items():
                self._nest(dims, loop, [])
        status = pointer(code, self.schedule.status).load().truth().cast("zext", "i32")
        pointers = ", ".join(f"ptr noalias %{name}" for name in ("data", "x", "out", "unaligned"))
        code.finish(ENTRY, f"i32 @{ENTRY}({pointers})", status)
        return str(code.module)

    def _scalar(self, node: Node) -> Value:
        if node.is_constant:
            return self.code.pure(f"load double, {pointer(self.code, self.schedule.place(node))}", "double")
        return self.scalars[node.key]

    def _step(self, node: Node) -> None:
        if node.op in ROUTINES:
            buffers = [pointer(self.code, place) for place in self.schedule.buffers[node.key]]
            ROUTINES[node.op].emit(self.code, node, *buffers)
        if node.size > 1:
            return
        if is_computed(node):
            self.scalars[node.key] = self._computed(node, lambda position: self._scalar(node.args[position]))
        else:
            self.scalars[node.key] = pointer(self.code, self.schedule.place(node)).load()

    def _computed(self, node: Node, argument: Callable[[int], Value]) -> Value:
        if node.op == "reshape":
            return argument(0)
        if node.op == "take":
            table = node.args[0]
            place = self.schedule.place(table) if table.is_constant else self.schedule.buffers[node.key][0]
            return load_each(pointer(self.code, place), clamped(argument(1), table.size))
        return OPERATIONS[node.op].code(*map(argument, range(len(node.args))))

    def _scalar_sink(self, sink: Sink) -> None:
        address, value = pointer(self.code, sink.place), self._scalar(sink.value)
        if sink.index is not None:
            address = address.at(clamped(self._scalar(sink.index), sink.place.dims[0]))
        address.store(value if sink.mode == "store" else address.load() + value)

    def _nest(self, dims: Shape, loop: Loop, indices: list[Value]) -> None:
        order = loop_order(dims)
        if len(indices) < len(dims) - 1:
            self.code.loop(dims[order[len(indices)]], 1, lambda i: self._nest(dims, loop, [*indices, i]))
            return
        length = dims[order[-1]]
        lanes = _lanes(length)
        along_lanes = [s for s in loop.sinks if s.index is None and s.place.strides[order[-1] :][:1] == (0,)]
        initial = {sink: REDUCERS[sink.mode].start(self.code, lanes) for sink in along_lanes}

        def by_sink(state: Sequence[Value]) -> dict[Sink, list[Value]]:
            values = iter(state)
            return {sink: [next(values) for _ in start] for sink, start in initial.items()}

        def body(i: Value, *state: Value) -> list[Value]:
            states = by_sink(state)
            self._body(loop, Cursor(self.code, self.schedule.memory, dims, [*indices, i], lanes), states)
            return [value for values in states.values() for value in values]

        final = self.code.loop(length, lanes, body, *[value for start in initial.values() for value in start])
        row = Cursor(self.code, self.schedule.memory, dims, [*indices, self.code.constant(0, "i64")], 1)
        for sink, state in by_sink(final).items():
            reducer, address = REDUCERS[sink.mode], row.address(sink.place)
            address.store(reducer.combine(address.load(), reducer.finish(state)))

    def _body(self, loop: Loop, cursor: Cursor, states: dict[Sink, list[Value]]) -> None:
        values: dict[bytes, Value] = {}

        def value(node: Node) -> Value:
            if node.size == 1:
                return self._scalar(node)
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
            values[node.key] = self._computed(node, partial(operand, node))
        self.code.live_lanes = None
        for sink in loop.sinks:
            if sink in states:
                reducer = REDUCERS[sink.mode]
                states[sink] = reducer.update(
                    states[sink], cursor.with_idle_lanes(value(sink.value), reducer.neutral)
                )
            elif sink.mode in REDUCERS:
                offsets = None if sink.index is None else clamped(value(sink.index), sink.place.dims[0])
                cursor.combine(sink.place, value(sink.value), sink.mode, offsets)
            else:
                cursor.store(sink.place, value(sink.value), overrun=sink.mode == "keep")
