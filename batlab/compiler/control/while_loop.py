"""A loop that runs until its body says stop, or until it reaches a limit on its steps."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.autodiff.reverse import cotangents
from batlab.compiler.codegen.emit import Emitter
from batlab.compiler.codegen.memory import Place, squeezed
from batlab.compiler.codegen.schedule import Schedule
from batlab.compiler.control.body import LoopBody
from batlab.compiler.control.dependence import moved, needed, spread
from batlab.compiler.control.tape import point_at, row
from batlab.compiler.control.unrolling import joined, split, unrolled
from batlab.compiler.ir.graph import Node, Shape, constant, walk, zeros
from batlab.compiler.ir.subgraph import Compound, Subgraph, placeholders, substitute
from batlab.compiler.llvm.writer import Value
from batlab.compiler.primitives.elementary import add
from batlab.compiler.primitives.elementwise import apply
from batlab.compiler.primitives.shaping import reshape

Nodes = Sequence[Node]

_ZERO, _ONE = constant(0.0), constant(1.0)
_LONGEST_TAPE = 1 << 22  # doubles, which lowers the limit for a large state
_LOWEST_LIMIT = 200
_NOMINAL_STEPS = 10


class Looped(NamedTuple):
    """Where `unfinished` is not zero the loop met its limit, and the rest is no answer."""

    states: list[Node]
    unfinished: Node
    count: Node  # type: ignore[assignment]
    tapes: list[Node]


class WhileParameters(NamedTuple):
    """The node's arguments, like the body's inputs, are the states and then what the body captured.

    The first state says whether to go on, and the second counts the steps. The body's outputs are the states
    and then the rows of the tapes, the last of which record the old states.
    """

    body: Subgraph
    states: int
    limit: int
    usual_steps: int


class While(Compound):
    def __call__(
        self,
        step: Callable[[list[Node]], tuple],
        initial: Nodes,
        running: Node = _ONE,
        limit: int = 100_000,
        usual_steps: int = _NOMINAL_STEPS,
    ) -> Looped:
        """`while running: states, running = step(states)`, for at most `limit` steps.

        `step` is called once, and may use any other node. As a third result it may give a list of nodes, each
        of which is recorded on a tape. `usual_steps` serves only to estimate the cost.
        """
        shapes = [node.shape for node in initial]
        flag, count, *states = inputs = placeholders([(), (), *shapes])
        updated, again, *rest = step(list(states))
        if [node.shape for node in updated] != shapes:
            raise ValueError(
                f"while: a step turns states of shapes {shapes} into {[x.shape for x in updated]}"
            )
        recorded = list(rest[0]) if rest else []
        width = sum(node.size for node in (*inputs, *recorded))
        limit = min(limit, max(_LONGEST_TAPE // width, _LOWEST_LIMIT))
        outputs = [reshape(again, ()), add(count, _ONE), *updated, *recorded, *inputs]
        flag, count, *found = self._loop(
            inputs, outputs, [reshape(running, ()), _ZERO, *initial], limit, usual_steps
        )
        return Looped(found[: len(states)], flag, count, found[len(states) : len(states) + len(recorded)])

    def _loop(self, states: Nodes, outputs: Nodes, initial: Nodes, *steps: int) -> list[Node]:
        body = Subgraph(states, outputs)
        return self.outputs(
            self.node((*initial, *body.captured), attr=WhileParameters(body, len(states), *steps))
        )

    def shapes(self, node: Node) -> list[Shape]:
        body, n, limit, _ = node.attr
        return [x.shape if i < n else (limit * x.size,) for i, x in enumerate(body.outputs)]

    def cost(self, node: Node) -> int:
        return node.attr.usual_steps * sum(
            x.primitive.cost(x) for x in walk(node.attr.body.outputs) if x.args
        )

    def may_jump(self, node: Node, jumping: set[bytes]) -> bool:
        """The number of steps does."""
        return True

    def value(self, node: Node, *args: Any) -> list[np.ndarray]:
        body, n, limit, _ = node.attr
        states, tapes = args[:n], [np.zeros(shape) for shape in self.shapes(node)[n:]]
        for i in range(limit):
            if states[0] == 0:
                break
            outputs = body.evaluate(*states, *args[n:])
            states = outputs[:n]
            for tape, result in zip(tapes, outputs[n:]):
                tape[i * result.size : (i + 1) * result.size] = result.ravel()
        return [*states, *tapes]

    def forward_all(self, node: Node, given: list[Node | None]) -> list[Node | None]:
        """One loop carries the states and their tangents."""
        body, n, _, _ = node.attr
        carried, taped = moved(body, n, [i for i, t in enumerate(given) if t])
        carried = [i for i in carried if i > 1]

        def step(states: list[Node]) -> tuple[Nodes, Node, Nodes]:
            inputs, outputs = body.opened()
            seeds = dict(enumerate(given)) | dict(zip(carried, states[n:]))
            rates = tangents([outputs[i] for i in carried + taped], inputs, list(seeds.values()))
            found = substitute(outputs[:n] + rates, inputs, [*states[:n], *node.args[n:]])
            return found[: len(states)], found[0], found[len(states) :]

        starts = [*node.args[:n], *[given[i] or zeros(node.args[i]) for i in carried]]
        found = self._again(step, starts, node.args[0], node)
        return spread(carried + taped, found[n:], len(body.outputs))

    def _again(self, step: Callable[..., tuple], initial: Nodes, running: Node, like: Node) -> list[Node]:
        """The final states and the tapes of a loop that has the limit of another, whatever its size."""
        _, count, *states = inputs = placeholders([(), (), *[node.shape for node in initial]])
        updated, again, recorded = step(states)
        outputs = [again, add(count, _ONE), *updated, *recorded, *inputs]
        return self._loop(inputs, outputs, [running, _ZERO, *initial], *like.attr[2:])[2 : -len(inputs)]

    def reverse_all(self, node: Node, g: list[Node | None], wanted: list[bool]) -> list[Node | None]:
        """A loop the other way repeats each step from its recorded states, and adds up what is captured."""
        body, n, _, _ = node.attr
        carried, taped = needed(body, n, [i for i, seed in enumerate(g) if seed])
        carried = [i for i in carried if i > 1]
        summed = [i for i in range(n, len(wanted)) if wanted[i]]
        inputs, outputs = body.opened()
        results = self.outputs(node)

        def step(states: list[Node]) -> tuple[Nodes, Node, Nodes]:
            index, sums = add(states[0], constant(-1.0)), states[1 + len(carried) :]
            rows = [row(g[i] or zeros(results[i]), index, outputs[i].shape) for i in taped]
            seeds = spread(carried + taped, states[1 : 1 + len(carried)] + rows, len(outputs))
            found = cotangents(outputs, seeds, [inputs[i] for i in carried + summed])
            old = [row(tape, index, x.shape) for tape, x in zip(results[-n:], inputs)]
            found = substitute(found, inputs, [*old, *node.args[n:]])
            return [index, *found[: len(carried)], *map(add, sums, found[len(carried) :])], index, []

        starts = [g[i] or zeros(node.args[i]) for i in carried] + [zeros(node.args[i]) for i in summed]
        count = apply("steady", results[1])
        return spread(carried + summed, self._again(step, [count, *starts], count, node)[1:], len(wanted))

    def lower_all(self, node: Node, used: list[bool], lower: Callable[..., list[Node]]) -> list[Node | None]:
        """The loop without what nothing reads, and with its small arrays as scalars."""
        body, n, *steps = node.attr
        carried, taped = needed(body, n, [0, *(i for i, is_used in enumerate(used) if is_used)])
        initial, inputs = [node.args[i] for i in carried], placeholders([x.shape for x in body.inputs])
        starts = split(initial)
        states = placeholders([x.shape for x in starts])
        outputs = body(*(dict(enumerate(inputs)) | dict(zip(carried, joined(states, initial)))).values())
        outputs = lower(unrolled(split([outputs[i] for i in carried]) + [outputs[i] for i in taped]))
        found = self._loop(states, substitute(outputs, inputs[n:], node.args[n:]), starts, *steps)
        return spread(carried + taped, joined(found, initial) + found[len(states) :], len(used))

    def plan(self, node: Node, schedule: Schedule) -> int:
        body, n, _, _ = node.attr
        given = [schedule.contiguous(arg) for arg in node.args[n:]]
        tapes = [schedule.memory.buffer(shape) for shape in self.shapes(node)[n:]]
        rows = [Place.dense(schedule.memory.new_base(), 0, squeezed(x.shape)) for x in body.outputs[n:]]
        loop = LoopBody(schedule, body, node.args[:n], [place for place, _ in given], rows)
        schedule.buffers[node.key] = loop.states + tapes
        schedule.nested[node.key] = loop, list(zip(rows, tapes, body.outputs[n:]))
        return schedule.run(node, max([loop.ready, *(stage for _, stage in given)]))

    def emit(self, node: Node, emitter: Emitter) -> None:
        (loop, rows), code = emitter.schedule.nested[node.key], emitter.code

        def step(i: Value, *registers: Value) -> list[Value]:
            for place, tape, element in rows:
                point_at(place, emitter.pointer(tape).at(i * element.size))
            updated = loop.step(emitter, registers)
            return [i + 1, *updated, updated[0].truth() & (i + 1 < node.attr.limit)]

        def run() -> None:
            loop.finish(emitter, code.repeat(step, code.constant(0, "i64"), *start)[1:])

        start = loop.start(emitter)
        if node.args[0].equals(1.0):
            run()
        else:
            code.rarely(start[0].truth(), run)


while_loop = While("while")
