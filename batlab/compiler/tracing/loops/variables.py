"""The variables, attributes and items that a loop assigns to, and which of their arrays share memory."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from batlab.compiler.ir.graph import Node

from ..session import refuse
from ..values import Symbolic
from .aliases import Source, root_of, sources_of
from .heap import Place
from .steps import Steps
from .trees import ABSENT, Kinds, Tree, put_together, take_apart


class Variable:
    """A place whose value has the form of `example` after a pass.

    It is *carried* if it has that form before each pass too. Otherwise it is a temporary: the body sees no
    value in it, and so fails if it reads one before assigning it.
    """

    def __init__(self, steps: Steps, place: Place, original: Any, example: Tree) -> None:
        self.place, self.original, self.form = place, original, example.form
        self._kept = set(map(id, example.kept))
        self.initial = self._taken_apart()
        self.is_carried = original is not ABSENT and self.initial.form == self.form
        self.kinds = Kinds(self.initial.kinds if self.is_carried else example.kinds)
        self.states = [steps.placeholder((place, i), node.shape) for i, node in enumerate(example.nodes)]

    def _taken_apart(self) -> Tree:
        return take_apart(self.original, lambda container: id(container) in self._kept)

    def reread(self) -> None:
        """Read the first value again: the pass that found the variable may have changed it in place."""
        self.initial = self._taken_apart()
        if self.initial.form != self.form:
            raise refuse("a value that it passes on changes its shape in place")

    def entering(self, is_narrow: bool) -> Any:
        """What the body finds in the place."""
        if not self.is_carried:
            return ABSENT
        kinds = self.kinds.narrowest if is_narrow else self.kinds.widest
        return put_together(self.form, (Symbolic(node, *kind) for node, kind in zip(self.states, kinds)))


@dataclass(eq=False)
class Family:
    """Arrays among the states that may be one another, at one step or from step to step.

    Attributes
    ----------
    members : set of Node
        Their placeholders.
    outside : list
        The memory from before the loop that they may come to lie in.
    sharing : list of set
        Members that are one array after some pass. None stands for the item of a list.
    is_passed_on, is_written : bool
        Whether an array that enters a pass is still held after it, and whether one is written to.
    """

    members: set[Node]
    outside: list[Source] = field(default_factory=list)
    sharing: list[set[Node | None]] = field(default_factory=list)
    is_passed_on: bool = False
    is_written: bool = False


class Families:
    """The Family of each state, by its placeholder."""

    def __init__(self, outside: Callable[[Any], list[Source]]) -> None:
        self._outside, self._by_state = outside, dict[Node, Family]()

    def __getitem__(self, state: Node) -> Family:
        return self._by_state.setdefault(state, Family({state}))

    def __iter__(self) -> Any:
        return iter(dict.fromkeys(self._by_state.values()))

    def _join(self, states: Iterable[Node]) -> Family:
        first, *others = dict.fromkeys(self[state] for state in states)
        for other in others:
            first.members |= other.members
            first.outside += other.outside
            first.sharing += other.sharing
            first.is_passed_on |= other.is_passed_on
            first.is_written |= other.is_written
            self._by_state.update(dict.fromkeys(other.members, first))
        return first

    def add_pass(self, entered: dict[int, Node], left: list[tuple[Node | None, Any]]) -> None:
        """`entered` has the states by their root's id; `left` pairs each with its array after the pass."""
        holders: dict[int, list[Node | None]] = {}
        for state, array in left:
            for root, _ in sources_of(array):
                holders.setdefault(id(root), []).append(state)
            if state:
                self[state].outside += self._outside(array)
        for key, states in holders.items():
            if members := [state for state in [*states, entered.get(key)] if state]:
                family = self._join(members)
                family.is_passed_on |= key in entered
                family.sharing += [set(states)] if len(states) > 1 or None in states else []


def check_family(
    family: Family, initial: dict[Node, Any], live: set[bytes], written: Iterable[int]
) -> list[Any]:
    """Refuse unless copies behave as the arrays do. Gives the initial arrays that the loop may write to."""
    first = [initial[state] for state in initial if state in family.members and state.key in live]
    if family.is_written:
        is_shared = any(
            sum(state is None or state.key in live for state in one) > 1 or None in one
            for one in family.sharing
        )
        if is_shared or family.outside or len({id(root_of(array)) for array in first}) < len(first):
            raise refuse("it changes an array in place that has two names at some steps")
        return first
    if any(state.key in live for state in family.members):
        check_unchanged([*sources_of(*first), *family.outside], written)
    return []


def check_unchanged(sources: Iterable[Source], written: Iterable[int]) -> None:
    """Refuse if some memory, of which the loop holds copies, is among the roots that it writes to."""
    if not {id(root) for root, _ in sources}.isdisjoint(written):
        raise refuse("it keeps an array from step to step, and writes to it under another name")
