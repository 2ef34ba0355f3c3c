"""Where Python keeps the parts of functions, decorators, modules and objects."""

import copy
import functools
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Mapping
from types import BuiltinMethodType, CellType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from batlab.usercode.bytecode import usage
from batlab.usercode.ownership import is_users_function

ATOMS = (type(None), bool, int, float, complex, str, bytes, range, slice, np.generic)
SEQUENCES = (list, set, deque)
CONTAINERS = (dict, defaultdict, OrderedDict, *SEQUENCES)
DESCRIPTORS = (staticmethod, classmethod, property, functools.cached_property)
CachedFunction = functools._lru_cache_wrapper
_HEAP_TYPE = 1 << 9  # the flag of a class made by a class statement


def cells_of(function: FunctionType) -> dict[str, CellType]:
    """The variables of a function's closure."""
    return dict(zip(function.__code__.co_freevars, function.__closure__ or ()))


def is_empty(cell: CellType) -> bool:
    return cell == CellType()  # this compares no contents if either is empty


def reached_values(function: FunctionType) -> dict[str, Any]:
    """The globals and closure variables that a function reads."""
    space = function.__globals__
    found = {name: space[name] for name in usage(function.__code__).globals if name in space}
    return found | {name: c.cell_contents for name, c in cells_of(function).items() if not is_empty(c)}


def rebind(function: FunctionType, name: str, value: Any) -> None:
    """Assign to one of a function's `reached_values`."""
    if name in (cells := cells_of(function)):
        cells[name].cell_contents = value
    else:
        function.__globals__[name] = value


def reached_functions(callables: Iterable[Any], skipping: Collection[Any] = ()) -> list[FunctionType]:
    """The functions that these callables run, and the user's helpers that those name, at any depth."""
    found: list[FunctionType] = []
    waiting = [getattr(item, "func", item) for item in callables]
    while waiting:
        function = getattr(item := waiting.pop(), "__func__", item)
        if not isinstance(function, FunctionType):
            function = getattr(type(function), "__call__", None)  # noqa: B004
        if isinstance(function, FunctionType) and function not in found and function not in skipping:
            found.append(function)
            waiting += filter(is_users_function, reached_values(function).values())
    return found


def decorated_function(value: Any) -> Any:
    """The function inside ``functools.cache``, ``np.vectorize`` or one of numba's decorators, or None."""
    if isinstance(value, CachedFunction):
        return value.__wrapped__
    if isinstance(value, np.vectorize):
        return value.pyfunc
    dispatcher = value._dispatcher if is_numba_ufunc(value) else value
    return dispatcher.py_func if is_jitted(dispatcher) else None


def is_jitted(value: Any) -> bool:
    is_numbas = type(value).__module__.startswith("numba.")
    return is_numbas and isinstance(getattr(value, "py_func", None), FunctionType)


def is_numba_ufunc(value: Any) -> bool:
    return type(value).__name__ == "DUFunc"


def take_apart(value: Any) -> tuple[Callable[..., Any], tuple] | None:
    """A method, partial or decorated function as `make` and `parts`: ``make(*parts)`` rebuilds it."""
    match value:
        case MethodType():
            return MethodType, (value.__func__, value.__self__)
        case functools.partial():
            return _partial, (value.func, value.args, value.keywords)
        case staticmethod() | classmethod():
            return type(value), (value.__func__,)
        case property():
            return property, (value.fget, value.fset, value.fdel)
        case functools.cached_property():
            return _cached_property, (value.func, value.attrname)
        case CachedFunction():
            return functools.partial(_cached, **value.cache_parameters()), (value.__wrapped__,)
        case np.vectorize():
            return functools.partial(_vectorized_like, value), (value.pyfunc,)
    return None


def _partial(function: Any, args: tuple, keywords: dict[str, Any]) -> Any:
    return functools.partial(function, *args, **keywords)


def _cached_property(function: Any, name: str | None) -> Any:
    cached = functools.cached_property(function)
    cached.attrname = name
    return cached


def _cached(function: Any, **settings: Any) -> Any:
    return functools.lru_cache(**settings)(function)


def _vectorized_like(original: np.vectorize, function: Any) -> Any:
    vectorized = copy.copy(original)
    vars(vectorized).update(pyfunc=function, _ufunc={})
    return vectorized


def public_members(module: ModuleType) -> dict[str, Any]:
    return {name: item for name, item in vars(module).items() if not name.startswith("__")}


def builtin_base(kind: type) -> Any:
    """The class of Python or of a C library that stores this class's instances."""
    return next(base for base in kind.__mro__ if not base.__flags__ & _HEAP_TYPE or base in CONTAINERS)


def is_compiled_class(kind: type) -> bool:
    """Whether a class, or one of its own methods, is written in C."""
    return not kind.__flags__ & _HEAP_TYPE or any(
        isinstance(member, BuiltinMethodType | type(str.join) | type(object.__init__))
        and getattr(member, "__objclass__", getattr(member, "__self__", None)) is kind
        for member in vars(kind).values()
    )


def is_slot(member: Any) -> bool:
    """Whether a member of a class is storage that Python manages, and so is not to be copied."""
    return type(member).__name__ in ("member_descriptor", "getset_descriptor", "_abc_data")


def slots_of(value: Any) -> dict[str, Any]:
    """What an object holds in ``__slots__``."""
    return {
        name: getattr(value, name)
        for owner in type(value).__mro__
        if "__slots__" in vars(owner)
        for name, member in vars(owner).items()
        if isinstance(member, MemberDescriptorType) and hasattr(value, name)
    }


def named_contents(value: Any, name: str = "") -> list[Mapping[Any, Any]]:
    """What an object holds, one level deep: items by key, attributes, slots, or a cell's variable `name`."""
    kind = type(value)
    if kind is CellType:
        return [{} if is_empty(value) else {name: value.cell_contents}]
    contents: list[Mapping[Any, Any]] = [value] if isinstance(value, dict) else []
    if kind.__dictoffset__:
        contents.append(vars(value))
    return [*contents, slots_of(value)] if hasattr(kind, "__slots__") else contents
