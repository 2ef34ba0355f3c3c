"""Private copies of the user's functions, classes and objects, in which libraries are proxies.

Nothing of the user's is patched, so other threads can go on using it while a trace runs.
"""

from __future__ import annotations

import abc
import collections
import enum
import functools
from collections.abc import Callable
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from .dispatch import ATOMS, Dependent, Wrapper, name_of
from .proxy import Proxy, borrow
from .purity import Origin, is_installed, origin
from .session import COPY_MARK, Path, current
from .state import Watch
from .unknown import Deferred, Opaque

BUILTINS: dict[str, Any] = {}  # what copied functions see as builtins
REPLACED: dict[int, Any] = {}  # stand-ins for particular functions, by the id of the real one
ADAPTERS: list[Callable[[Any, Callable[[Any], Any]], Any]] = []  # each gives a stand-in, or None

_CONTAINERS = (dict, list, set, collections.deque)
_IMMUTABLE = (frozenset, slice, enum.Enum, np.dtype, BaseException, Dependent, Wrapper)
_NOT_INHERITED = {"__dict__", "__weakref__", "__slots__", "__init_subclass__", "_abc_impl", "__module__"}
_HEAP_TYPE = 1 << 9  # the flag of a class made by a class statement


class _Globals(dict):
    """A module's globals, each converted when first read."""

    def __init__(self, copier: Copier, real: dict) -> None:
        names = {name: real.get(name) for name in ("__name__", "__package__", "__spec__")}
        super().__init__(names, __builtins__=BUILTINS, **{COPY_MARK: True})
        self.copier, self.real, self.loaded = copier, real, dict(self)

    def __missing__(self, name: str) -> Any:
        value = self[name] = self.loaded[name] = self.copier.convert(self.real[name], name)
        return value


