"""A loop's body traced on placeholders, again and again until all that it changes is known."""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node
from batlab.usercode.rewriting import Ending

from ..branches import Outcome, attempt, explore, merge
from ..session import Path, Untraceable, current, refuse
from ..stand_ins.proxy import _set_borrowed
from ..storage import Storage
from ..values import INT, Symbolic
from .aliases import SPENT, Alias, Source, mark, root_of, sources_of, spend, storage_of
from .heap import Heap, Place
from .lists import FilledList, ListStandIn
from .memory import Memory, Write
from .steps import NeedsStandIn, Steps
from .trees import ABSENT, Tree, freeze, take_apart
from .variables import Families, Variable

_MOST_PATHS = 64  # compiled code computes each, at every step
_LARGEST_SMALL_ARRAY = 12  # it stays in registers


@dataclass
class Pass:
    """What one path through the body leaves behind."""

    outcome: Outcome
    ending: Ending = Ending.NEXT
    values: dict[Place, Any] = field(default_factory=dict)  # of the variables that have one
    trees: dict[Place, Tree] = field(default_factory=dict)
    contents: dict[int, Node] = field(default_factory=dict)  # of the arrays that are carried whole
    writes: dict[int, list[Write]] = field(default_factory=dict)
    lists: dict[int, ListStandIn] = field(default_factory=dict)
    passes_containers_on: bool = False

    @property
    def stored(self) -> list[Tree]:
        """What it puts in lists."""
        return [tree for stand_in in self.lists.values() for tree in stand_in.stored]


