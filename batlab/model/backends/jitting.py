"""Copies of plain functions that numba compiles, helpers included."""

import builtins
import functools
import keyword
import threading
from collections import OrderedDict, namedtuple
from collections.abc import Callable, Hashable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from batlab.usercode import digest, reached_values, usage
from batlab.usercode.kinds import COPIED_MODULE
from batlab.usercode.ownership import is_users_function
from batlab.usercode.parts import ATOMS, public_members
from batlab.usercode.walker import ObjectWalker

_MODULES = ("math", "cmath", "numpy", "numba", "operator")
_SLOW_BUILTINS = {"open", "eval", "exec", "getattr", "hasattr", "next", "id", "type", "__import__"}
_KEPT = 64
_compiled: OrderedDict[Hashable, Any] = OrderedDict()
_compiling = threading.Lock()


class CannotJit(Exception):
    """numba cannot compile the likelihood; the message says why."""


class Jitter(ObjectWalker):
    """Makes copies of a snapshot's functions in which the helpers are compiled too."""

    def __init__(self) -> None:
        super().__init__()
        self._jitted: dict[FunctionType, Any] = {}
        self._facts: list[Hashable] = []  # all that goes into the machine code

    @functools.cached_property
    def table(self) -> Any:
        """The arrays and numbers that the copies read when they run."""
        from batlab.model.backends.jit_data import SlotTable  # numba loads only for code that may compile

        return SlotTable()

    def jit(self, function: Any) -> Any:
        """The function for numba, with its own options and never the user's."""
        if not isinstance(function, FunctionType):
            raise CannotJit(f"it compiles functions, not a {type(function).__name__}")
        if function not in self._jitted:
            self._check(function, set())
            self._facts.append(function.__code__)
            self.copy_scope(function, known_as=function)
        self._facts.append(list(self._jitted).index(function))
        return self._jitted[function]

    def remember(self, original: Any, copy: Any) -> Any:
        """Only functions are shared, so that machine code does not depend on which data are one object."""
        if isinstance(original, FunctionType):
            self._jitted[original] = njit(copy)
        return copy

    def copy_variable(self, value: Any, name: str, reader: FunctionType) -> Any:
        self._facts.append(name)
        return self.convert(value)

    def convert(self, value: Any, *, built_in: bool = False) -> Any:
        """A global or an argument in the form that numba can hold; `built_in` keeps it out of the table."""
        if is_users_function(value):
            self._facts.append(_identity((value.__defaults__, *(value.__kwdefaults__ or {}).items())))
            return self.jit(value)
        if isinstance(value, ModuleType) and value.__name__.endswith(COPIED_MODULE):
            twin = ModuleType(value.__name__)
            public = public_members(value)
            self._facts.append(tuple(public))
            vars(twin).update({name: self.convert(item, built_in=True) for name, item in public.items()})
            return twin
        if type(value) is tuple and not built_in:
            self._facts.append((tuple, len(value)))
            return tuple(map(self.convert, value))
        value = np.array(value) if isinstance(value, list) else value
        slot = None if built_in else self.table.add(value)
        self._facts.append(slot or _identity(value))
        return slot or value

    def reusing(self, purpose: Hashable, make: Callable[[], Any]) -> Any:
        """What `make` gives, or gave before for the same code with data of the same types."""
        key = (purpose, *self._facts)
        with _compiling:
            _compiled[key] = made = _compiled.pop(key) if key in _compiled else make()
            while len(_compiled) > _KEPT:
                _compiled.popitem(last=False)
        return made

    def _check(self, function: FunctionType, seen: set[FunctionType]) -> None:
        """Give up before numba spends a second finding out the same."""
        seen.add(function)
        used, reached = usage(function.__code__), reached_values(function)
        slow_builtins = _SLOW_BUILTINS & set(used.globals) - set(reached)
        if obstacle := (used.words & {"random", "ctypes"}) | slow_builtins:
            raise CannotJit(f"it uses {min(obstacle)}")
        for name in used.globals:
            if name not in reached and not hasattr(builtins, name):
                raise CannotJit(f"{name} is not defined")
        for name, value in reached.items():
            if is_users_function(value):
                if value not in seen:
                    self._check(value, seen)
            elif not is_jittable(value):
                raise CannotJit(f"it uses {name}, a {type(value).__name__} that numba does not support")


def njit(function: Callable[..., Any]) -> Any:
    """With bounds checks and Python's error model, so that a division by zero reaches the plain call."""
    import numba

    from batlab.model.backends.jit_data import SlotCompiler

    options = {"boundscheck": True, "nogil": True, "error_model": "python"}
    return numba.njit(function, pipeline_class=SlotCompiler, **options)


def _identity(value: Any) -> Hashable:
    if isinstance(value, tuple):
        return type(value), *map(_identity, value)
    is_code = callable(value) or isinstance(value, ModuleType)
    return value if is_code and isinstance(value, Hashable) else digest([value])


def is_jittable(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in _MODULES or value.__name__.endswith(COPIED_MODULE)
    if isinstance(value, list):
        return all(isinstance(item, int | float | np.number) for item in value)
    if isinstance(value, tuple):
        return all(map(is_jittable, value))
    if isinstance(value, np.ufunc):
        return getattr(np, value.__name__, None) is value
    if isinstance(value, np.ndarray):
        return type(value) is np.ndarray and not value.dtype.hasobject
    home = getattr(value, "__module__", None) or type(value).__module__
    return isinstance(value, ATOMS) or (callable(value) and home.partition(".")[0] in _MODULES)


@functools.lru_cache(_KEPT)
def named_point(names: tuple[str, ...]) -> type:
    """A tuple type whose items numba code reaches as ``p.a``, ``p["a"]`` and ``p[0]``."""
    _teach_numba_keys()
    fields = [name if name.isidentifier() and not keyword.iskeyword(name) else "_" for name in names]
    kind = namedtuple("Point", fields, rename=True)  # type: ignore[misc]
    kind.entry_names = names  # type: ignore[attr-defined]
    return kind


@functools.cache
def _teach_numba_keys() -> None:
    import operator

    from numba import types
    from numba.extending import overload

    @overload(operator.getitem, prefer_literal=True)
    def by_name(point, key):  # type: ignore[no-untyped-def]
        names = getattr(getattr(point, "instance_class", None), "entry_names", ())
        if isinstance(key, types.StringLiteral) and key.literal_value in names:
            index = names.index(key.literal_value)
            return lambda point, key: point[index]
        return None
