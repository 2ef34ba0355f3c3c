"""The base of the primitives that need their whole arguments at once, such as those of BLAS and LAPACK."""

from batlab.compiler.codegen.emit import Emitter
from batlab.compiler.codegen.memory import Memory, Place
from batlab.compiler.codegen.schedule import Schedule, Write
from batlab.compiler.ir.graph import Node, Primitive
from batlab.compiler.llvm.writer import Function, Value


class Routine(Primitive):
    """Works on copies of its arguments. Those are in C order, so Fortran sees their transposes."""

    in_place = True  # the result overwrites the last argument

    def buffers(self, node: Node, memory: Memory) -> list[Place]:
        """One for each argument. The last holds the result."""
        return [memory.buffer(x.shape) for x in (node.args if self.in_place else (*node.args, node))]

    def run(self, code: Function, node: Node, *buffers: Value) -> None:
        """Write the code, given a pointer to each buffer."""
        raise NotImplementedError(f"{self.name} has no code")

    def plan(self, node: Node, schedule: Schedule) -> int:
        buffers = schedule.buffers[node.key] = self.buffers(node, schedule.memory)
        return schedule.run(node, schedule.write(*map(Write, node.args, buffers)))

    def locate(self, node: Node, schedule: Schedule) -> Place:
        return schedule.buffers[node.key][-1]

    def emit(self, node: Node, emitter: Emitter) -> None:
        self.run(emitter.code, node, *map(emitter.pointer, emitter.schedule.buffers[node.key]))
