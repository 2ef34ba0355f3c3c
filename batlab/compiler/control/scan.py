"""A loop with a fixed number of steps. Its code, and that of its derivatives, does not grow with them."""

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
from batlab.compiler.control.tape import point_at
from batlab.compiler.control.unrolling import joined, split, unrolled
from batlab.compiler.ir.graph import Node, Shape, constant, walk, zeros
from batlab.compiler.ir.subgraph import Compound, Subgraph, placeholders, substitute
from batlab.compiler.llvm.writer import Value
from batlab.compiler.primitives.elementary import add
from batlab.compiler.primitives.scattering import put, take

Nodes = Sequence[Node]


class ScanParameters(NamedTuple):
    """The node's arguments are the initial states, the sliced arrays, and what the body captured.

    The body's inputs match those. Its outputs, like the node's, are the states and then what is stacked.
    The rules below call the two boundaries n and m, so that `args[n:m]` are the sliced arrays.
    """

    body: Subgraph
    states: int
    captured_from: int  # the position of the first captured argument
    steps: int
    backwards: bool


class Scan(Compound):
    def __call__(
        self,
        step: Callable[[list[Node], list[Node]], tuple[Nodes, Nodes]],
        initial: Nodes,
        sliced: Nodes = (),
        steps: int | None = None,
        backwards: bool = False,
    ) -> tuple[list[Node], list[Node]]:
        """Repeat `states, results = step(states, rows)`, and give the final states and the stacked results.

        `rows` holds a row of each `sliced` array; without any, `steps` says how many steps to take. `step` is
        called once, and may use any other node. Going `backwards`, result i still belongs to row i.
        """
        lengths = {node.shape[:1] for node in sliced} | ({(int(steps),)} if steps is not None else set())
        if len(lengths) != 1 or min(lengths) < (0,):
            raise ValueError(f"scan: needs one number of steps, 0 or more, but was given {sorted(lengths)}")
        (steps,) = lengths.pop()
        shapes = [node.shape for node in initial]
        states, rows = placeholders(shapes), placeholders([node.shape[1:] for node in sliced])
        updated, results = step(list(states), list(rows))
        if [node.shape for node in updated] != shapes:
            raise ValueError(
                f"scan: a step turns states of shapes {shapes} into {[x.shape for x in updated]}"
            )
        if not steps:
            return list(initial), [constant(np.zeros((0, *node.shape))) for node in results]
        # The old states are stacked too, for reverse mode. Lowering drops whatever nothing reads.
        outputs = self._loop(states, rows, [*updated, *results, *states], initial, sliced, steps, backwards)
        return outputs[: len(states)], outputs[len(states) : len(states) + len(results)]

    def _loop(
        self,
        states: Nodes,
        rows: Nodes,
        outputs: Nodes,
        initial: Nodes,
        sliced: Nodes,
        steps: int,
        backwards: bool,
    ) -> list[Node]:
        read = {node.key for node in walk(outputs)}
        arrays = {row: array for row, array in zip(rows, sliced) if row.key in read}
        body = Subgraph([*states, *arrays], outputs)
        parameters = ScanParameters(body, len(states), len(states) + len(arrays), steps, backwards)
        return self.outputs(self.node((*initial, *arrays.values(), *body.captured), attr=parameters))

    def shapes(self, node: Node) -> list[Shape]:
        body, states, _, steps, _ = node.attr
        return [x.shape if i < states else (steps, *x.shape) for i, x in enumerate(body.outputs)]

    def cost(self, node: Node) -> int:
        return node.attr.steps * sum(x.primitive.cost(x) for x in walk(node.attr.body.outputs) if x.args)

    def value(self, node: Node, *args: Any) -> list[np.ndarray]:
        body, n, m, steps, backwards = node.attr
        states, stacks = args[:n], [np.empty(shape) for shape in self.shapes(node)[n:]]
        for i in range(steps)[:: -1 if backwards else 1]:
            outputs = body.evaluate(*states, *[array[i] for array in args[n:m]], *args[m:])
            states = outputs[:n]
            for stack, result in zip(stacks, outputs[n:]):
                stack[i] = result
        return [*states, *stacks]

    def forward_all(self, node: Node, given: list[Node | None]) -> list[Node | None]:
        """One loop carries the states and their tangents."""
        body, n, m, steps, backwards = node.attr
        carried, stacked = moved(body, n, [i for i, t in enumerate(given) if t])
        sliced = [i for i in range(n, m) if given[i]]

        def step(states: list[Node], rows: list[Node]) -> tuple[Nodes, Nodes]:
            inputs, outputs = body.opened()
            seeds = dict(enumerate(given)) | dict(zip(carried + sliced, states[n:] + rows[m - n :]))
            rates = tangents([outputs[i] for i in carried + stacked], inputs, list(seeds.values()))
            found = substitute(outputs[:n] + rates, inputs, [*states[:n], *rows[: m - n], *node.args[m:]])
            return found[: len(states)], found[len(states) :]

        starts, arrays = ([given[i] or zeros(node.args[i]) for i in part] for part in (carried, sliced))
        finals, stacks = self(step, [*node.args[:n], *starts], [*node.args[n:m], *arrays], steps, backwards)
        return spread(carried + stacked, finals[n:] + stacks, len(body.outputs))

    def reverse_all(self, node: Node, g: list[Node | None], wanted: list[bool]) -> list[Node | None]:
        """A loop the other way repeats each step from its stored states, and adds up what is captured."""
        body, n, m, steps, backwards = node.attr
        carried, stacked = needed(body, n, [i for i, seed in enumerate(g) if seed])
        inputs, outputs = body.opened()
        # An array that is read at computed positions gets its cotangent after the loop, not at each step.
        captured = {inputs[i].key: i for i in range(m, len(wanted)) if wanted[i]}
        lookups = [x for x in walk(outputs) if x.primitive is take and x.args[0].key in captured]
        summed = [captured[x.key] for x in walk(outputs, [x.key for x in lookups]) if x.key in captured]
        sliced = [i for i in range(n, m) if wanted[i]]

        def step(states: list[Node], rows: list[Node]) -> tuple[Nodes, Nodes]:
            seeds = spread(carried + stacked, states[: len(carried)] + rows[m:], len(outputs))
            found = cotangents(outputs, seeds, [inputs[i] for i in carried + summed + sliced] + lookups)
            found = substitute(found + [x.args[1] for x in lookups], inputs, [*rows[:m], *node.args[m:]])
            totals = map(add, states[len(carried) :], found[len(carried) :])
            return [*found[: len(carried)], *totals], found[len(states) :]

        starts = [g[i] or zeros(node.args[i]) for i in carried] + [zeros(node.args[i]) for i in summed]
        arrays = [*self.outputs(node)[len(g) - n :], *node.args[n:m], *filter(None, g[n:])]
        finals, stacks = self(step, starts, arrays, steps, not backwards)
        results = spread(carried + summed + sliced, finals + stacks[: len(sliced)], len(wanted))
        rest = stacks[len(sliced) :]
        for lookup, values, index in zip(lookups, rest, rest[len(lookups) :]):
            i = captured[lookup.args[0].key]
            results[i] = add(results[i] or constant(0.0), put(values, index, node.args[i].size))
        return results

    def lower_all(self, node: Node, used: list[bool], lower: Callable[..., list[Node]]) -> list[Node | None]:
        """The loop without what nothing reads, and with its small arrays as scalars."""
        body, n, m, steps, backwards = node.attr
        carried, stacked = needed(body, n, [i for i, is_used in enumerate(used) if is_used])
        initial, inputs = [node.args[i] for i in carried], placeholders([x.shape for x in body.inputs])
        starts = split(initial)
        states = placeholders([x.shape for x in starts])
        outputs = body(*(dict(enumerate(inputs)) | dict(zip(carried, joined(states, initial)))).values())
        outputs = lower(unrolled(split([outputs[i] for i in carried]) + [outputs[i] for i in stacked]))
        outputs = substitute(outputs, inputs[m:], node.args[m:])
        found = self._loop(states, inputs[n:m], outputs, starts, node.args[n:m], steps, backwards)
        return spread(carried + stacked, joined(found, initial) + found[len(states) :], len(used))

    def plan(self, node: Node, schedule: Schedule) -> int:
        body, n, m, _, _ = node.attr
        given = [schedule.contiguous(arg) for arg in node.args[n:]]
        places = [place for place, _ in given]
        stacks = [schedule.memory.buffer(shape) for shape in self.shapes(node)[n:]]
        row_nodes = body.inputs[n:m] + body.outputs[n:]
        rows = [Place.dense(schedule.memory.new_base(), 0, squeezed(x.shape)) for x in row_nodes]
        loop = LoopBody(schedule, body, node.args[:n], rows[: m - n] + places[m - n :], rows[m - n :])
        schedule.buffers[node.key] = loop.states + stacks
        schedule.nested[node.key] = loop, list(zip(rows, places[: m - n] + stacks, row_nodes))
        return schedule.run(node, max([loop.ready, *(stage for _, stage in given)]))

    def emit(self, node: Node, emitter: Emitter) -> None:
        (loop, rows), steps = emitter.schedule.nested[node.key], node.attr.steps

        def step(count: Value, *registers: Value) -> list[Value]:
            i = steps - 1 - count if node.attr.backwards else count
            for row, array, element in rows:
                point_at(row, emitter.pointer(array).at(i * element.size))
            return loop.step(emitter, registers)

        loop.finish(emitter, emitter.code.loop(steps, 1, step, *loop.start(emitter)))


scan = Scan("scan")
