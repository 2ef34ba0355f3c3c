"""Copies of the user's functions, with copies of the data, helpers and objects that they reach."""

import copy
import functools
from collections import deque
from collections.abc import Callable, Collection
from types import BuiltinMethodType, CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from batlab.model.distributions.base import Distribution
from batlab.usercode import kinds
from batlab.usercode.bytecode import usage

_BY_ANY_NAME = {"getattr", "vars", "__dict__", "asdict"}
_BY_TEXT = {"globals", "eval", "exec"}
_ASKS_TYPE = {"isinstance", "issubclass", "super", "__class__"}
_ARITHMETIC = ("add", "sub", "mul", "truediv", "pow", "matmul")
_UNSPOKEN = {  # methods that run without being named
    f"__{name}__"
    for name in (
        "call",
        "getitem",
        "getattr",
        "iter",
        "len",
        "array",
        "float",
        "bool",
        "contains",
        "neg",
        "enter",
    )
} | {f"__{side}{name}__" for name in _ARITHMETIC for side in ("", "r", "i")}
_CONSTRUCTORS = {"__init__", "__post_init__"}
_MODULE_NAMES = ("__name__", "__package__", "__spec__", "__file__", "__builtins__")


class Snapshot:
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
        self._shared, self._copy_data = shared, copy_data
        self._copies: dict[int, tuple[Any, Any]] = {}  # holding the original keeps its id in use
        self._namespaces: list[tuple[dict[str, Any], Callable[[str, Any], None]]] = []
        self._numbers: dict[int, int] = {}  # in order of appearance
        self._facts: list[Any] = []
        self.mutable: list[tuple[Any, Any]] = []  # (original, copy)
        self.words: set[str] = set(_UNSPOKEN)
        self.written: set[int] = set()
        self.assigned_globals: list[tuple[dict, dict, str]] = []
        self.jitted: set[FunctionType] = set()
        self.has_objects = self.has_unknowns = False
        self.originals: list[Any] = []
        self.functions = [self._copy(function) for function in functions]
        while self._follow_names():
            pass
        self.originals += [original for original, _ in self._copies.values()]
        self.originals += [value for waiting, _ in self._namespaces for value in waiting.values()]
        self._copies.clear()
        self._namespaces.clear()

    @functools.cached_property
    def digest(self) -> bytes:
        """A hash of the code and data, the same in every process."""
        return kinds.digest(self._facts)

    def _follow_names(self) -> bool:
        found = False
        for waiting, assign in self._namespaces:
            everything = not _BY_ANY_NAME.isdisjoint(self.words)
            for name in [name for name in waiting if everything or name in self.words]:
                self._facts.append(name)
                assign(name, self._copy(waiting.pop(name)))
                found = True
        return found

    def _copy(self, value: Any, *, may_construct: bool = True) -> Any:
        if isinstance(value, kinds.ATOMS):
            self._facts.append(value)
            return value
        if id(value) in self._shared:
            return value
        if may_construct and isinstance(value, type) and kinds.is_plain_class(value):
            self.words |= _CONSTRUCTORS
        self._facts.append(self._numbers.setdefault(id(value), len(self._numbers)))
        if id(value) not in self._copies:
            self._facts.append(type(value).__name__)
            try:
                self._keep(value, self._convert(value))
            except Exception:  # it holds a handle, or resists in some other way; runs watch it instead
                self._copies[id(value)], self.has_unknowns = (value, self._named(value)), True
        return self._copies[id(value)][1]

    def _keep(self, value: Any, twin: Any) -> Any:
        return self._copies.setdefault(id(value), (value, twin))[1]

    def _watch(self, value: Any, twin: Any) -> Any:
        self.mutable.append((value, twin))
        return self._keep(value, twin)

    def _convert(self, value: Any) -> Any:
        if isinstance(value, FunctionType):
            return self._function(value) if kinds.is_users_function(value) else self._named(value)
        if kinds.is_jitted(value):  # numba froze its globals when it first compiled it
            self.jitted.add(plain := self._function(value.py_func, value))
            return plain
        if isinstance(value, MethodType):
            return MethodType(self._copy(value.__func__), self._copy(value.__self__))
        if isinstance(value, BuiltinMethodType) and isinstance(
            value.__self__, np.ndarray | dict | list | set
        ):
            if value.__name__ in ("append", "add"):
                self.written.add(id(value.__self__))
            return getattr(self._copy(value.__self__), value.__name__)
        if isinstance(value, functools.partial):
            return functools.partial(
                self._copy(value.func), *self._copy(value.args), **self._copy(value.keywords)
            )
        if isinstance(value, np.vectorize):
            twin = copy.copy(value)
            vars(twin).update(pyfunc=self._copy(value.pyfunc), _ufunc={})
            return twin
        if isinstance(value, staticmethod | classmethod):
            return type(value)(self._copy(value.__func__))
        if isinstance(value, property):
            return property(self._copy(value.fget), value.fset, value.fdel)
        if isinstance(value, functools.cached_property):
            cached = functools.cached_property(self._copy(value.func))
            cached.attrname = value.attrname
            return cached
        if isinstance(value, ModuleType):
            return self._module(value) if kinds.is_users(value.__name__) else self._named(value)
        if isinstance(value, type):
            return self._class(value) if kinds.is_plain_class(value) else self._named(value)
        return self._data(value)

    def _named(self, value: Any) -> Any:
        self._facts.append(getattr(value, "__name__", None))
        self.has_unknowns |= not kinds.is_stateless(value)
        return value

    def _data(self, value: Any) -> Any:
        if isinstance(value, SimpleNamespace) or kinds.is_plain_class(type(value)):
            return self._instance(value)
        if kinds.hides_users_code(value):
            self.has_unknowns = True
            self.originals += getattr(value, "__dict__", {}).values()
        if isinstance(value, tuple):
            items = self._items(value)
            return value if items is value else tuple.__new__(type(value), items)
        if isinstance(value, list | deque):
            twin = self._watch(value, copy.copy(value))
            items = self._items(value)
            twin.clear()
            twin.extend(items)
            return twin
        if isinstance(value, dict):
            twin = self._watch(value, copy.copy(value))
            items = [(self._copy(key), self._copy(item)) for key, item in list(value.items())]
            twin.clear()
            for key, item in items:
                twin[key] = item
            return twin
        if type(value) is set:
            self._facts.append(twin := self._watch(value, set()))
            twin.update(
                item if isinstance(item, (*kinds.ATOMS, tuple)) else self._copy(item) for item in value
            )
            return twin
        if isinstance(value, np.memmap):  # it may be far larger than memory
            self.has_unknowns = True
            return value
        if isinstance(value, kinds.GENERATORS):
            return self._watch(value, value)
        if isinstance(value, np.ndarray) or kinds.is_library_data(value):
            twin = self._duplicate(value)
            self._facts.append(twin)
            return self._watch(value, twin) if isinstance(value, np.ndarray) else twin
        if isinstance(value, Distribution):
            self._facts.append([getattr(value, name) for name in value._parameters] or repr(value))
        elif isinstance(value, frozenset):
            self._facts.append(value)
        else:
            self._named(value)
        return value

    def _items(self, value: Any) -> Any:
        if all(isinstance(item, kinds.ATOMS) for item in value):
            self._facts.append(tuple(value))
            return value
        return [self._copy(item) for item in value]

    def _duplicate(self, value: Any) -> Any:
        if not self._copy_data:
            return value
        return value.copy(order="K") if type(value) is np.ndarray else copy.deepcopy(value)

    def _function(self, real: FunctionType, known_as: Any = None) -> FunctionType:
        code, used, real_globals = real.__code__, usage(real.__code__), real.__globals__
        self._facts.append(used.digest)
        self.words |= used.words
        self.has_unknowns |= any(map(kinds.is_users, used.imports))
        private = self._keep(real_globals, {n: real_globals[n] for n in _MODULE_NAMES if n in real_globals})
        cells = dict(zip(code.co_freevars, real.__closure__ or ()))
        fresh = [name for name, cell in cells.items() if id(cell) not in self._copies]
        twins = {n: c if id(c) in self._shared else self._keep(c, CellType()) for n, c in cells.items()}
        twin = FunctionType(code, private, real.__name__, None, tuple(twins.values()))
        self._keep(real if known_as is None else known_as, twin)
        names = used.globals
        if not _BY_TEXT.isdisjoint(names):
            names, self.has_unknowns = tuple(sorted(used.words)), True
            private.update({name: value for name, value in real_globals.items() if name not in private})
            self.originals += [value for name, value in real_globals.items() if not name.startswith("_")]
        reached = {name: real_globals[name] for name in names if name in real_globals}
        for name, value in reached.items():
            private[name] = value if name in used.assigned else self._reached(value, used.words)
        for name, cell in cells.items():
            if not kinds.is_empty(cell):
                reached[name] = contents = cell.cell_contents
                if name in fresh and twins[name] is not cell:
                    twins[name].cell_contents = self._reached(contents, used.words)
        self.written |= {id(reached[name]) for name in used.mutated if _is_container(reached.get(name))}
        self.written |= {id(cells[name]) for name in used.assigned if name in cells}
        self.assigned_globals += [
            (private, real_globals, name) for name in used.assigned if name not in cells
        ]
        twin.__defaults__, twin.__kwdefaults__ = (
            self._copy(real.__defaults__),
            self._copy(real.__kwdefaults__),
        )
        twin.__qualname__, twin.__module__ = real.__qualname__, real.__module__
        self._attributes(vars(real), twin)
        return twin

    def _reached(self, value: Any, words: frozenset[str]) -> Any:
        """Code that asks about types keeps the real class, of which copies are instances too."""
        return self._named(value) if isinstance(value, type) and words & _ASKS_TYPE else self._copy(value)

    def _attributes(self, attributes: dict[str, Any], twin: Any) -> None:
        vars(twin).update(attributes)
        self._namespaces.append((dict(attributes), vars(twin).__setitem__))

    def _module(self, real: ModuleType) -> ModuleType:
        twin = self._keep(real, ModuleType(f"{real.__name__} (snapshot)"))
        vars(twin)["__getattr__"] = functools.partial(getattr, real)
        public = {name: item for name, item in vars(real).items() if not name.startswith("__")}
        self._namespaces.append((public, vars(twin).__setitem__))
        return twin

    def _class(self, real: type) -> type:
        """A subclass, in which the methods and class attributes in use are copies."""
        header = {"__slots__": (), "__module__": real.__module__, "__qualname__": real.__qualname__}
        twin = self._keep(real, type(real)(real.__name__, (real,), header))
        members = {name: item for base in real.__mro__[::-1] for name, item in vars(base).items()}
        usable = {
            name: item
            for name, item in members.items()
            if isinstance(item, FunctionType) or not (name.startswith("__") or kinds.is_slot(item))
        }
        self._namespaces.append((usable, functools.partial(setattr, twin)))
        for base in real.__mro__[1:-1]:  # super() runs the real methods, but on the attributes of the copy
            hidden = {name: item for name, item in vars(base).items() if usable.get(name, item) is not item}
            self._namespaces.append((hidden, lambda name, item: None))
        return twin

    def _instance(self, value: Any) -> Any:
        kind = type(value)
        self.has_objects |= kind is not SimpleNamespace
        blank = (
            SimpleNamespace()
            if kind is SimpleNamespace
            else object.__new__(self._copy(kind, may_construct=False))
        )
        twin = self._watch(value, blank)
        if hasattr(value, "__dict__"):
            self._attributes(vars(value), twin)
        slots = {name for base in kind.__mro__ for name, item in vars(base).items() if kinds.is_slot(item)}
        for name in sorted(slots - {"__dict__", "__weakref__"}):
            if kind is not SimpleNamespace and hasattr(value, name):
                object.__setattr__(twin, name, self._copy(getattr(value, name)))
        return twin


def _is_container(value: Any) -> bool:
    return not isinstance(value, (*kinds.ATOMS, ModuleType))
