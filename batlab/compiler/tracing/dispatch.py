"""The table of rules, and the way from a call on symbolic values to its rule.

A rule takes the arguments of the function it stands for. It sees real objects and symbolic
values, never proxies, and at least one argument is symbolic.
"""

import sys
from collections.abc import Callable
from types import BuiltinMethodType, MethodType, NoneType
from typing import Any, ClassVar, TypeVar

import numpy as np

from batlab.compiler.ir.graph import TooLarge

from .session import current, refuse, stand_ins


class _Rules(dict[Any, Any]):
    def __ior__(self, table: Any) -> Any:  # type: ignore[override, misc]
        for function, implementation in table.items():
            if getattr(implementation, "__name__", "") == "<lambda>":  # errors about arguments name it
                implementation.__qualname__ = function.__name__
        return super().__ior__(table)


Rule = TypeVar("Rule", bound=Callable[..., Any])
RULES = _Rules()  # by the function that each stands for
ALWAYS: set[Any] = set()  # see `rule` for these two
CALLING_BACK: set[Any] = set()
OBSERVERS: dict[Any, Callable[..., None]] = {}  # each sees the arguments of a function before its rule does
LOADERS: list[Callable[[str], None]] = []  # each registers the rules for a module, given its name
# Each gives the kind of operand that must handle a call because of a concrete argument, or None.
TAKEOVERS: list[Callable[[Any, tuple, dict], Any]] = []
ATOMS = frozenset(
    {int, float, bool, complex, str, bytes, range, NoneType, type(...), type(NotImplemented)}
    | (set(np.sctypeDict.values()) - {np.void, np.object_})
)


class Wrapper:
    """Something that the user's code holds in place of a real object."""

    __slots__ = ()

    def _resolve(self) -> Any:
        raise NotImplementedError


class Dependent:
    """A value that depends on the parameters. The highest rank among the arguments handles a call."""

    __slots__ = ()
    rank: ClassVar[int] = 0

    @classmethod
    def handle(cls, function: Any, args: tuple, kwargs: dict) -> Any:
        """Apply a library function to arguments among which this is the leading kind."""
        return apply_rule(function, args, kwargs)


def rule(*functions: Any, always: bool = False, calls_back: bool = False) -> Callable[[Rule], Rule]:
    """Register the decorated function as the symbolic form of these.

    Parameters
    ----------
    always : bool
        Apply the rule even if no argument is symbolic, as is needed if one may be a generator.
    calls_back : bool
        An argument is a function, which may hold symbolic values although no argument is one.
    """
    ALWAYS.update(functions if always else ())
    CALLING_BACK.update(functions if calls_back else ())

    def register(implementation: Rule) -> Rule:
        RULES.update(dict.fromkeys(functions, implementation))
        return implementation

    return register


def unwrap(value: Any, found: list[type[Dependent]] | None = None) -> Any:
    """The value without proxies, through containers. The kinds of symbolic value met go in ``found``."""
    kind = type(value)
    if kind in ATOMS:
        return value
    if isinstance(value, Wrapper):
        value = value._resolve()
    elif kind is list or kind is tuple or (isinstance(value, tuple) and hasattr(kind, "_make")):
        if ATOMS.issuperset(map(type, value)):
            return value
        return getattr(kind, "_make", kind)([unwrap(item, found) for item in value])
    elif kind is dict:
        return {key: unwrap(item, found) for key, item in value.items()}
    elif kind is slice:
        return slice(*unwrap((value.start, value.stop, value.step), found))
    if found is not None:
        if isinstance(value, Dependent):
            found.append(type(value))
        elif hasattr(type(value), "__flat__"):
            found.append(Dependent)
    return value


def symbolic_kinds(value: Any) -> list[type[Dependent]]:
    """The kinds of symbolic value in this one, through containers."""
    found: list[type[Dependent]] = []
    unwrap(value, found)
    return found


def name_of(function: Any) -> str:
    """A function's public name, for messages."""
    name = getattr(function, "__qualname__", None) or getattr(function, "__name__", type(function).__name__)
    module = getattr(function, "__module__", None) or "builtins"
    public = [part for part in module.split(".") if not part.startswith("_") and part != "builtins"]
    return ".".join([*public, name])


def find_rule(function: Any) -> Callable[..., Any] | None:
    """The rule for a function or class, if there is one."""
    # SciPy's ufuncs do not say where they are from.
    is_special = isinstance(function, np.ufunc) and "scipy.special" in sys.modules
    for load in LOADERS:
        load("scipy.special" if is_special else getattr(function, "__module__", None) or "")
    return RULES.get(function)


def apply_rule(function: Any, args: tuple, kwargs: dict) -> Any:
    """Run the rule for a function; where it has none, trace the function's own source."""
    current().tick()
    implementation = find_rule(function)
    if implementation is None:
        return stand_ins().follow(function, args, kwargs)
    if function in OBSERVERS:
        OBSERVERS[function](*args, **kwargs)
    return implementation(*args, **kwargs)


def unbind(function: Any, args: tuple) -> tuple[Any, tuple]:
    """A method or callable object as the function that has the rule, with self put first."""
    if isinstance(function, MethodType):
        return function.__func__, (function.__self__, *args)
    if isinstance(function, BuiltinMethodType) and isinstance(function.__self__, np.ufunc):
        return getattr(np.ufunc, function.__name__), (function.__self__, *args)
    if isinstance(function, np.ufunc):
        return np.ufunc, (function, *args)
    if not isinstance(function, type) and isinstance(getattr(function, "__call__", None), MethodType):  # noqa: B004
        return type(function).__call__, (function, *args)
    return function, args


def dispatch(function: Any, *args: Any, **kwargs: Any) -> Any:
    """Call a library function: the real one if nothing is symbolic, otherwise its rule."""
    found: list[type[Dependent]] = []
    args, kwargs = unwrap(args, found), unwrap(kwargs, found) if kwargs else kwargs
    return symbolic_call(function, args, kwargs, found) if found else function(*args, **kwargs)


def symbolic_call(function: Any, args: tuple, kwargs: dict, found: list[type[Dependent]]) -> Any:
    """Call a library function on unwrapped arguments that hold these kinds of symbolic value."""
    try:
        unbound, args = unbind(function, args)
        if unbound is np.ufunc:
            return RULES[np.ufunc](*args, **kwargs)
        found = [*found, *filter(None, [takeover(unbound, args, kwargs) for takeover in TAKEOVERS])]
        return max(found, key=lambda kind: kind.rank).handle(unbound, args, kwargs)
    except TooLarge:
        raise
    except Exception as error:
        # The fault may be the rule's, so the user's `except` clauses must not see it.
        raise refuse(f"{name_of(function)} cannot be traced with these arguments ({error})") from error
