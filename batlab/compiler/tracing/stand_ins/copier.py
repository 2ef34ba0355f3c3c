"""Private copies of the user's functions, classes and objects, in which libraries are proxies.

Nothing of the user's is patched, so other threads can go on using it while a trace runs.
"""

import abc
import enum
import functools
from collections.abc import Callable, Collection, Iterable, Sequence
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from batlab.usercode import parts
from batlab.usercode.ownership import is_users
from batlab.usercode.walker import DESCEND, ObjectWalker

from ..dispatch import ATOMS, Dependent, Wrapper, name_of, symbolic_kinds, unwrap
from ..session import COPY_MARK, NeedsPlainCall, current, refuse, stand_ins
from ..values import Symbolic
from ..values.frame import labelled_call
from ..values.labelled import Labelled
from .builtin import BUILTINS, REPLACED_BUILTINS
from .changes import Watch
from .opaque import Deferred, Opaque
from .proxy import Proxy, borrow, wrap
from .purity import Treatment, module_treatment, treatment
from .replacements import REPLACED_FUNCTIONS, replacement

_IMMUTABLE = (frozenset, slice, enum.Enum, np.dtype, BaseException, Dependent, Wrapper)
_RECORDS = (*parts.CONTAINERS, SimpleNamespace)
_REPLACED = REPLACED_BUILTINS | REPLACED_FUNCTIONS


class _Globals(dict):
    """A module's globals, each copied when first read."""

    def __init__(self, copier: ObjectWalker, real: dict) -> None:
        names = {name: real.get(name) for name in ("__name__", "__package__", "__spec__")}
        super().__init__(names, __builtins__=BUILTINS, **{COPY_MARK: True})
        self.copier, self.real, self.loaded = copier, real, dict(self)

    def __missing__(self, name: str) -> Any:
        value = self[name] = self.loaded[name] = self.copier.copy(self.real[name], name)
        return value


