"""The one walk over a user's function and all that it reaches, which copies as it goes."""

import functools
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from types import BuiltinMethodType, CellType, CodeType, FunctionType
from typing import Any

from batlab.usercode import parts
from batlab.usercode.bytecode import usage

DESCEND: Any = object()  # what `ObjectWalker.leaf` gives for an object that is to be copied part by part
_CLASS_HEADER = ("__module__", "__slots__", "__orig_bases__")
_NOT_COPIED = {"__init_subclass__", *_CLASS_HEADER}


class ObjectWalker:
    """Copies functions, classes, objects and containers, each once, so that shared objects stay shared.

    A subclass says in `leaf` where the walk ends and what stands there. The methods that follow `leaf`,
    down to `filled`, let it adjust a step. The originals are never changed.

    Parameters
    ----------
    shared : collection of int
        The ids of objects and closure cells to leave as they are.
    """

    def __init__(self, shared: Collection[int] = ()) -> None:
        self._shared = shared
        self._copies: dict[int, tuple[Any, Any]] = {}  # holding the original keeps its id in use

    def leaf(self, value: Any, name: str) -> Any:
        """What takes the place of this object, which the user's code knows as `name`; or `DESCEND`."""
        raise NotImplementedError

    def rewrite(self, function: FunctionType) -> CodeType:
        """The code for a function's copy. Its free variables must be among the function's own."""
        return function.__code__

    def new_globals(self, function: FunctionType) -> dict[str, Any]:
        """The dictionary that holds the globals of a function's copy."""
        names = ("__name__", "__package__", "__spec__", "__file__", "__builtins__")
        space = function.__globals__
        return self.remember(space, {name: space[name] for name in names if name in space})

    def global_names(self, function: FunctionType) -> Iterable[str]:
        """The globals to copy into that dictionary."""
        return usage(function.__code__).globals

    def copy_variable(self, value: Any, name: str, reader: FunctionType) -> Any:
        """The copy of a global or closure variable."""
        return self.copy(value, name)

    def copy_members(self, members: dict[str, Any], assign: Callable[[str, Any], None]) -> None:
        """Hand the copy of each attribute to `assign`."""
        for name, member in members.items():
            assign(name, self.copy(member, name))

    def copy_key(self, key: Any) -> Any:
        """The copy of a dictionary's key."""
        return self.copy(key)

    def copy_items(self, items: Collection[Any], name: str) -> Collection[Any]:
        """The copies of a sequence's items; `items` itself if none needs one."""
        return [self.copy(item, name) for item in items]

    def copy_type(self, kind: type) -> type:
        """The class for the copy of an instance, or the base for the copy of a subclass."""
        copied = self.copy(kind)
        return copied if isinstance(copied, type) else kind

    def filled(self, copy: Any, name: str) -> None:
        """Hear of a complete copy that code could change: a cell, function, class, object or container."""

    def copy(self, value: Any, name: str = "") -> Any:
        """The copy of any object."""
        if id(value) in self._shared:
            return value
        if id(value) not in self._copies:
            name = name or f"a {type(value).__name__}"
            leaf = self.leaf(value, name)
            return self.remember(value, self.descend(value, name) if leaf is DESCEND else leaf)
        return self._copies[id(value)][1]

    def remember(self, original: Any, copy: Any) -> Any:
        """The original's first copy. One is remembered before it is filled, as its parts may lead back."""
        return self._copies.setdefault(id(original), (original, copy))[1]

    def descend(self, value: Any, name: str) -> Any:
        """A new object like this one, made of the copies of its parts."""
        if isinstance(value, FunctionType):
            return self.copy_function(value, known_as=value)
        if isinstance(value, type):
            return self.copy_class(value)
        if isinstance(value, BuiltinMethodType):
            return self.method_of_copy(value)
        if isinstance(value, tuple):
            kind, items = self.copy_type(type(value)), self.copy_items(value, name)
            return value if kind is type(value) and items is value else tuple.__new__(kind, items)
        if recipe := parts.take_apart(value):
            return recipe[0](*map(self.copy, recipe[1]))
        return self._copy_instance(value, name)

    def method_of_copy(self, method: Any) -> Any:
        """The method of the same name, on the copy of the object that this one is bound to."""
        return getattr(self.copy(method.__self__), method.__name__)

    def copy_function(self, function: FunctionType, known_as: Any = None) -> FunctionType:
        """A function with copies of all its parts. From now on it is the copy of `known_as`, if given."""
        copy = self.copy_scope(function, known_as)
        copy.__defaults__ = self.copy(function.__defaults__)
        copy.__kwdefaults__ = self.copy(function.__kwdefaults__)
        self._copy_attributes(function, copy)
        self.filled(copy, function.__name__)
        return copy

    def copy_scope(self, function: FunctionType, known_as: Any) -> FunctionType:
        """As `copy_function`, but only the globals and the closure are copied."""
        code, space, cells = self.rewrite(function), self.new_globals(function), parts.cells_of(function)
        fresh = [name for name, cell in cells.items() if id(cell) not in self._copies]
        new = {n: c if id(c) in self._shared else self.remember(c, CellType()) for n, c in cells.items()}
        closure = tuple(new[name] for name in code.co_freevars)
        copy = FunctionType(code, space, function.__name__, function.__defaults__, closure)
        copy.__kwdefaults__ = function.__kwdefaults__
        copy.__qualname__, copy.__module__ = function.__qualname__, function.__module__
        if known_as is not None:
            self.remember(known_as, copy)
        for name in self.global_names(function):
            if name in function.__globals__:
                space[name] = self.copy_variable(function.__globals__[name], name, function)
        for name in fresh:
            if new[name] is not cells[name] and not parts.is_empty(cells[name]):
                new[name].cell_contents = self.copy_variable(cells[name].cell_contents, name, function)
                self.filled(new[name], name)
        return copy

    def copy_class(self, kind: type) -> type:
        """A class that inherits from the copies of the bases, so that ``super()`` runs copies too."""
        members, metaclass = dict(vars(kind)), type(kind)
        header = {name: members[name] for name in _CLASS_HEADER if name in members}
        bases = tuple(map(self.copy_type, kind.__bases__))
        copy = self.remember(kind, metaclass(kind.__name__, bases, header))
        for name, member in members.items():
            if name in _NOT_COPIED or parts.is_slot(member):
                continue
            is_code = callable(member) or isinstance(member, parts.DESCRIPTORS)
            if type(member).__name__ == "_tuplegetter" or (name.startswith("__") and not is_code):
                setattr(copy, name, member)  # a named tuple's field, or Python's own notes on the class
            else:
                self.copy_members({name: member}, functools.partial(setattr, copy))
        self.filled(copy, kind.__name__)
        return copy

    def fill_container(self, container: Any, copy: Any, kind: Any, name: str) -> None:
        """Give `copy` the copies of a container's items, by the methods of the class `kind`."""
        if isinstance(container, dict):
            items: Collection[Any] = [
                (self.copy_key(key), self.copy(item, key if isinstance(key, str) else name))
                for key, item in list(container.items())
            ]
            kind.clear(copy)
            for key, item in items:
                kind.__setitem__(copy, key, item)
        else:
            items = self.copy_items(container, name)
            kind.clear(copy)
            (kind.update if isinstance(container, set) else kind.extend)(copy, items)

    def _copy_instance(self, value: Any, name: str) -> Any:
        """No constructor runs, since it could do anything."""
        kind = self.copy_type(type(value))
        base = parts.builtin_base(kind)
        copy = base.__new__(kind)
        self._copies[id(value)] = (value, copy)
        if isinstance(value, defaultdict):
            copy.default_factory = self.copy(value.default_factory)
        if isinstance(value, deque):
            base.__init__(copy, (), value.maxlen)
        if isinstance(value, parts.CONTAINERS):
            self.fill_container(value, copy, base, name)
        if type(value).__dictoffset__:
            self._copy_attributes(value, copy)
        for slot, item in parts.slots_of(value).items():
            object.__setattr__(copy, slot, self.copy(item, slot))
        self.filled(copy, name)
        return copy

    def _copy_attributes(self, value: Any, copy: Any) -> None:
        vars(copy).update(vars(value))
        self.copy_members(dict(vars(value)), vars(copy).__setitem__)
