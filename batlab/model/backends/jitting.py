"""Copies of plain functions that numba compiles, helpers included."""

import builtins
import functools
import keyword
import warnings
from collections import namedtuple
from collections.abc import Callable, Collection
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from batlab.model.snapshot import kinds
from batlab.model.snapshot.bytecode import usage

_MODULES = ("math", "cmath", "numpy", "numba", "operator")
_SLOW_BUILTINS = {"open", "eval", "exec", "getattr", "hasattr", "next", "id", "type", "__import__"}


class CannotJit(Exception):
    """numba cannot compile the likelihood; the message says why."""


class Jitter:
    """Makes copies of a snapshot's functions in which the helpers are compiled too."""

    def __init__(self) -> None:
        self._jitted: dict[FunctionType, Any] = {}

    def jit(self, function: Any) -> Any:
        """The function for numba, with its own options and never the user's."""
        if not isinstance(function, FunctionType):
            raise CannotJit(f"it compiles functions, not a {type(function).__name__}")
        if function not in self._jitted:
            self._check(function, set())
            import numba

            def register(twin: FunctionType) -> None:
                # Python's error model, so that a division by zero reaches the plain call.
                self._jitted[function] = numba.njit(boundscheck=True, nogil=True, error_model="python")(twin)

            copy_function(function, self.convert, register)
        return self._jitted[function]

    def convert(self, value: Any) -> Any:
        """A global or an argument in the form that numba can hold."""
        if isinstance(value, FunctionType) and kinds.is_users(value.__globals__.get("__name__")):
            return self.jit(value)
        if isinstance(value, ModuleType) and value.__name__.endswith("(snapshot)"):
            twin = ModuleType(value.__name__)
            vars(twin).update({k: self.convert(v) for k, v in vars(value).items() if not k.startswith("__")})
            return twin
        return np.array(value) if isinstance(value, list) else value

    def _check(self, function: FunctionType, seen: set[FunctionType]) -> None:
        """Give up before numba spends a second finding out the same."""
        seen.add(function)
        used = usage(function.__code__)
        reached = reached_values(function)
        if obstacle := (used.words & {"random", "ctypes"}) | (
            _SLOW_BUILTINS & set(used.globals) - set(reached)
        ):
            raise CannotJit(f"it uses {min(obstacle)}")
        for name in used.globals:
            if name not in reached and not hasattr(builtins, name):
                raise CannotJit(f"{name} is not defined")
        for name, value in reached.items():
            if isinstance(value, FunctionType) and kinds.is_users(value.__globals__.get("__name__")):
                if value not in seen:
                    self._check(value, seen)
            elif not is_jittable(value):
                raise CannotJit(f"it uses {name}, a {type(value).__name__} that numba does not support")


def is_jittable(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return value.__name__.partition(".")[0] in _MODULES or value.__name__.endswith("(snapshot)")
    if isinstance(value, list):
        return all(isinstance(item, int | float | np.number) for item in value)
    if isinstance(value, tuple):
        return all(map(is_jittable, value))
    if isinstance(value, np.ufunc):
        return getattr(np, value.__name__, None) is value
    if isinstance(value, np.ndarray):
        return type(value) is np.ndarray and not value.dtype.hasobject
    home = getattr(value, "__module__", None) or type(value).__module__
    return isinstance(value, kinds.ATOMS) or (callable(value) and home.partition(".")[0] in _MODULES)


def reached_values(function: FunctionType) -> dict[str, Any]:
    """The globals and closure variables that a function reads."""
    code, space = function.__code__, function.__globals__
    cells = zip(code.co_freevars, function.__closure__ or ())
    found = {name: space[name] for name in usage(code).globals if name in space}
    return found | {name: cell.cell_contents for name, cell in cells if not kinds.is_empty(cell)}


def copy_function(
    function: FunctionType, convert: Callable[[Any], Any], register: Callable[[FunctionType], None]
) -> None:
    """Copy a function with `convert` applied to what it reads; `register` first, for recursion's sake."""
    code, reached = function.__code__, reached_values(function)
    space = {name: value for name, value in function.__globals__.items() if name.startswith("__")}
    cells = {name: CellType() for name in code.co_freevars}
    twin = FunctionType(code, space, function.__name__, function.__defaults__, tuple(cells.values()))
    twin.__kwdefaults__ = function.__kwdefaults__
    register(twin)
    for name, value in reached.items():
        if name in cells:
            cells[name].cell_contents = convert(value)
        else:
            space[name] = convert(value)


def restore_jitted_helpers(functions: Collection[Any], jitted: Collection[FunctionType]) -> None:
    """In a snapshot that stays in Python, compile again the helpers that the user had compiled."""
    waiting, seen = [getattr(function, "func", function) for function in functions], set()
    helpers = {function: JittedHelper(function) for function in jitted}
    while waiting:
        function = waiting.pop()
        function = getattr(function, "__func__", function)
        if not isinstance(function, FunctionType):
            function = getattr(type(function), "__call__", None)  # noqa: B004
        if not isinstance(function, FunctionType) or function in seen or function in helpers:
            continue
        seen.add(function)
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or ()))
        for name, value in reached_values(function).items():
            if not isinstance(value, FunctionType) or not kinds.is_users(value.__globals__.get("__name__")):
                continue
            waiting.append(value)
            if value in helpers and name in cells:
                cells[name].cell_contents = helpers[value]
            elif value in helpers:
                function.__globals__[name] = helpers[value]


class JittedHelper:
    """Calls a function compiled, with bounds checks, or plainly if numba refuses it."""

    def __init__(self, function: FunctionType) -> None:
        self.plain = function
        self.fast: Any = None

    def __reduce__(self) -> tuple:
        return JittedHelper, (self.plain,)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        from numba.core.errors import NumbaError

        try:
            if self.fast is None:
                self.fast = Jitter().jit(self.plain)
                with warnings.catch_warnings(action="ignore"):
                    return self.fast(*args, **kwargs)
            return self.fast(*args, **kwargs)
        except (CannotJit, NumbaError):
            self.fast = self.plain
        except Exception:  # the plain call gives the same error, with a traceback
            pass
        return self.plain(*args, **kwargs)


def named_point(names: list[str]) -> type:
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