class Copier(ObjectWalker):
    """Gives the user's code a copy or a stand-in for each object that exists outside the call."""

    wrap = staticmethod(wrap)

    def __init__(self) -> None:
        super().__init__()
        self._globals: dict[int, _Globals] = {}
        self.watch = Watch()
        self.first_function = ""  # where it is defined

    def copy(self, value: Any, name: str = "") -> Any:
        if type(value) in ATOMS or issubclass(type(value), _IMMUTABLE):
            return value
        return _REPLACED[id(value)] if id(value) in _REPLACED else super().copy(value, name)

    def leaf(self, value: Any, name: str) -> Any:
        current().tick()
        if type(value) in (np.ndarray, np.memmap):
            return borrow(value)
        if isinstance(value, ModuleType):
            return Proxy(value)
        how = treatment(value)
        if isinstance(value, np.ndarray) and how is not Treatment.LIBRARY:
            return Opaque(value)
        if isinstance(value, type):
            return range if name_of(value) == "numba.misc.special.prange" else self._class(value, how)
        if isinstance(value, FunctionType | MethodType) and how is Treatment.COPIED:
            return DESCEND
        if (stand_in := replacement(value)) is not None:
            return stand_in
        if isinstance(value, (tuple, functools.partial, *parts.DESCRIPTORS)):
            return DESCEND
        if how is Treatment.GENERIC:
            return self._generic(value)
        if how is Treatment.LIBRARY:
            return Proxy(value)
        if how is Treatment.COPIED and not is_users(type(value).__module__):
            return Deferred(functools.partial(self._object, value, name))
        return self._object(value, name)

    def _generic(self, value: Any) -> Any:
        if isinstance(value, _RECORDS) or (isinstance(value, FunctionType) and hasattr(value, "__wrapped__")):
            return DESCEND  # such a function wraps one of the user's, as contextmanager's does
        if isinstance(value, MethodType | BuiltinMethodType):
            is_bound = not isinstance(value.__self__, ModuleType | type | None)
            return self.method_of_copy(value) if is_bound else value
        if callable(value) or type(value) is object or type(value).__module__ in ("typing", "re"):
            return value
        return Opaque(value)  # an iterator or the like has state that cannot be copied

    def _object(self, value: Any, name: str) -> Any:
        kind = self.copy(type(value))
        if not isinstance(kind, type):
            return Proxy(value) if isinstance(kind, Proxy) else Opaque(value)
        base = parts.builtin_base(kind)
        return self.descend(value, name) if base is object or issubclass(base, _RECORDS) else Opaque(value)

    def _class(self, kind: type, how: Treatment) -> Any:
        if how is Treatment.GENERIC or issubclass(kind, BaseException | enum.Enum):
            return kind
        if any(treatment(base) is Treatment.LIBRARY for base in kind.__mro__):
            return Proxy(kind)
        # A copy's finaliser would release what the original still holds.
        if how is Treatment.FOREIGN or type(kind) not in (type, abc.ABCMeta) or hasattr(kind, "__del__"):
            return Opaque(kind)
        bases = [self.copy(base) for base in kind.__bases__ if treatment(base) is not Treatment.GENERIC]
        can_copy = all(isinstance(base, type) for base in bases) and not parts.is_compiled_class(kind)
        return DESCEND if can_copy else Opaque(kind)

    def new_globals(self, function: FunctionType) -> dict[str, Any]:
        code = function.__code__
        self.first_function = self.first_function or f"{code.co_filename}:{code.co_firstlineno}"
        return self._globals_of(function.__globals__)

    def _globals_of(self, real: dict) -> dict:
        if id(real) not in self._globals:
            stand_in = self._globals[id(real)] = _Globals(self, real)
            self.watch.add(stand_in, "", [stand_in.loaded])
        return self._globals[id(real)]

    def global_names(self, function: FunctionType) -> Iterable[str]:
        return ()  # none ahead

    def copy_key(self, key: Any) -> Any:
        return key  # an opaque stand-in could not be hashed

    def copy_items(self, items: Collection[Any], name: str) -> Collection[Any]:
        return items if ATOMS.issuperset(map(type, items)) else super().copy_items(items, name)

    def filled(self, copy: Any, name: str) -> None:
        self.watch.add(copy, name)

    def attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, ModuleType):
            if owner.__name__ == "_pytest.assertion.rewrite":  # pytest explains a failed assert with this
                raise NeedsPlainCall("the function fails an assertion")
            if module_treatment(owner.__name__) is Treatment.COPIED and name in vars(owner):
                return self._globals_of(vars(owner))[name]
        return self.copy(getattr(owner, name))

    def each(self, function: Callable[..., Any], arrays: Sequence[Any]) -> list[Any]:
        return [function(*row) for row in zip(*[array.tolist() for array in arrays])]

    def follow(self, function: Any, args: tuple, kwargs: dict) -> Any:
        everything = [*args, *kwargs.values()]
        symbolic = [x for x in everything if symbolic_kinds(x)]
        if symbolic and all(isinstance(x, Symbolic) and x.node.is_constant for x in symbolic):
            known = [np.asarray(x)[()] if isinstance(x, Symbolic) else x for x in everything]
            return function(*known[: len(args)], **dict(zip(kwargs, known[len(args) :])))
        if getattr(function, "__module__", "").startswith(("pandas", "xarray")):
            return labelled_call(function, args, kwargs)
        source = getattr(function, "_implementation", function)
        if not isinstance(source, FunctionType):
            raise refuse(f"{name_of(function)} cannot be traced")
        following = current().following
        following.append(name_of(function))
        try:
            inputs = {name: wrap(value, True) for name, value in kwargs.items()}
            return unwrap(self.copy_function(source)(*[wrap(value, True) for value in args], **inputs))
        finally:
            following.pop()


def _argument(value: Any) -> Any:
    """Each call gets its own arrays, as the plain call does."""
    if isinstance(value, Symbolic | np.ndarray):
        return wrap(value.copy())
    return wrap(value, borrowed=True)


def prepare(function: Any) -> Callable[..., Any]:
    """The traceable copy of a user's callable, as BATLab calls it: plain values go in and come out."""
    copy = stand_ins().copy(function)

    def call(*args: Any, **kwargs: Any) -> Any:
        inputs = {name: _argument(value) for name, value in kwargs.items()}
        result = unwrap(copy(*map(_argument, args), **inputs))
        return result.values if isinstance(result, Labelled) else result

    return call
