"""A sub-graph as a function: its derivatives and its machine code are made once, however many call it."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.autodiff.reverse import cotangents
from batlab.compiler.codegen.emit import Emitter
from batlab.compiler.codegen.memory import Memory, Place, squeezed
from batlab.compiler.codegen.schedule import Schedule, end_to_end
from batlab.compiler.control.dependence import spread
from batlab.compiler.control.tape import point_at
from batlab.compiler.control.unrolling import unrolled
from batlab.compiler.ir.graph import Node, Shape, walk
from batlab.compiler.ir.subgraph import Compound, Subgraph, placeholders
from batlab.compiler.llvm.sections import link_sections
from batlab.compiler.llvm.writer import POINTERS, Function, Module, Value


class Procedure(Subgraph):
    """A sub-graph that equals any other of its form. With `in_lanes`, many calls can run side by side."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node], in_lanes: bool = False) -> None:
        super().__init__(inputs, outputs)
        self.in_lanes, self._digest = in_lanes, super().__str__()
        self._derived: dict[Hashable, Procedure] = {}

    def __str__(self) -> str:
        return self._digest

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Procedure) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def derived(
        self, purpose: Hashable, extra: Sequence[Node], make: Callable[..., list[Node]]
    ) -> "Procedure":
        """The procedure `make(inputs, outputs, further inputs like extra)`, made once for each purpose."""
        if purpose not in self._derived:
            (inputs, outputs), further = self.opened(), placeholders([node.shape for node in extra])
            self._derived[purpose] = Procedure([*inputs, *further], make(inputs, outputs, further))
        return self._derived[purpose]


class _Code:
    """A procedure's plan in one program. It takes a pointer to each input and output."""

    def __init__(self, body: Procedure, memory: Memory) -> None:
        self.name = f"procedure.{memory.new_base()}"
        self.places = [
            Place.dense(memory.new_base(), 0, squeezed(x.shape)) for x in body.inputs + body.outputs
        ]
        results = zip(body.outputs, self.places[len(body.inputs) :])
        writes = [write for x, place in results for write in end_to_end(x.primitive.pieces(x), place)]
        self.schedule = Schedule(memory, {x.key: place for x, place in zip(body.inputs, self.places)}, writes)

    def emit(self, module: Module) -> None:
        code, memory = Function(module, self.name), self.schedule.memory
        parameters = [Value(code, f"%argument{i}", "ptr") for i in range(len(self.places))]
        for place, address in zip(self.places, parameters):
            point_at(place, address)
        Emitter(self.schedule, code, {}).run()
        code.lines.append("ret void")
        lines = link_sections(code, lambda count: memory.buffer((count,)).offset)
        module.add(self.name, f"void @{self.name}({', '.join([POINTERS, *map(str, parameters)])})", lines)


class Call(Compound):
    def __call__(self, body: Procedure, *args: Node) -> list[Node]:
        return self.outputs(self.node((*args, *body.captured), attr=(body,)))

    def shapes(self, node: Node) -> list[Shape]:
        return [x.shape for x in node.attr[0].outputs]

    def cost(self, node: Node) -> int:
        return sum(x.primitive.cost(x) for x in walk(node.attr[0].outputs) if x.args)

    def value(self, node: Node, *args: Any) -> list[Any]:
        return node.attr[0].evaluate(*args)

    def forward_all(self, node: Node, given: list[Node | None]) -> list[Node]:
        moving, seeds = [i for i, t in enumerate(given) if t], [t for t in given if t]

        def make(inputs: list[Node], outputs: list[Node], seeds: list[Node]) -> list[Node]:
            return tangents(outputs, [inputs[i] for i in moving], seeds)

        return self(node.attr[0].derived(("forward", *moving), seeds, make), *node.args, *seeds)

    def reverse_all(self, node: Node, g: list[Node | None], wanted: list[bool]) -> list[Node | None]:
        seeded, seeds = [i for i, seed in enumerate(g) if seed], [seed for seed in g if seed]
        asked = [i for i, is_wanted in enumerate(wanted) if is_wanted]

        def make(inputs: list[Node], outputs: list[Node], seeds: list[Node]) -> list[Node]:
            return cotangents([outputs[i] for i in seeded], seeds, [inputs[i] for i in asked])

        body = node.attr[0].derived(("reverse", *seeded, "by", *asked), seeds, make)
        return spread(asked, self(body, *node.args, *seeds), len(wanted))

    def lower_all(self, node: Node, used: list[bool], lower: Callable[..., list[Node]]) -> list[Node | None]:
        kept = [i for i, is_used in enumerate(used) if is_used]

        def make(inputs: list[Node], outputs: list[Node], _: list[Node]) -> list[Node]:
            return lower(unrolled([outputs[i] for i in kept]))

        return spread(kept, self(node.attr[0].derived(("lower", *kept), [], make), *node.args), len(used))

    def plan(self, node: Node, schedule: Schedule) -> int:
        (body,), memory = node.attr, schedule.memory
        if body not in memory.procedures:
            memory.procedures[body] = _Code(body, memory)
        given = [schedule.contiguous(arg) for arg in node.args]
        results = schedule.buffers[node.key] = [memory.buffer(shape) for shape in self.shapes(node)]
        schedule.nested[node.key] = memory.procedures[body], [place for place, _ in given] + results
        return schedule.run(node, max(stage for _, stage in given))

    def emit(self, node: Node, emitter: Emitter) -> None:
        (planned, places), module = emitter.schedule.nested[node.key], emitter.code.module
        if planned.name not in module.parts:
            planned.emit(module)
        pointers = "".join(f", {emitter.pointer(place)}" for place in places)
        emitter.code.lines.append(f"call void @{planned.name}({POINTERS}{pointers})")


call = Call("call")
