"""From the paths through a loop's body to one step of a Recurrence."""

from batlab.compiler import build as B
from batlab.compiler.control.fission import increment
from batlab.compiler.ir.graph import Node, depending_on, walk, zeros
from batlab.usercode.rewriting import Ending

from ..session import refuse
from .aliases import sources_of
from .body import Body, Pass
from .memory import Write, values_of
from .recurrence import Recurrence
from .variables import Variable, check_unchanged

Writes = dict[int, list[Write]]  # for each Memory, what every address holds at the end of the step

_MOST_COPIED = 4_000_000  # elements of an array, times the steps
_ON_WHOLE_NUMBERS = ("add", "subtract", "multiply", "negative", "remainder")


def merged_step(body: Body) -> tuple[Recurrence, Writes]:
    """The paths as one formula, in which what is read from a Memory is still a placeholder."""
    steps = body.steps
    if body.lists and steps.table(body.ending()) is None:
        body.leave_to_the_plain_call(Ending.RETURN)
    lengths = [filled.length for filled in body.lists.values()]
    if lengths and any(steps.table(node) is None for node in (*lengths, body.ending())):
        raise refuse("the parameters decide how long a list becomes")
    recurrence = Recurrence(steps, body.ending(), body.unless())
    for variable in body.variables.values():
        _add_variable(body, recurrence, variable)
    whole = [key for key in body.arrays if key not in body.memories]
    updates = body.merged(lambda one: [one.contents[key] for key in whole])
    for key, update in zip(whole, updates):
        recurrence.add(body.whole_state(key), body.initial[key], update)
    writes = {key: _merged_writes(body, key) for key in body.memories}
    recurrence.results = list(map(values_of, writes.values()))
    return recurrence, writes


def _add_variable(body: Body, recurrence: Recurrence, variable: Variable) -> None:
    def leaves(one: Pass) -> list[Node]:
        tree = one.trees.get(variable.place)
        return tree.nodes if tree and tree.form == variable.form else list(map(zeros, variable.states))

    initial = variable.initial.nodes if variable.is_carried else map(zeros, variable.states)
    for state, first, update, kind in zip(
        variable.states, initial, body.merged(leaves), variable.kinds.widest
    ):
        recurrence.add(body.steps.carrier(state), first, update)
        if kind.dtype.kind in "iu" and variable.is_carried and state not in body.steps.rows:
            _keep_exact(recurrence, state, update)


def _keep_exact(recurrence: Recurrence, state: Node, update: Node) -> None:
    """Python's integers grow without limit, and the graph's are floats."""
    order = walk([update])
    varying, operands = depending_on([state], order), {update.key}
    for node in reversed(order):
        if node.key in operands and node.key in varying:
            if node.op == "multiply" and not any(arg.equals(-1) for arg in node.args):
                raise refuse("it multiplies a whole number up from step to step")
            args = node.args[1:] if node.op == "where" else node.args if node.op in _ON_WHOLE_NUMBERS else ()
            operands.update(arg.key for arg in args)
    if increment(update, state) is None:
        too_large = B.apply("greater", B.apply("absolute", update), B.constant(2.0**53))
        recurrence.unless = B.apply("logical_or", recurrence.unless, B.reduce_max(too_large))


def _merged_writes(body: Body, key: int) -> list[Write]:
    memory = body.memories[key]
    addresses = {write.address.key: write.address for one in body.passes for write in one.writes[key]}
    is_new = key in body.lists and not any(one.lists[key].is_overwritten for one in body.passes)
    values = body.merged(lambda one: [memory.after(one.writes[key], x, is_new) for x in addresses.values()])
    return list(map(Write, addresses.values(), values))


def stop_early(body: Body, recurrence: Recurrence, writes: Writes) -> None:
    """Make the steps after a `break` or `return` change nothing, in the Memories too."""
    ended = body.steps.placeholder("ended", ())
    for key, found in writes.items():
        for i, (address, values) in enumerate(found):
            found[i] = Write(address, B.apply("where", ended, body.memories[key].after([], address), values))
    recurrence.results = list(map(values_of, writes.values()))
    recurrence.stop_early(ended)


def read_memories(body: Body, recurrence: Recurrence, writes: Writes) -> bool:
    """Give what is read from each Memory its value. False if one had better be carried whole."""
    used = {node.key for node in walk(recurrence.outputs)}
    reads: dict[Node, Node] = {}
    for key, found in writes.items():
        memory = body.memories[key]
        if key in body.lists:
            earlier = body.lists[key].earlier_items(memory.cells_read(used, found))
            check_unchanged(sources_of(*(x for tree in earlier for x in tree.arrays)), body.arrays)
        if (recent := memory.recent(found, used)) is None:
            return not carry_whole(body, [key])
        reads |= recent.reads
        if recent.state.size:
            recurrence.add(recent.state, recent.initial, recent.update)
    recurrence.substitute(reads)
    return True


def carry_whole(body: Body, keys: list[int]) -> bool:
    """Give up on these arrays as Memories. True if there are any."""
    if any(key in body.lists for key in keys):
        raise refuse("the parameters decide how long a list becomes, or which of its items is used")
    if any(body.initial[key].size * (body.steps.count or 0) > _MOST_COPIED for key in keys):
        raise refuse("it would copy a long array at each step")  # numba or Python would be faster
    body.arrays.update(dict.fromkeys(keys, False))
    return bool(keys)
