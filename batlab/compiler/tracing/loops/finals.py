"""What the variables, arrays and lists hold after a compiled loop."""

from typing import Any

import numpy as np

from batlab.compiler.ir.graph import Node
from batlab.usercode.rewriting import Ending

from ..dispatch import ATOMS
from ..session import refuse
from ..storage import Storage
from ..values import Symbolic
from .aliases import Alias, Source, alias, sources_of, storage_of
from .body import Body
from .memory import Write, final_writes
from .trees import ABSENT, Kind, Tree, freeze, joined, put_together, take_apart
from .variables import Family, Variable


class Finals:
    """`values` holds each state's last value, by its placeholder; `live`, the keys of those that are read."""

    def __init__(self, body: Body, values: dict[Node, Node], live: set[bytes], may_not_start: bool) -> None:
        self.body, self.values, self.live, self.may_not_start = body, values, live, may_not_start
        self._aliases: dict[Family, list[Symbolic]] = {}
        self._outside: dict[Family, list[Source]] = {}

    def _endings_assigning(self, variable: Variable) -> set[Ending]:
        return {one.ending for one in self.body.passes if variable.place in one.trees}

    def depends_on_break(self) -> bool:
        """Whether a variable has a value of a new form just if the loop ends by `break`."""
        temporaries = [variable for variable in self.body.variables.values() if not variable.is_carried]
        return any(self._endings_assigning(variable) == {Ending.BREAK} for variable in temporaries)

    def assign(self, endings: set[Ending], stacks: dict[int, tuple[list[Write], Node]]) -> None:
        """Make it so, given how the last pass may have ended, and each Memory's writes with their stack."""
        body = self.body
        body.spend()
        for key in body.arrays:
            storage = storage_of(*body.heap.roots[key])
            if key in stacks:
                storage.write(*final_writes(*stacks[key]))
            else:
                storage.restore(Storage(self.values[body.whole_state(key)]).saved())
        made: dict[tuple, Any] = {}  # variables that hold one object after every pass still do
        for place, variable in body.variables.items():
            objects = tuple(id(one.values.get(place)) for one in body.passes)
            identity = (
                objects if not self.may_not_start and all(place in x.values for x in body.passes) else place
            )
            if identity not in made or made[identity] is ABSENT:
                made[identity] = self._value(variable, endings)
            body.heap.assign(place, made[identity])
        buffers, items = self._fill_lists(stacks)
        for family, arrays in self._aliases.items():
            for array in arrays:
                array.memory()[0].may_be([*sources_of(*arrays), *self._outside[family]])  # type: ignore[attr-defined]
        self._link_lists(buffers)
        if self.may_not_start or any(one.passes_containers_on for one in body.passes):
            firsts = [variable.original for variable in body.carried]
            freeze(take_apart((*made.values(), *firsts, *items), self._is_kept).containers)

    def _outlives(self, tree: Tree) -> bool:
        """An object that a pass has made, and that cannot be taken apart, may hold its placeholders."""
        return all(type(x) in ATOMS or id(x) in self.body.heap.objects for x in tree.kept)

    def _is_kept(self, container: Any) -> bool:
        return any(
            container is x for one in self.body.passes for tree in one.trees.values() for x in tree.kept
        )

    def _value(self, variable: Variable, endings: set[Ending]) -> Any:
        passes = [one for one in self.body.passes if one.ending in endings]
        trees = [one.trees.get(variable.place) for one in passes]
        if not variable.is_carried:
            if self._endings_assigning(variable).isdisjoint({Ending.NEXT, *endings}):
                return variable.original
            is_certain = not self.may_not_start or endings <= {Ending.BREAK, Ending.RETURN}
            is_whole = all(tree and tree.form == variable.form and self._outlives(tree) for tree in trees)
            if not (trees and is_certain and is_whole):
                return ABSENT  # code that reads it fails, and the loop is then unrolled
        kinds = [tree.kinds for tree in trees if tree]
        kinds += [variable.initial.kinds] if self.may_not_start and variable.is_carried else []
        return put_together(variable.form, map(self._leaf, variable.states, joined(kinds)))

    def _leaf(self, state: Node, kind: Kind) -> Any:
        node = self.values[self.body.steps.carrier(state)]
        if not node.shape:
            return kind.number(node)
        family = self.body.families[state]
        may_be_first = not family.is_written and (family.is_passed_on or self.may_not_start)
        if not (may_be_first or family.outside or family.sharing):
            return Symbolic(node, kind.dtype)
        self._aliases.setdefault(family, []).append(array := alias(node, kind.dtype))
        self._outside[family] = [*family.outside, *(self._first_values(family) if may_be_first else ())]
        return array

    def _first_values(self, family: Family) -> list[Source]:
        firsts = self.body.first_arrays()
        used = [state for state in firsts if state.key in self.live or self.may_not_start]
        return sources_of(*(firsts[state] for state in used if state in family.members))

    def _fill_lists(self, stacks: dict[int, tuple[list[Write], Node]]) -> tuple[list[Symbolic], list[Any]]:
        body, buffers, items = self.body, [], []
        for key, filled in body.lists.items():
            stored = [tree for one in body.passes for tree in one.lists[key].stored]
            if not all(map(self._outlives, stored)):
                raise refuse("it puts objects in a list that cannot be taken apart")
            (length,) = body.merged(lambda one, key=key: [one.lists[key].varying_length.node])  # type: ignore[misc]
            cells, values = final_writes(*stacks[key])
            buffers.append(alias(values, np.dtype(float)))
            count = int(body.steps.table(length)[-1])  # type: ignore[index]
            items += filled.finish(count, cells, values, filled.kinds.widest, buffers[-1].memory()[0])[-1:]  # type: ignore[arg-type]
        return buffers, items

    def _link_lists(self, buffers: list[Symbolic]) -> None:
        """An array in a list may also be one that a variable holds, or one from before the loop."""
        sources = list(self.body.stored_outside)
        for family in self.body.families:
            if any(None in one for one in family.sharing):
                sources += [
                    *sources_of(*self._aliases.get(family, ())),
                    *self._first_values(family),
                    *family.outside,
                ]
        for buffer in buffers:
            storage: Alias = buffer.memory()[0]  # type: ignore[assignment]
            storage.may_be(sources)
