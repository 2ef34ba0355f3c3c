"""All that a loop's body can reach: to see what one pass changes, and to undo it."""

import operator
from collections import deque
from collections.abc import Collection, ItemsView, Iterable, Iterator, KeysView, ValuesView
from types import BuiltinMethodType, CellType, FunctionType
from typing import Any, NamedTuple

import numpy as np

from batlab.usercode import parts
from batlab.usercode.bytecode import usage

from ..dispatch import ATOMS, Wrapper
from ..session import COPY_MARK, current, refuse
from ..stand_ins.proxy import ArrayProxy, Proxy
from ..stand_ins.purity import Treatment, treatment
from ..storage import Storage
from ..values import Frozen, Operand, Symbolic
from .aliases import Root, mark, sources_of
from .trees import ABSENT, contents, is_record


class Place(NamedTuple):
    """A variable, an attribute or an item, by the id of what holds it."""

    holder: int
    key: Any


class Heap:
    """A snapshot of the places and arrays that some objects reach.

    Attributes
    ----------
    roots : dict
        By id, the memory of each array, with whether that outlives the call.
    pinned : set of int
        The ids of the objects that a tuple or a method holds, so that no stand-in can take their place there.
    """

    def __init__(self, objects: Iterable[Any]) -> None:
        self.holders: dict[int, tuple[Any, dict]] = {}
        self.roots: dict[int, tuple[Root, bool]] = {}
        self.pinned: set[int] = set()
        self.names: dict[int, str] = {}  # of cells
        self.objects: dict[int, Any] = {}
        self.own_proxies: list[Proxy] = []
        waiting = list(objects)
        while waiting:
            value = waiting.pop()
            if type(value) not in ATOMS and id(value) not in self.objects:
                self.objects[id(value)] = value
                waiting += self._parts(value)
        self._written = dict(current().path.written)
        self._saved = {key: _saved(root, borrowed) for key, (root, borrowed) in self.roots.items()}
        self._marks = {key: mark(root) for key, (root, _) in self.roots.items()}

    def _parts(self, value: Any) -> Iterable[Any]:
        if isinstance(value, ArrayProxy) or (type(value) is Symbolic and (value.shape or value._storage)):
            for source, borrowed in sources_of(value):
                self.roots.setdefault(id(source), (source, borrowed))
            return ()
        if type(value) is Proxy and not value._borrowed and not isinstance(value._target, Operand):
            self.own_proxies.append(value)
        if type(value) is Proxy and isinstance(value._target, Operand):
            return [value._target]
        if type(value) is Symbolic or issubclass(type(value), Wrapper):
            return ()
        if isinstance(value, Iterator):
            raise refuse("it takes items from an iterator")
        if isinstance(value, KeysView | ValuesView | ItemsView):
            return list(value)
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if (held := _fixed_parts(value)) is not None:
            self.pinned.update(map(id, held))
            return [*held, type(value)]
        if isinstance(value, type) and treatment(value) is Treatment.COPIED:
            return [*self._hold(value), *value.__bases__]
        if isinstance(value, (CellType, Operand, Frozen, *parts.CONTAINERS)) or is_record(value):
            attributes = (
                [vars(value)] if isinstance(value, parts.CONTAINERS) and hasattr(value, "__dict__") else []
            )
            return [*self._hold(value), *attributes, type(value)]
        return ()

    def _hold(self, holder: Any) -> Iterable[Any]:
        self.holders[id(holder)] = holder, (held := contents(holder))
        return () if ATOMS.issuperset(map(type, held.values())) else held.values()

    def _function_parts(self, function: FunctionType) -> list[Any]:
        cells, space = parts.cells_of(function), function.__globals__
        self.names.update({id(cell): name for name, cell in cells.items()})
        found = [*cells.values(), function.__defaults__, function.__kwdefaults__, vars(function)]
        if COPY_MARK in space:
            names = usage(function.__code__).globals
            found += [space[name] for name in names if name in space or name in space.real]  # type: ignore[attr-defined]
            self._hold(space)
        return found

    def name(self, place: Place) -> str:
        """What the user calls a place."""
        return self.names.get(place.holder) or (
            place.key if isinstance(place.key, str) else "an item of a list"
        )

    def is_cell(self, place: Place) -> bool:
        return isinstance(self.holders[place.holder][0], CellType)

    def original(self, place: Place) -> Any:
        """What the place held when the snapshot was taken."""
        return self.holders[place.holder][1].get(place.key, ABSENT)

    def value(self, place: Place) -> Any:
        """What it holds now."""
        return contents(self.holders[place.holder][0]).get(place.key, ABSENT)

    def places_of(self, value: Any) -> list[Place]:
        return [
            Place(key, name)
            for key, (_, held) in self.holders.items()
            for name, x in held.items()
            if x is value
        ]

    def assign(self, place: Place, value: Any) -> None:
        holder = self.holders[place.holder][0]
        if isinstance(holder, CellType) and value is ABSENT:
            del holder.cell_contents
        elif isinstance(holder, CellType):
            holder.cell_contents = value
        elif isinstance(holder, list | deque | dict):
            parts.builtin_base(type(holder)).__setitem__(holder, place.key, value)
        else:
            (type if isinstance(holder, type) else object).__setattr__(holder, place.key, value)

    def changed_places(self) -> tuple[dict[Place, Any], list[Any]]:
        """The new value of each place that has one, and the holders whose places have come or gone."""
        changed, resized = {}, []
        for key, (holder, before) in self.holders.items():
            if (
                type(holder) is list
                and len(holder) == len(before)
                and all(map(operator.is_, holder, before.values()))
            ):
                continue
            now = contents(holder)
            if isinstance(holder, dict) and COPY_MARK in holder:  # globals are copied when first read
                before.update({name: x for name, x in holder.loaded.items() if name not in before})  # type: ignore[attr-defined]
            if isinstance(holder, CellType):
                if now.get(None, ABSENT) is not before.get(None, ABSENT):
                    changed[Place(key, None)] = now.get(None, ABSENT)
            elif list(now) != list(before) or (isinstance(holder, set) and now != before):
                resized.append(holder)
            else:
                changed |= {Place(key, name): x for name, x in now.items() if x is not before[name]}
        return changed, resized

    def changed_roots(self) -> list[int]:
        """The ids of the arrays' memory that has been written to."""
        return [key for key, (root, _) in self.roots.items() if self._has_changed(key, root)]

    def _has_changed(self, key: int, root: Root) -> bool:
        is_concrete = isinstance(self._saved[key], np.ndarray)
        return mark(root) != self._marks[key] or (
            is_concrete and self._saved[key].tobytes() != root.tobytes()
        )

    def restore(self) -> None:
        """Undo all changes, except that only lists get their lengths back."""
        changed, resized = self.changed_places()
        for place in changed:
            self.assign(place, self.original(place))
        for holder in resized:
            if type(holder) is list:
                holder[:] = self.holders[id(holder)][1].values()
        for key in self.changed_roots():
            root, saved = self.roots[key][0], self._saved[key]
            if isinstance(root, Storage):
                root.restore(saved)
            elif saved is not None:
                root[...] = saved
        written = current().path.written
        written.clear()
        written.update(self._written)


def _fixed_parts(value: Any) -> Collection[Any] | None:
    """What a tuple, a method or a decorator holds; None for other objects."""
    if isinstance(value, tuple | frozenset):
        return value
    if isinstance(value, BuiltinMethodType):
        return [value.__self__]
    recipe = parts.take_apart(value)
    return recipe[1] if recipe else None


def _saved(root: Root, borrowed: bool) -> Any:
    return root.saved() if isinstance(root, Storage) else None if borrowed else root.copy()