class Body:
    """Follows every path through one pass, and undoes it.

    Parameters
    ----------
    run : callable
        Makes a pass, given the step's number.

    Attributes
    ----------
    arrays : dict
        For each root that the body writes to, by id: whether it is a Memory, or else is carried whole.
    spent : list
        Arrays from before the loop that the body writes to under the name of a variable that it carries.
    stored_outside : list
        The memory from before the loop that arrays which it puts in lists may lie in.
    passes : list of Pass
        From the latest `trace`, without those that only the plain call can make.
    """

    def __init__(self, run: Callable[[Symbolic], Ending], heap: Heap, steps: Steps) -> None:
        self.run, self.heap, self.steps = run, heap, steps
        self.variables: dict[Place, Variable] = {}
        self.arrays: dict[int, bool] = {}
        self.lists: dict[int, FilledList] = {}
        self.spent: list[Any] = []
        self.initial: dict[int, Node] = {}  # the contents of `arrays`

    def trace(self, is_narrow: bool = False) -> bool:
        """Follow the paths. False if they showed something new, so that they must be followed again."""
        for variable in self.carried:
            variable.reread()
        self.passes: list[Pass] = []
        self.families = Families(self._outside)
        self.stored_outside: list[Source] = []
        self.memories = {key: filled.new_memory() for key, filled in self.lists.items()}
        for key in filter(self.arrays.get, self.arrays):
            self.memories[key] = Memory(self.steps, self.initial[key], key, self.initial[key].size)
        self._is_complete, self._new_roots = True, dict[int, bool]()
        were_read = [filled.is_read for filled in self.lists.values()]
        session = current()
        outer, outer_loop, session.loop = session.path, session.loop, self.steps
        try:
            for proxy in self.heap.own_proxies:  # a change to a table could not be undone
                _set_borrowed(proxy, True)
            self.outcomes = explore(functools.partial(self._follow, outer, is_narrow), _MOST_PATHS)
        except NeedsStandIn as signal:
            session.path = outer
            self._add_list(*signal.args)
            self.heap.restore()
        finally:
            session.path, session.loop = outer, outer_loop
            for proxy in self.heap.own_proxies:
                _set_borrowed(proxy, False)
        if not self._is_complete or were_read != [filled.is_read for filled in self.lists.values()]:
            return False
        # Arrays come second: one that seems written to may be only a variable's first value.
        for key, is_indexed in self._new_roots.items():
            storage = storage_of(*self.heap.roots[key])
            self.initial[key] = storage.read(storage.cells)
            self.arrays[key] = is_indexed and storage.cells.size > _LARGEST_SMALL_ARRAY
        self.heap.restore()
        return not self._new_roots

    def merged(
        self, outputs: Callable[[Pass], list[Node]], endings: Collection[Ending] = tuple(Ending)
    ) -> list[Node]:
        """One formula for what all the paths give that have these endings."""
        given = {id(one.outcome): outputs(one) for one in self.passes if one.ending in endings}
        return merge([replace(outcome, outputs=given.get(id(outcome))) for outcome in self.outcomes])[0]

    def ending(self, endings: Collection[Ending] = tuple(Ending)) -> Node:
        """How a step ends, on the paths with these endings."""
        return self.merged(lambda one: [B.constant(one.ending.value)], endings)[0]

    @property
    def carried(self) -> list[Variable]:
        return [variable for variable in self.variables.values() if variable.is_carried]

    def first_arrays(self) -> dict[Node, Any]:
        """For each state that is an array, the one that it starts as."""
        pairs = [pair for variable in self.carried for pair in zip(variable.states, variable.initial.arrays)]
        return {state: array for state, array in pairs if array is not None}

    def unless(self) -> Node:
        """Non-zero at a step that only the plain call can make."""
        return merge(self.outcomes)[1] or B.constant(0.0)

    def leave_to_the_plain_call(self, ending: Ending) -> None:
        for one in self.passes:
            if one.ending is ending:
                one.outcome.outputs, one.outcome.failure = None, Untraceable("every pass leaves the loop")
        self.passes = [one for one in self.passes if one.ending is not ending]

    def whole_state(self, key: int) -> Node:
        return self.steps.placeholder((key, "whole"), self.initial[key].shape)

    def spend(self) -> None:
        """Make the other names for the arrays that the loop writes to unusable."""
        for source, borrowed in sources_of(*self.spent):
            spend(source, borrowed)
        for root, _ in map(self.heap.roots.__getitem__, self.arrays):
            for source, borrowed in root.aliases.values() if isinstance(root, Alias) else ():
                spend(source, borrowed)

    def _outside(self, array: Any) -> list[Source]:
        """An array's sources from before the loop, as they were then."""
        before = {id(storage): root for root, storage, _ in current().path.written.values()}
        found = []
        for root, borrowed in sources_of(array):
            root = root if id(root) in self.heap.roots else before.get(id(root), root)
            found += [(root, borrowed)] if borrowed or id(root) in self.heap.roots else []
        return found

    def _is_outside(self, container: Any) -> bool:
        return id(container) in self.heap.objects

    def _follow(self, outer: Path, is_narrow: bool, path: Path) -> Outcome:
        path.written, current().path = outer.written, path
        before = set(path.written)
        this = Pass(Outcome(path, []))
        self.spend()
        spent = self.heap.changed_roots()
        storages = self._install_arrays()
        entering = self._install_variables(this, is_narrow)
        entered = {
            id(root_of(array)): (state, root_of(array), mark(root_of(array)))
            for place, tree in entering.items()
            for state, array in zip(self.variables[place].states, tree.arrays)
            if array is not None
        }

        def run() -> list[Node]:
            this.ending = self.run(Symbolic(self.steps.index, INT, python=True))
            return []

        this.outcome = attempt(run, path)
        if this.outcome.outputs is not None:
            self.passes.append(this)
            self._record_places(this)
            this.contents = {key: x.read(x.cells) for key, x in storages.items() if not self.arrays[key]}
            this.writes = {key: memory.writes for key, memory in self.memories.items()}
            self._record_sharing(this, entering, entered)
            self._record_new_roots({*spent, *self.arrays}, before)
        elif any(type(holder) is not list for holder in self.heap.changed_places()[1]):
            raise refuse("it adds to a dictionary, a set or an object")
        self.heap.restore()
        return this.outcome

    def _install_arrays(self) -> dict[int, Storage]:
        storages = {key: storage_of(*self.heap.roots[key]) for key in self.arrays}
        for memory in self.memories.values():
            memory.writes = []
        for key, storage in storages.items():
            storage.restore(Storage(self.whole_state(key)).saved())
            storage.redirect = self.memories.get(key)
        return storages

    def _install_variables(self, this: Pass, is_narrow: bool) -> dict[Place, Tree]:
        entering = {}
        for place, variable in self.variables.items():
            self.heap.assign(place, value := variable.entering(is_narrow))
            if variable.is_carried:
                entering[place] = take_apart(value, self._is_outside)
        for key, filled in self.lists.items():
            if key not in self.memories:  # an earlier path has found it
                continue
            kinds = filled.kinds.narrowest if is_narrow else filled.kinds.widest
            this.lists[key] = ListStandIn(filled, self.memories[key], kinds)
            for place in self.heap.places_of(filled.real):
                self.heap.assign(place, this.lists[key])
        for place, tree in entering.items():
            freeze([*tree.containers, *self.variables[place].initial.containers])
        return entering

    def _add_list(self, real: list, example: Any) -> None:
        if id(real) not in self.heap.holders or id(real) in self.heap.pinned or id(real) in self.lists:
            raise refuse("it fills a list that it also reaches in another way")
        self.lists[id(real)] = FilledList(self.steps, real, example, self._is_outside)
        self.variables = {place: x for place, x in self.variables.items() if place.holder != id(real)}
        self._is_complete = False

    def _record_places(self, this: Pass) -> None:
        changed, resized = self.heap.changed_places()
        for holder in resized:
            if type(holder) is not list:
                raise refuse("it adds to a dictionary, a set or an object")
            if len(holder) < len(self.heap.holders[id(holder)][1]):
                raise refuse("it takes items out of a list")
            if id(holder) in this.lists or id(holder) not in self.lists:
                self._add_list(holder, holder[-1])
        for key, stand_in in this.lists.items():
            for place in self.heap.places_of(self.lists[key].real):
                if changed.pop(place, None) is not stand_in:
                    raise refuse(f"it fills the list {self.heap.name(place)}, and also replaces it")
            for tree in stand_in.stored:
                self._is_complete &= not self.lists[key].kinds.add(tree.kinds)
        for place in dict.fromkeys([*self.variables, *changed]):
            if place.holder not in self.lists:
                self._record_variable(this, place, changed.get(place, self.heap.original(place)))

    def _record_variable(self, this: Pass, place: Place, value: Any) -> None:
        tree, variable = take_apart(value, self._is_outside), self.variables.get(place)
        if value is not ABSENT:
            this.values[place], this.trees[place] = value, tree
        if variable is None or (
            not variable.is_carried and value is not ABSENT and not variable.states and tree.nodes
        ):
            variable = self.variables[place] = Variable(self.steps, place, self.heap.original(place), tree)
            self._is_complete = False
        if tree.form == variable.form:
            self._is_complete &= not (variable.kinds.add(tree.kinds) and variable.is_carried)
        elif variable.is_carried:
            self.variables[place] = variable = Variable(self.steps, place, ABSENT, tree)
            variable.original, self._is_complete = self.heap.original(place), False
        if not (variable.is_carried or self.heap.is_cell(place)):
            raise refuse(f"{self.heap.name(place)} changes its type or shape from step to step")

    def _record_sharing(self, this: Pass, entering: dict[Place, Tree], entered: dict[int, tuple]) -> None:
        left: list[tuple[Node | None, Any]] = []
        for place, tree in this.trees.items():
            if tree.form == self.variables[place].form:
                left += zip(self.variables[place].states, tree.arrays)
        stored = [array for tree in this.stored for array in tree.arrays if array is not None]
        left += [(None, array) for array in stored]
        self.stored_outside += [source for array in stored for source in self._outside(array)]
        states = {key: state for key, (state, _, _) in entered.items()}
        self.families.add_pass(states, [pair for pair in left if pair[1] is not None])
        for state, root, before in entered.values():
            self.families[state].is_written |= mark(root) != before
        old = {id(container) for tree in entering.values() for container in tree.containers}
        held = [
            id(container) for tree in (*this.trees.values(), *this.stored) for container in tree.containers
        ]
        this.passes_containers_on = len(set(held)) < len(held) or not old.isdisjoint(held)

    def _record_new_roots(self, expected: set[int], before: set[int]) -> None:
        written = current().path.written
        if any(
            borrowed and key not in before and key not in self.heap.roots
            for key, (*_, borrowed) in written.items()
        ):
            raise refuse("it writes to an array of another module")
        for key in self.heap.changed_roots():
            storage = written[key][1] if key in written else self.heap.roots[key][0]
            is_spent = getattr(storage, "redirect", None) is SPENT
            if key not in expected and not (is_spent and self._is_other_name(key)):
                self._new_roots[key] = self._new_roots.get(key, False) or id(storage) in self.steps.indexed

    def _is_other_name(self, key: int) -> bool:
        """Whether this root is spent because the body wrote to an Alias of it."""
        roots = [root for root, _ in self.heap.roots.values()]
        return any(isinstance(root, Alias) and root.is_separate and key in root.aliases for root in roots)
