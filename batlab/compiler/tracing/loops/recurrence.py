"""States, their updates and their ending as a loop of the graph."""

import functools
from dataclasses import dataclass, field

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.control.fission import split_loop
from batlab.compiler.ir.graph import Node, depending_on, walk
from batlab.compiler.ir.subgraph import substitute

from ..session import current, guard, refuse
from .steps import Steps

_ZERO, _ONE = B.constant(0.0), B.constant(1.0)
_MOST_PASSES = 100_000  # of a loop without a bound; then the plain call answers, and can be interrupted
_USUAL_PASSES = 10
_MOST_STORED = 50_000_000  # states at all steps, which the gradient needs


@dataclass
class Recurrence:
    """One step of a loop. A non-zero `ending` makes it the last; a non-zero `unless` needs the plain call."""

    steps: Steps
    ending: Node
    unless: Node
    states: list[Node] = field(default_factory=list)
    initial: list[Node] = field(default_factory=list)
    updates: list[Node] = field(default_factory=list)
    results: list[Node] = field(default_factory=list)  # to be stacked
    ended: Node | None = None  # the state that `stop_early` adds

    def add(self, state: Node, initial: Node, update: Node) -> None:
        self.states.append(state)
        self.initial.append(initial)
        self.updates.append(update)

    @property
    def outputs(self) -> list[Node]:
        return [self.ending, self.unless, *self.updates, *self.results]

    def substitute(self, new: dict[Node, Node]) -> None:
        self.ending, self.unless, *rest = substitute(self.outputs, list(new), list(new.values()))
        self.updates, self.results = rest[: len(self.updates)], rest[len(self.updates) :]

    def reads_data_by_step(self) -> bool:
        """Whether it goes through an array, as a filter does and an iteration to convergence does not."""
        order = walk(self.outputs)
        varying = depending_on(self.steps.rows, order)
        return any(node.op == "take" and node.args[1].key in varying for node in order)

    def bisects(self) -> bool:
        """Whether states follow the parameters through comparisons alone, which the chain rule misses."""
        parts = {state.key: _slope_parts(update) for state, update in zip(self.states, self.updates)}
        for first in parts:
            group = {first}
            while more := {node.key for key in group for node in parts[key] if node.key in parts} - group:
                group |= more
            nodes = [node for key in group for node in parts[key]]
            compared = self._inputs(walk([node.args[0] for node in nodes if node.op == "where"]))
            is_averaged = len(group) > 1 and any(node.op in ("multiply", "divide") for node in nodes)
            if is_averaged and self._inputs(nodes) <= group and compared & group and compared - group:
                return True
        return False

    def _inputs(self, nodes: list[Node]) -> set[bytes]:
        """The keys of the inputs among these nodes, without the step's number."""
        return {node.key for node in nodes if not (node.args or node.is_constant)} - {self.steps.index.key}

    def stop_early(self, ended: Node) -> None:
        """Make the steps after the last change nothing. The placeholder `ended` keeps its ending."""
        self.updates = [
            update if update.is_constant else B.apply("where", ended, state, update)
            for state, update in zip(self.states, self.updates)
        ]
        self.unless = B.apply("where", ended, _ZERO, self.unless)
        self.ended = ended
        self.add(ended, _ZERO, B.apply("where", ended, ended, self.ending))

    def run(self, running: Node, usual_count: int | None) -> tuple[list[Node], list[Node], Node]:
        """The final states, the stacked results and the last ending. It starts only if `running`."""
        if self.ended:
            finals, stacks = self._as_scan()
            return finals, stacks, finals[self.states.index(self.ended)]
        if (endings := self.steps.table(self.ending)) is not None:
            return *self._as_scan(), B.constant(endings[-1])
        *finals, ending = self._as_while(running, usual_count)
        return finals, [], ending

    def _as_scan(self) -> tuple[list[Node], list[Node]]:
        count, read = self.steps.count or 0, {node.key for node in walk(self.outputs)}
        if count * sum(state.size for state in self.states if state.key in read) > _MOST_STORED:
            raise refuse("its state is too large to keep at every step")
        results = [self.unless, *self.results]
        finals, (unless, *stacks) = split_loop(
            count, self.states, self.initial, self.updates, results, self.steps.rows
        )
        _guard(B.reduce_max(unless))
        return finals, stacks

    def _as_while(self, running: Node, usual: int | None) -> list[Node]:
        """The final states, and then the ending."""
        steps, index = self.steps, self.steps.index
        following = B.apply("add", index, _ONE)
        again = B.apply("logical_not", B.apply("logical_or", self.ending, self.unless))
        if steps.count is not None:
            again = B.apply("logical_and", again, B.apply("less", following, B.constant(steps.count)))
        rows = {row: _row_at(array, index) for row, array in steps.rows.items() if row is not index}
        outputs = substitute(
            [again, following, self.unless, *self.updates, self.ending], list(rows), list(rows.values())
        )

        def step(now: list[Node]) -> tuple[list[Node], Node]:
            again, *updated = substitute(outputs, [index, *self.states], [now[0], *now[2:-1]])
            return updated, again

        # Compiled code computes every path, and on the wrong one this loop might never end.
        taken = [
            node if choice else B.apply("logical_not", node) for node, choice in current().path.forks.values()
        ]
        running = functools.reduce(functools.partial(B.apply, "logical_and"), taken, running)
        limit = steps.count or _MOST_PASSES
        looped = B.while_loop(
            step, [_ZERO, _ZERO, *self.initial, _ZERO], running, limit, usual or min(limit, _USUAL_PASSES)
        )
        _guard(looped.unfinished)
        if not self.unless.equals(0):
            _guard(looped.states[1])
        return looped.states[2:]


def _slope_parts(root: Node) -> list[Node]:
    """The nodes through which a derivative reaches this one."""
    found, reached = [], {root.key}
    for node in reversed(walk([root])):
        if node.key in reached:
            found.append(node)
            args = node.args[1:] if node.op == "where" else () if node.primitive.jumps else node.args
            reached.update(arg.key for arg in args)
    return found


def _guard(condition: Node) -> None:
    if not condition.equals(0):
        guard(condition)


def _row_at(array: Node, index: Node) -> Node:
    shape = array.shape[1:]
    size = int(np.prod(shape))
    first = B.apply("multiply", index, B.constant(size))
    return B.take(array, B.apply("add", first, B.constant(np.arange(size).reshape(shape))))
