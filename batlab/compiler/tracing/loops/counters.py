"""States such as ``k += 1`` and ``t += dt``, which follow from the data alone and may end the loop."""

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.control.fission import increment
from batlab.compiler.ir.graph import Node
from batlab.usercode.rewriting import Ending

from .body import Body

_HORIZONS = (1 << 10, 1 << 15, 1 << 20)  # how far to look for the end of a `while` loop


def find_counters(body: Body) -> bool:
    """Make such states known, and shorten the loop if the data end it. True if that changes anything."""
    steps, count, before = body.steps, body.steps.count, len(body.steps.rows)
    candidates = _candidates(body)

    def tabulate_all() -> None:
        while any(_tabulate(body, *candidate) for candidate in candidates):  # one may count by another
            pass

    for horizon in _HORIZONS if count is None else (count,):
        if count is None:
            steps.recount(horizon)
        tabulate_all()
        if (endings := _endings(body)) is None:
            break
        if endings.any() and (found := int(np.flatnonzero(endings)[0]) + 1) != count:
            steps.recount(found)
            tabulate_all()
            return True
    if count is None:
        steps.recount(None)
    return len(steps.rows) > before


def _candidates(body: Body) -> list[tuple[Node, float, Node]]:
    """Each scalar state with a constant first value, that value, and its next one if the loop goes on."""
    carried = body.carried
    states = [state for variable in carried for state in variable.states]
    initial = [node for variable in carried for node in variable.initial.nodes]
    states += [filled.length for filled in body.lists.values()]
    initial += [B.constant(len(filled.real)) for filled in body.lists.values()]
    updates = body.merged(
        lambda one: [
            *(node for variable in carried for node in one.trees[variable.place].nodes),
            *(stand_in.varying_length.node for stand_in in one.lists.values()),
        ],
        [Ending.NEXT],
    )
    found = zip(states, initial, updates)
    return [
        (state, float(first.attr), update)
        for state, first, update in found
        if first.is_constant and not first.shape
    ]


def _tabulate(body: Body, state: Node, first: float, update: Node) -> bool:
    steps = body.steps
    if (
        state in steps.rows
        or (amount := increment(update, state)) is None
        or (amounts := steps.table(amount)) is None
    ):
        return False
    values = np.cumsum(np.append(first, amounts))
    steps.define(state, B.constant(values[:-1]))
    following = steps.table(update)
    if following is None or not np.array_equal(
        following, values[1:]
    ):  # two additions a step round differently
        steps.forget(state)
    return state in steps.rows


def _endings(body: Body) -> np.ndarray | None:
    """Each step's ending if that is known, or else the one that it has without `break` and `return`."""
    for endings in (list(Ending), [Ending.NEXT, Ending.FINISHED]):
        ending = body.ending(endings)
        if not ending.is_constant and (table := body.steps.table(ending)) is not None:
            return table
    return None
