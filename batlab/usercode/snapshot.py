"""Copies of the user's functions, with copies of the data, helpers and objects that they reach."""

import copy
import functools
from collections.abc import Callable, Collection, Iterable
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from batlab.usercode import hashing, kinds, parts
from batlab.usercode.bytecode import usage
from batlab.usercode.ownership import is_users, is_users_function
from batlab.usercode.parts import ATOMS
from batlab.usercode.walker import DESCEND, ObjectWalker

_READS_ANY_ATTRIBUTE = {"getattr", "vars", "__dict__", "asdict"}
_READS_ANY_GLOBAL = {"globals", "eval", "exec"}
_ASKS_TYPE = {"isinstance", "issubclass", "super", "__class__"}
_ARITHMETIC = ("add", "sub", "mul", "truediv", "pow", "matmul")
_OPERATORS = ["neg", "contains", *(side + name for name in _ARITHMETIC for side in ("", "r", "i"))]
_PROTOCOLS = ("call", "getitem", "getattr", "iter", "len", "array", "float", "bool", "enter")
_IMPLICIT_METHODS = {f"__{name}__" for name in (*_PROTOCOLS, *_OPERATORS)}  # they run without being named
_CONSTRUCTORS = {"__init__", "__post_init__"}
_OWNERS = (np.ndarray, dict, list, set)  # their bound methods lead to data
_WRAPPERS = (MethodType, functools.partial, np.vectorize, *parts.DESCRIPTORS)


