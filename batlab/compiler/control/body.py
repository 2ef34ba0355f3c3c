"""The machine code of a loop's body, whatever decides how often it runs."""

from collections.abc import Sequence

from batlab.compiler.codegen.emit import Emitter
from batlab.compiler.codegen.memory import ALIGNMENT, Place
from batlab.compiler.codegen.schedule import Schedule, Write, end_to_end
from batlab.compiler.ir.graph import Node
from batlab.compiler.ir.subgraph import Subgraph
from batlab.compiler.llvm.writer import Value


class LoopBody:
    """A sub-graph whose first outputs, the states, are its first inputs in the next step.

    Scalar states pass from step to step in registers. The other inputs lie at the places `given`. The other
    outputs go to the places `results`; where that is None, `step` returns the scalar.
    """

    def __init__(
        self,
        outer: Schedule,
        body: Subgraph,
        initial: Sequence[Node],
        given: Sequence[Place],
        results: Sequence[Place | None],
    ) -> None:
        memory = outer.memory
        self.states = [memory.buffer(node.shape) for node in initial]  # after the loop, the final values
        self.ready = outer.write(*map(Write, initial, self.states))
        # A step may read an old array after it has written the new one, so that waits in a spare buffer.
        spares = [memory.buffer(node.shape) if node.size > 1 else None for node in initial]
        states = list(zip(body.inputs, self.states, spares))
        self._registers = {node.key: place for node, place, spare in states if not spare}
        self._copies = [(spare, place, node.size) for node, place, spare in states if spare]
        targets = list(zip(body.outputs, [*spares, *results], strict=True))
        self._scalars = [node for node, place in targets if not place]
        writes = [end_to_end(node.primitive.pieces(node), place) for node, place in targets if place]
        inputs = {node.key: place for node, place in zip(body.inputs, [*self.states, *given], strict=True)}
        self._schedule = Schedule(memory, inputs, [write for part in writes for write in part], self._scalars)

    def start(self, outer: Emitter) -> list[Value]:
        """The scalar states before the first step."""
        return [outer.pointer(place).load() for place in self._registers.values()]

    def step(self, outer: Emitter, registers: Sequence[Value]) -> list[Value]:
        """The scalar states after one more step, then the results that have no place."""
        emitter = Emitter(self._schedule, outer.code, dict(zip(self._registers, registers, strict=True)))
        emitter.run()
        for spare, state, size in self._copies:
            _copy(outer.pointer(spare), outer.pointer(state), size)
        return [emitter.scalar(node).number() for node in self._scalars]

    def finish(self, outer: Emitter, registers: Sequence[Value]) -> None:
        for place, value in zip(self._registers.values(), registers, strict=True):
            outer.pointer(place).store(value)


def _copy(source: Value, target: Value, size: int) -> None:
    """By whole cache lines, which the buffers' padding allows."""
    source.code.loop(size, ALIGNMENT, lambda i: target.at(i).store(source.at(i).load(lanes=ALIGNMENT)))
