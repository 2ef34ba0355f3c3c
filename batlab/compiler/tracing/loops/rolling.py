"""Turn the rest of a Python loop into a loop of the graph, and leave the variables as it would."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node, walk
from batlab.usercode.rewriting import Ending

from ..branches import trace_inside
from ..session import current, decide, refuse, stand_ins
from ..values import Symbolic, guard_any
from .body import Body
from .counters import find_counters
from .finals import Finals
from .heap import Heap
from .recurrence import Recurrence
from .step import Writes, carry_whole, merged_step, read_memories, stop_early
from .steps import Steps
from .variables import check_family, check_unchanged

_MOST_ROUNDS = 16


@dataclass
class Loop:
    """A loop from some step on.

    Attributes
    ----------
    run : callable
        Makes one pass, given its number from 0.
    reaches : list
        The objects from which a pass can reach all that it uses.
    count : int or None
        The most passes, if known. Otherwise `starts` says whether there is a first.
    """

    run: Callable[[Symbolic], Ending]
    reaches: list[Any]
    count: int | None
    starts: Callable[[], Any] = lambda: True
    has_else: bool = False
    usual_count: int | None = None


def roll(loop: Loop, placeholders: set[bytes]) -> Ending | None:
    """How the loop ends. None, with nothing changed, if it had better run in Python, as on data alone.

    Raises Untraceable, after which the user's objects are in no state to go on. The keys of the placeholders
    that it makes go into `placeholders`.
    """
    heap, steps, session = Heap(loop.reaches), Steps(loop.count, placeholders), current()
    watch = stand_ins().watch  # type: ignore[attr-defined]
    before = watch.changes(session.path)
    running = _running(loop, heap)
    body = Body(loop.run, heap, steps)
    found = None if running.equals(0) else _settled(body, running)
    if watch.changes(session.path) != before:
        raise refuse("it changes something in another module or library")
    if found is None:
        return None
    recurrence, writes, live = found
    values, stacks, ending = recurrence.run(running, loop.usual_count)
    finals = Finals(body, dict(zip(recurrence.states, values)), live, may_not_start=not running.is_constant)
    endings = _decided(ending, body, loop.has_else or finals.depends_on_break(), finals.may_not_start)
    finals.assign(endings, dict(zip(writes, zip(writes.values(), stacks))))
    return next((one for one in (Ending.RETURN, Ending.BREAK) if endings == {one}), Ending.FINISHED)


def _running(loop: Loop, heap: Heap) -> Node:
    """Whether the loop makes a first pass."""

    def test() -> list[bool]:
        starts = bool(loop.starts())
        if any(heap.changed_places()) or heap.changed_roots():
            raise refuse("its condition changes something")
        return [starts]

    (running,), unless = trace_inside(test)
    if unless is not None:
        guard_any(Symbolic(unless))
    return running


def _settled(body: Body, running: Node) -> tuple[Recurrence, Writes, set[bytes]] | None:
    """The step, the writes to each Memory and the keys of all that it reads, once nothing new turns up."""
    steps = body.steps
    for _ in range(_MOST_ROUNDS):
        if not body.trace():
            continue
        if all(one.ending for one in body.passes) or (running.is_constant and _is_on_data_alone(body)):
            return None
        if running.is_constant and find_counters(body):
            continue
        if carry_whole(body, [key for key, memory in body.memories.items() if not memory.resolved]):
            continue
        recurrence, writes = merged_step(body)
        live = {node.key for node in walk(recurrence.outputs)}
        if _spend_first_values(body, live):
            continue
        if recurrence.bisects():
            raise refuse("it finds a value by comparisons, as bisection does, and so has no gradient")
        _check_guards(body)
        _check_narrow(body, recurrence)
        may_stop = steps.count is not None and steps.table(recurrence.ending) is None
        if may_stop and (writes or recurrence.reads_data_by_step()):
            stop_early(body, recurrence, writes)
        if read_memories(body, recurrence, writes):
            return recurrence, writes, live
    raise refuse("what it changes is different at each step")


def _is_on_data_alone(body: Body) -> bool:
    """Whether nothing in it depends on the parameters. Python then gives real numbers and arrays."""
    nodes = [node for variable in body.carried for node in variable.initial.nodes]
    nodes += [*body.initial.values(), *(memory.initial for memory in body.memories.values())]
    nodes += [condition for outcome in body.outcomes for condition, _ in outcome.path.forks.values()]
    for one in body.passes:
        nodes += [node for tree in (*one.trees.values(), *one.stored) for node in tree.nodes]
        nodes += one.contents.values()
        nodes += [write.values for writes in one.writes.values() for write in writes]
    is_resolved = all(memory.resolved for key, memory in body.memories.items() if key in body.arrays)
    return is_resolved and all(node.args or node.is_constant or body.steps.owns(node) for node in walk(nodes))


def _spend_first_values(body: Body, live: set[bytes]) -> bool:
    """Check the arrays that are carried. True if it turns out that it may write to some from before it."""
    initial = body.first_arrays()
    spent = [x for family in body.families for x in check_family(family, initial, live, body.arrays)]
    check_unchanged(body.stored_outside, body.arrays)
    is_new, body.spent = len(spent) > len(body.spent), spent
    return is_new


def _check_guards(body: Body) -> None:
    """Refuse if the data alone leave a step to the plain call, which would then answer everywhere."""
    steps = body.steps
    for outcome in body.outcomes if steps.count else ():
        forks = [(steps.table(condition), choice) for condition, choice in outcome.path.forks.values()]
        known = [(table != 0) == choice for table, choice in forks if table is not None]
        is_reached = np.all(known, axis=0)
        if outcome.failure and len(known) == len(forks) and is_reached.any():
            raise refuse(outcome.failure.reason)
        tables = [steps.table(condition) for condition in outcome.path.guards.values()]
        if any(table is not None and (is_reached & (table != 0)).any() for table in tables):
            raise refuse("at some step an index is out of range, or Python may raise an error")


def _check_narrow(body: Body, wide: Recurrence) -> None:
    """Where a state is a whole number at some steps and a float at others, the step must be the same."""

    def keys(recurrence: Recurrence) -> list[bytes]:
        return [node.key for node in (recurrence.ending, *recurrence.updates, *recurrence.results)]

    kinds = [variable.kinds for variable in body.carried] + [filled.kinds for filled in body.lists.values()]
    if any(one.narrowest != one.widest for one in kinds):
        narrow = copy.copy(body)
        if not narrow.trace(is_narrow=True) or keys(merged_step(narrow)[0]) != keys(wide):
            raise refuse("a value that it passes on changes its type from step to step")


def _decided(ending: Node, body: Body, break_matters: bool, may_not_start: bool) -> set[Ending]:
    """The endings that the last pass may have had, after a fork for each that later code can tell."""
    if ending.is_constant:
        return {Ending(int(ending.attr))}
    endings = {one.ending for one in body.passes} - (set() if body.steps.count else {Ending.NEXT})
    if not endings:
        raise refuse("it never ends")
    for one in (Ending.RETURN, Ending.BREAK)[: 1 + break_matters]:
        is_certain = endings == {one} and not may_not_start
        if is_certain or (one in endings and decide(B.apply("equal", ending, B.constant(one.value)))):
            return {one}
        endings.discard(one)
    return endings