class Snapshot(ObjectWalker):
    """Copies of `functions` that later edits cannot reach.

    Modules, classes and objects are followed only along the names that the code mentions, so data that a
    function never reads is not copied. What cannot be copied, such as a file or a C library, is shared.

    Parameters
    ----------
    shared : collection of int
        The ids of objects to leave shared all the same, because the functions write to them.
    copy_data : bool
        Without it, arrays and tables are shared too, which is enough for a `digest`.

    Attributes
    ----------
    written : set of int
        The ids of objects that the code visibly writes to.
    assigned_globals : list
        (private globals, real globals, name) for each `global` statement.
    jitted : set
        The copied functions that the user had given to numba.
    has_objects : bool
        Whether it holds copies of instances, which code that looks at their identity can tell apart.
    has_unknowns : bool
        Whether it shares something that could change without changing the digest.
    originals : list
        Every object met, with the attributes that the code does not seem to read. Unlike the digest, their
        identities cannot miss a reassignment.
    """

    def __init__(
        self, functions: Collection[Any], *, shared: Collection[int] = (), copy_data: bool = True
    ) -> None:
        super().__init__(shared)
        self._copy_data = copy_data
        self._waiting: list[tuple[dict[str, Any], Callable[[str, Any], None]]] = []  # members not yet named
        self._numbers: dict[int, int] = {}  # in order of appearance
        self._facts: list[Any] = []  # what the digest covers
        self._words: set[str] = set(_IMPLICIT_METHODS)
        self.mutable: list[tuple[Any, Any]] = []  # (original, copy)
        self.written: set[int] = set()
        self.assigned_globals: list[tuple[dict, dict, str]] = []
        self.jitted: set[FunctionType] = set()
        self.has_objects = self.has_unknowns = False
        self.originals: list[Any] = []
        self.functions = [self.copy(function) for function in functions]
        while self._follow_names():
            pass
        self.originals += [original for original, _ in self._copies.values()]
        self.originals += [value for members, _ in self._waiting for value in members.values()]
        self._copies.clear()
        self._waiting.clear()

    @functools.cached_property
    def digest(self) -> bytes:
        """A hash of the code and data, the same in every process."""
        return hashing.digest(self._facts)

    def copy_members(self, members: dict[str, Any], assign: Callable[[str, Any], None]) -> None:
        self._waiting.append((members, assign))

    def _follow_names(self) -> bool:
        """Copy the waiting members that the code copied so far mentions, and say if there were any."""
        found = False
        for members, assign in self._waiting:
            everything = not _READS_ANY_ATTRIBUTE.isdisjoint(self._words)
            for name in [name for name in members if everything or name in self._words]:
                self._facts.append(name)
                assign(name, self.copy(members.pop(name)))
                found = True
        return found

    def copy(self, value: Any, name: str = "", *, may_construct: bool = True) -> Any:
        if isinstance(value, ATOMS):
            self._facts.append(value)
            return value
        if may_construct and isinstance(value, type) and kinds.is_plain_class(value):
            self._words |= _CONSTRUCTORS
        self._facts.append(self._numbers.setdefault(id(value), len(self._numbers)))
        try:
            return super().copy(value, name)
        except Exception:  # it holds a handle, or resists in some other way; runs watch it instead
            self._copies[id(value)], self.has_unknowns = (value, self._uncopied(value)), True
            return value

    def leaf(self, value: Any, name: str) -> Any:
        self._facts.append(type(value).__name__)
        if isinstance(value, FunctionType):
            return DESCEND if is_users_function(value) else self._uncopied(value)
        if isinstance(value, _WRAPPERS):
            return DESCEND
        if parts.is_jitted(value):  # numba froze its globals when it first compiled it
            self.jitted.add(plain := self.copy_function(parts.decorated_function(value), known_as=value))
            return plain
        if isinstance(value, BuiltinMethodType) and isinstance(value.__self__, _OWNERS):
            if value.__name__ in ("append", "add"):
                self.written.add(id(value.__self__))
            return DESCEND
        if isinstance(value, ModuleType):
            return self._module(value) if is_users(value.__name__) else self._uncopied(value)
        if isinstance(value, type):
            return DESCEND if kinds.is_plain_class(value) else self._uncopied(value)
        if isinstance(value, SimpleNamespace) or kinds.is_plain_class(type(value)):
            self.has_objects |= type(value) is not SimpleNamespace
            return self._watch(value, self.descend(value, name))
        if kinds.hides_users_code(value):
            self.has_unknowns = True
            self.originals += getattr(value, "__dict__", {}).values()
        return DESCEND if isinstance(value, tuple) else self._data(value, name)

    def _data(self, value: Any, name: str) -> Any:
        if type(value) is set or (isinstance(value, parts.CONTAINERS) and not isinstance(value, set)):
            twin = self._watch(value, copy.copy(value))  # a subclass knows best how to copy itself
            self.fill_container(value, twin, type(value), name)
            return twin
        if isinstance(value, np.memmap):  # it may be far larger than memory
            self.has_unknowns = True
            return value
        if isinstance(value, kinds.GENERATORS):
            return self._watch(value, value)
        if isinstance(value, np.ndarray) or kinds.is_library_data(value):
            self._facts.append(twin := self._duplicate(value))
            return self._watch(value, twin) if isinstance(value, np.ndarray) else twin
        if kinds.is_distribution(value):
            self._facts.append([getattr(value, name) for name in value._parameters] or repr(value))
        elif isinstance(value, frozenset):
            self._facts.append(value)
        else:
            self._uncopied(value)
        return value

    def _watch(self, value: Any, twin: Any) -> Any:
        self.mutable.append((value, twin))
        return self.remember(value, twin)

    def _uncopied(self, value: Any) -> Any:
        """Share an object, of which the digest then covers only the name."""
        self._facts.append(getattr(value, "__name__", None))
        self.has_unknowns |= not kinds.is_stateless(value)
        return value

    def _duplicate(self, value: Any) -> Any:
        if not self._copy_data:
            return value
        return value.copy(order="K") if type(value) is np.ndarray else copy.deepcopy(value)

    def copy_items(self, items: Collection[Any], name: str) -> Collection[Any]:
        if isinstance(items, set):  # one fact, since its order differs from process to process
            copies = [item if isinstance(item, (*ATOMS, tuple)) else self.copy(item) for item in items]
            self._facts.append(set(copies))
            return copies
        if all(isinstance(item, ATOMS) for item in items):
            self._facts.append(tuple(items))
            return items
        return super().copy_items(items, name)

    def copy_function(self, function: FunctionType, known_as: Any = None) -> FunctionType:
        used, cells = usage(function.__code__), parts.cells_of(function)
        self._facts.append(used.digest)
        self._words |= used.words
        self.has_unknowns |= any(map(is_users, used.imports))
        twin = super().copy_function(function, known_as)
        reached = parts.reached_values(function) if used.mutated else {}
        mutated = [reached[name] for name in used.mutated if name in reached]
        self.written |= {id(value) for value in mutated if not isinstance(value, (*ATOMS, ModuleType))}
        self.written |= {id(cells[name]) for name in used.assigned if name in cells}
        spaces = twin.__globals__, function.__globals__
        self.assigned_globals += [(*spaces, name) for name in used.assigned if name not in cells]
        return twin

    def global_names(self, function: FunctionType) -> Iterable[str]:
        used, real = usage(function.__code__), function.__globals__
        if _READS_ANY_GLOBAL.isdisjoint(used.globals):
            return used.globals
        self.has_unknowns, private = True, self.new_globals(function)
        private.update({name: value for name, value in real.items() if name not in private})
        self.originals += [value for name, value in real.items() if not name.startswith("_")]
        return sorted(used.words)

    def copy_variable(self, value: Any, name: str, reader: FunctionType) -> Any:
        used = usage(reader.__code__)
        if name in used.assigned and name not in reader.__code__.co_freevars:
            return value
        if isinstance(value, type) and used.words & _ASKS_TYPE:
            return self._uncopied(value)  # copies are instances of the real class too
        return self.copy(value)

    def _module(self, real: ModuleType) -> ModuleType:
        twin = ModuleType(real.__name__ + kinds.COPIED_MODULE)
        vars(twin)["__getattr__"] = functools.partial(getattr, real)
        self.copy_members(parts.public_members(real), vars(twin).__setitem__)
        return twin

    def copy_type(self, kind: type) -> type:
        return self.copy(kind, may_construct=False) if kinds.is_plain_class(kind) else kind

    def copy_class(self, kind: type) -> type:
        """A subclass, because copies meet shared objects of the real class. Its members in use are copies."""
        header = {"__slots__": (), "__module__": kind.__module__, "__qualname__": kind.__qualname__}
        twin = type(kind)(kind.__name__, (kind,), header)
        members = {name: item for base in kind.__mro__[::-1] for name, item in vars(base).items()}
        usable = {
            name: item
            for name, item in members.items()
            if isinstance(item, FunctionType) or not (name.startswith("__") or parts.is_slot(item))
        }
        self.copy_members(usable, functools.partial(setattr, twin))
        for base in kind.__mro__[1:-1]:  # super() runs the real methods, but on the attributes of the copy
            hidden = {name: item for name, item in vars(base).items() if usable.get(name, item) is not item}
            self.copy_members(hidden, lambda name, item: None)
        return twin
