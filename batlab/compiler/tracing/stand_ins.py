"""The border between BATLab and copied code, and the stand-ins for decorated functions."""

from __future__ import annotations

import functools
import inspect
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .copying import ADAPTERS, REPLACED, Copier
from .dispatch import RULES, Dependent, name_of, rule, unwrap
from .labelled import Labelled
from .proxy import ALWAYS, Proxy, wrap
from .purity import Origin, module_origin, origin
from .session import COPY_MARK, NeedsPlainCall, current, refuse
from .symbolic import Symbolic


def copier() -> Copier:
    """The running trace's copier."""
    session = current()
    session.copier = session.copier or Copier()
    return session.copier


@rule("convert")
def convert(value: Any) -> Any:
    """What the user's code sees in place of an object from outside it."""
    return copier().convert(value)


@rule("adopt")
def adopt(result: Any, borrowed: bool) -> Any:
    """What the user's code sees in place of a library's result that is neither number nor array."""
    if isinstance(result, tuple):
        return tuple.__new__(type(result), [wrap(item, borrowed) for item in result])
    if type(result) is dict:
        return {key: wrap(item, borrowed) for key, item in result.items()}
    if isinstance(result, Iterator):
        return (wrap(item, True) for item in result)
    if isinstance(result, type | ModuleType | np.dtype | np.vectorize):
        return convert(result)
    if type(result).__name__ == "Series" and result.dtype == object:
        return RULES["series of objects"](result, borrowed)
    if isinstance(result, FunctionType) and COPY_MARK in result.__globals__:
        return result
    if any(origin(kind) in (Origin.LIBRARY, Origin.FOREIGN) for kind in (result, *type(result).__mro__)):
        return Proxy(result, borrowed)
    return result


@rule("module attribute")
def module_attribute(module: ModuleType, name: str) -> Any:
    if module.__name__ == "_pytest.assertion.rewrite":  # pytest explains a failed assert with this
        raise NeedsPlainCall("the function fails an assertion")
    if module_origin(module.__name__) is Origin.USER and name in vars(module):
        return copier().globals_of(vars(module))[name]
    return convert(getattr(module, name))


class Prepared:
    """A user's function or object as BATLab calls it: plain values go in and come out."""

    def __init__(self, copy: Any) -> None:
        self._copy = copy

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        inputs = {name: _argument(value) for name, value in kwargs.items()}
        result = unwrap(self._copy(*map(_argument, args), **inputs))
        return result.values if isinstance(result, Labelled) else result

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._copy, name)
        plain = unwrap(attribute)
        return Prepared(attribute) if isinstance(plain, FunctionType | MethodType) else plain


def _argument(value: Any) -> Any:
    """Each call gets its own arrays, as the plain call does."""
    if isinstance(value, Symbolic | np.ndarray):
        return wrap(value.copy())
    return wrap(value, borrowed=True)


def prepare(function: Any) -> Prepared:
    """The traceable copy of a user's callable, or of a frozen SciPy distribution."""
    return Prepared(convert(function))


@rule("follow")
def follow(function: Any, args: tuple, kwargs: dict) -> Any:
    """Apply a library function that has no rule, by tracing its Python source."""
    everything = [*args, *kwargs.values()]
    symbolic = [x for x in everything if _is_symbolic(x)]
    if symbolic and all(isinstance(x, Symbolic) and x.node.is_constant for x in symbolic):
        known = [np.asarray(x)[()] if isinstance(x, Symbolic) else x for x in everything]
        return function(*known[: len(args)], **dict(zip(kwargs, known[len(args) :])))
    if getattr(function, "__module__", "").startswith(("pandas", "xarray")):
        return RULES["labelled call"](function, args, kwargs)
    source = getattr(function, "_implementation", function)
    if not isinstance(source, FunctionType):
        raise refuse(f"{name_of(function)} cannot be traced")
    following = current().following
    following.append(name_of(function))
    try:
        inputs = {name: wrap(value, True) for name, value in kwargs.items()}
        return unwrap(copier().function(source)(*[wrap(value, True) for value in args], **inputs))
    finally:
        following.pop()


def _is_symbolic(value: Any) -> bool:
    found: list[type[Dependent]] = []
    unwrap(value, found)
    return bool(found)


