"""A loop split in three, so that only the recursion itself runs step by step.

What depends on no state is computed beforehand, and what no state depends on afterwards, both on whole
arrays. A running total is such a result, summed. Often no loop remains.
"""

from collections.abc import Mapping, Sequence

from batlab.compiler.control.batching import extend_stacks, rule_for
from batlab.compiler.control.scan import scan
from batlab.compiler.ir.graph import Node, constant, depending_on, walk
from batlab.compiler.ir.subgraph import substitute
from batlab.compiler.primitives.elementary import add, where
from batlab.compiler.primitives.reductions import reduce_sum
from batlab.compiler.primitives.shaping import broadcast_to, gather, positions

Nodes = Sequence[Node]

_LARGEST_STACK = 1 << 21  # elements; beyond it, work on arrays is better left in the loop


def increment(update: Node, state: Node) -> Node | None:
    """What a step adds to a state, if that is all it does and the amount does not depend on the state."""
    order = walk([update])
    varying, amounts = depending_on([state], order), {state.key: constant(0.0)}
    for node in order:
        if node.key in varying and node.key != state.key:
            pattern = tuple(arg.key in varying for arg in node.args)
            is_sum = (node.op, pattern) in (
                ("add", (True, False)),
                ("add", (False, True)),
                ("subtract", (True, False)),
            )
            if not (is_sum or (node.primitive is where and pattern == (False, True, True))):
                return None
            amounts[node.key] = node.primitive(*[amounts.get(arg.key, arg) for arg in node.args])  # type: ignore[operator]
    return broadcast_to(amounts[update.key], state.shape) if update.key in amounts else None


def split_loop(
    steps: int, states: Nodes, initial: Nodes, updates: Nodes, results: Nodes, rows: Mapping[Node, Node]
) -> tuple[list[Node], list[Node]]:
    """The final states and stacked results of at least one step.

    `updates` and `results` are in terms of the placeholders in `states` and `rows`; the latter maps each
    to its array.
    """
    reads = [{node.key for node in walk([output])} for output in updates]
    reads.append({node.key for node in walk(results)})
    totals, lasts = {}, {}
    for i, (state, update) in enumerate(zip(states, updates)):
        readers = [j for j, keys in enumerate(reads) if state.key in keys]
        if not readers:
            lasts[i] = update
        elif readers == [i] and (amount := increment(update, state)):
            totals[i] = amount
    kept = [i for i in range(len(states)) if i not in totals and i not in lasts]
    carried = [[part[i] for i in kept] for part in (states, initial, updates)]
    found, stacks = _in_three(steps, *carried, [*totals.values(), *lasts.values(), *results], rows)  # type: ignore[call-arg, arg-type]
    finals = dict(zip(kept, found))
    for i, stack in zip([*totals, *lasts], stacks):
        finals[i] = (
            add(initial[i], reduce_sum(stack, 0)) if i in totals else gather(stack, positions(stack)[-1])
        )
    return [finals[i] for i in range(len(states))], stacks[len(totals) + len(lasts) :]


def _in_three(
    steps: int, states: Nodes, initial: Nodes, updates: Nodes, results: Nodes, rows: Mapping[Node, Node]
) -> tuple[list[Node], list[Node]]:
    order = walk([*updates, *results])
    varying, stacks = depending_on([*states, *rows], order), {row.key: array for row, array in rows.items()}
    order = [node for node in order if node.key in varying]
    early, stuck = set(stacks), []
    for node in order:
        if node.args and not _can_stack(node, varying, steps):
            stuck.append(node)
        elif node.args and all(arg.key in early for arg in node.args if arg.key in varying):
            early.add(node.key)
    extend_stacks(stacks, [node for node in order if node.key in early], steps)

    inside = {node.key: node for node in walk([*states, *updates, *stuck], early) if node.key in varying}
    late = [node for node in order if node.key not in inside and node.key not in early]
    sliced = _among(early, [*updates, *(arg for node in inside.values() for arg in node.args)])
    stacked = _among(set(inside), [*results, *(arg for node in late for arg in node.args)])
    finals: list[Node] = []
    if inside:

        def step(now: list[Node], given: list[Node]) -> tuple[Nodes, Nodes]:
            found = substitute([*updates, *stacked], [*states, *sliced], now + given)
            return found[: len(now)], found[len(now) :]

        finals, arrays = scan(step, initial, [stacks[node.key] for node in sliced], steps)
        stacks.update(zip([node.key for node in stacked], arrays))
    extend_stacks(stacks, late, steps)
    return finals, [stacks.get(node.key) or broadcast_to(node, (steps, *node.shape)) for node in results]


def _can_stack(node: Node, varying: set[bytes], steps: int) -> bool:
    varies = [arg.key in varying for arg in node.args]
    size = max(node.size, *(arg.size for arg in node.args if arg.key in varying))
    return rule_for(node, varies) is not None and (size == 1 or size * steps <= _LARGEST_STACK)


def _among(keys: set[bytes], nodes: Nodes) -> list[Node]:
    return list({node.key: node for node in nodes if node.key in keys}.values())