class Copier:
    """Converts objects for the user's code, each once, so that shared objects stay shared."""

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}  # holding the original keeps its id in use
        self._globals: dict[int, _Globals] = {}
        self._watch = Watch()
        self.origin = ""  # where the first function is defined

    def changes(self, path: Path) -> dict[tuple[int, str], Any]:
        """What the user's code has changed in the copies, by identity and name."""
        return self._watch.changes(path)

    def globals_of(self, real: dict) -> dict:
        """The stand-in for a module's globals."""
        if id(real) not in self._globals:
            stand_in = self._globals[id(real)] = _Globals(self, real)
            self._watch.mapping(stand_in, stand_in.loaded)
        return self._globals[id(real)]

    def convert(self, value: Any, name: str = "") -> Any:
        """What the user's code sees in place of an object that exists outside the call."""
        if type(value) in ATOMS or issubclass(type(value), _IMMUTABLE):
            return value
        if id(value) in REPLACED:
            return REPLACED[id(value)]
        if id(value) not in self._copies:
            current().tick()
            self._remember(value, self._convert(value, name or f"a {type(value).__name__}"))
        return self._copies[id(value)][1]

    def _remember(self, value: Any, copy: Any) -> Any:
        return self._copies.setdefault(id(value), (value, copy))[1]

    def _convert(self, value: Any, name: str) -> Any:
        if type(value) in (np.ndarray, np.memmap):
            return borrow(value)
        if isinstance(value, np.ndarray) and origin(value) is not Origin.LIBRARY:
            return Opaque(value)
        if isinstance(value, ModuleType):
            return Proxy(value)
        source = origin(value)
        is_decorated = source is Origin.GENERIC and hasattr(value, "__wrapped__")  # as by contextmanager
        if isinstance(value, FunctionType) and (source is Origin.USER or is_decorated):
            return self.function(value)
        if isinstance(value, MethodType) and source is Origin.USER:
            return MethodType(self.convert(value.__func__), self.convert(value.__self__))
        if isinstance(value, type):
            return range if name_of(value) == "numba.misc.special.prange" else self._class(value, source)
        if isinstance(value, MethodType | BuiltinMethodType) and source is Origin.GENERIC:
            owner = value.__self__
            is_bound = owner is not None and not isinstance(owner, ModuleType | type)
            return getattr(self.convert(owner), value.__name__) if is_bound else value
        for adapter in ADAPTERS:
            if (stand_in := adapter(value, self.convert)) is not None:
                return stand_in
        if isinstance(value, tuple):
            return self._tuple(value, name)
        if isinstance(value, (*_CONTAINERS, SimpleNamespace)) and source is Origin.GENERIC:
            return self._instance(value, type(value), name)
        if source is Origin.LIBRARY:
            return Proxy(value)
        if source is Origin.GENERIC:  # an iterator or the like has state that cannot be copied
            is_stateless = (
                callable(value) or type(value) is object or type(value).__module__ in ("typing", "re")
            )
            return value if is_stateless else Opaque(value)
        if source is Origin.USER and is_installed(type(value).__module__):
            return Deferred(functools.partial(self._object, value, name))
        return self._object(value, name)

    def _object(self, value: Any, name: str) -> Any:
        kind = self.convert(type(value))
        if isinstance(kind, type):
            return self._instance(value, kind, name)
        return Proxy(value) if isinstance(kind, Proxy) else Opaque(value)

    def function(self, real: FunctionType) -> FunctionType:
        """A copy of a function whose globals, closure and defaults are converted."""
        code, closure = real.__code__, real.__closure__ or ()
        self.origin = self.origin or f"{code.co_filename}:{code.co_firstlineno}"
        new_cells = [cell for cell in closure if id(cell) not in self._copies]
        cells = tuple(self._remember(cell, CellType()) for cell in closure)
        copy = FunctionType(code, self.globals_of(real.__globals__), real.__name__, None, cells)
        if origin(real) is Origin.USER:
            self._remember(real, copy)
        for name, cell, copied in zip(code.co_freevars, closure, cells):
            if any(cell is new for new in new_cells) and cell != CellType():
                copied.cell_contents = self.convert(cell.cell_contents, name)
                self._watch.cell(copied, name)
        copy.__defaults__ = self.convert(real.__defaults__)
        copy.__kwdefaults__ = self.convert(real.__kwdefaults__)
        copy.__qualname__ = real.__qualname__
        self._attributes(real, copy)
        return copy

    def _attributes(self, real: Any, copy: Any) -> None:
        attributes = vars(copy)
        attributes.update({key: self.convert(item, key) for key, item in vars(real).items()})
        self._watch.mapping(attributes, dict(attributes))

    def _tuple(self, value: tuple, name: str) -> Any:
        kind = self.convert(type(value))
        if not isinstance(kind, type):
            kind = type(value)
        if kind is type(value) and ATOMS.issuperset(map(type, value)):
            return value
        return tuple.__new__(kind, [self.convert(item, name) for item in value])

    def _instance(self, value: Any, kind: type, name: str) -> Any:
        base: Any = next(
            base for base in kind.__mro__ if not base.__flags__ & _HEAP_TYPE or base in _CONTAINERS
        )
        if not issubclass(base, (*_CONTAINERS, SimpleNamespace)) and base is not object:
            return Opaque(value)
        copy = base.__new__(kind)
        self._copies[id(value)] = (value, copy)
        if isinstance(value, dict):
            if isinstance(value, collections.defaultdict):
                copy.default_factory = self.convert(value.default_factory)
            for key, item in list(value.items()):
                base.__setitem__(copy, key, self.convert(item, key if isinstance(key, str) else name))
            self._watch.mapping(copy, dict(copy))
        elif isinstance(value, _CONTAINERS):
            plain = ATOMS.issuperset(map(type, value))
            items = value if plain else [self.convert(item, name) for item in value]
            base.__init__(copy, items, *([value.maxlen] if isinstance(value, collections.deque) else []))
            self._watch.sequence(copy, name)
        if type(value).__dictoffset__:
            self._attributes(value, copy)
        slots = [
            (key, slot)
            for owner in type(value).__mro__
            if "__slots__" in vars(owner)
            for key, slot in vars(owner).items()
            if isinstance(slot, MemberDescriptorType)
        ]
        for key, slot in slots:
            if hasattr(value, key):
                object.__setattr__(copy, key, self.convert(slot.__get__(value), key))
        if slots:
            self._watch.slots(copy, [key for key, _ in slots])
        return copy

    def _class(self, real: type, source: Origin) -> Any:
        if source is Origin.GENERIC or issubclass(real, BaseException | enum.Enum):
            return real
        if source is Origin.LIBRARY or any(origin(base) is Origin.LIBRARY for base in real.__mro__):
            return Proxy(real)
        # A copy's finaliser would release what the original still holds.
        if source is Origin.FOREIGN or type(real) not in (type, abc.ABCMeta) or hasattr(real, "__del__"):
            return Opaque(real)
        bases = tuple(
            base if origin(base) is Origin.GENERIC else self.convert(base) for base in real.__bases__
        )
        members = dict(vars(real))
        is_compiled = any(
            isinstance(member, BuiltinMethodType | type(str.join) | type(object.__init__))
            and getattr(member, "__objclass__", getattr(member, "__self__", None)) is real
            for member in members.values()
        )
        if (
            is_compiled
            or not real.__flags__ & _HEAP_TYPE
            or not all(isinstance(base, type) for base in bases)
        ):
            return Opaque(real)
        kept = ("__module__", "__slots__", "__orig_bases__")
        metaclass: Any = type(real)
        copy = self._remember(
            real, metaclass(real.__name__, bases, {k: members[k] for k in kept if k in members})
        )
        for key, member in members.items():
            if key not in _NOT_INHERITED and not isinstance(
                member, MemberDescriptorType | GetSetDescriptorType
            ):
                setattr(copy, key, self._member(key, member))
        self._watch.mapping(vars(copy), dict(vars(copy)))
        return copy

    def _member(self, key: str, member: Any) -> Any:
        if isinstance(member, staticmethod | classmethod):
            return type(member)(self.convert(member.__func__))
        if isinstance(member, property):
            return property(*map(self.convert, (member.fget, member.fset, member.fdel)))
        if isinstance(member, functools.cached_property):
            cached = functools.cached_property(self.convert(member.func))
            cached.attrname = member.attrname
            return cached
        is_field = type(member).__name__ == "_tuplegetter"
        return (
            member
            if is_field or (key.startswith("__") and not callable(member))
            else self.convert(member, key)
        )