def needs_plain_call(action: str) -> Callable[..., Any]:
    """A stand-in for a function with an effect that the user expects to see."""

    def stand_in(*args: Any, **kwargs: Any) -> None:
        raise NeedsPlainCall(f"the function {action} on every call")

    return stand_in


def vectorized(function: Callable[..., Any], otypes: Any = None, **options: Any) -> Callable[..., Any]:
    """The stand-in for ``np.vectorize``: one call for each element."""
    if any(options.get(name) for name in ("excluded", "signature")):
        raise refuse("np.vectorize cannot be traced with excluded= or signature=")

    def call(*args: Any, **kwargs: Any) -> Any:
        arrays = unwrap(convert(np.broadcast_arrays)(*args, *kwargs.values()))
        rows = zip(*[array.ravel().tolist() for array in arrays])  # NumPy passes Python numbers
        results = [function(*row[: len(args)], **dict(zip(kwargs, row[len(args) :]))) for row in rows]
        dtype = unwrap(otypes)[0] if otypes else convert(np.asarray)(results[0]).dtype
        return convert(np.array)(results, dtype).reshape(arrays[0].shape)

    return call


def _memoized(function: Callable[..., Any]) -> Callable[..., Any]:
    cached = functools.cache(function)
    return lambda *args, **kwargs: (function if _is_symbolic((args, kwargs)) else cached)(*args, **kwargs)


class _Logger:
    """Stands for a logger: a message that would be shown needs the plain call."""

    def __init__(self, logger: logging.Logger) -> None:
        for name in ("debug", "info", "warning", "error", "critical"):
            shown = logger.isEnabledFor(getattr(logging, name.upper()))
            setattr(self, name, needs_plain_call("logs a message") if shown else lambda *args, **kwargs: None)


def _undecorated(value: Any, convert: Callable[[Any], Any]) -> Any:
    """The stand-in for a compiled or built-in wrapper around a Python function."""
    if isinstance(value, functools.partial):
        keywords = {name: convert(item) for name, item in value.keywords.items()}
        return functools.partial(convert(value.func), *convert(value.args), **keywords)
    if isinstance(value, functools._lru_cache_wrapper) and origin(value.__wrapped__) is Origin.USER:
        return _memoized(convert(value.__wrapped__))
    if isinstance(value, np.vectorize):
        return vectorized(
            convert(value.pyfunc), value.otypes, excluded=value.excluded, signature=value.signature
        )
    if isinstance(value, logging.Logger):
        return _Logger(value)
    if isinstance(value, FunctionType) and value.__module__ == "logging":
        return getattr(_Logger(logging.root), value.__name__, None)
    if type(value).__module__.startswith("numba."):
        if type(value).__name__ == "DUFunc":
            return vectorized(convert(value._dispatcher.py_func), "d")
        return convert(getattr(value, "py_func", None))
    return None


@rule(np.errstate)
def errstate(**settings: Any) -> Any:
    if not set(settings.values()) <= {"ignore", "warn", None}:
        raise refuse("np.errstate makes floating-point errors raise")
    return nullcontext()


def _set_errors(**settings: Any) -> Any:
    errstate(**settings)
    return np.geterr()


def _filter_warnings(action: str, *args: Any, **kwargs: Any) -> None:
    if action == "error":
        raise refuse("warnings are turned into errors")


def _catch_warnings(*, action: str = "ignore", record: bool = False, **options: Any) -> Any:
    _filter_warnings("error" if record else action)
    return nullcontext()


rule(np.vectorize)(vectorized)
ALWAYS.update({np.errstate, np.vectorize})
ADAPTERS.append(_undecorated)
REPLACED.update(
    {
        id(np.empty): Proxy(np.zeros),  # leftover memory would make equal graphs look different
        id(np.empty_like): Proxy(np.zeros_like),
        id(np.seterr): _set_errors,
        id(inspect.signature): inspect.signature,
        id(warnings.warn): needs_plain_call("warns"),
        id(warnings.simplefilter): _filter_warnings,
        id(warnings.filterwarnings): _filter_warnings,
        id(warnings.catch_warnings): _catch_warnings,
    }
)
