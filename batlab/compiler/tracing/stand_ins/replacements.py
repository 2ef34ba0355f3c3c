"""Stand-ins for decorated functions, and for those that log, warn or change how errors are handled."""

import functools
import inspect
import logging
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from types import FunctionType
from typing import Any

import numpy as np

from batlab.usercode import parts

from ..dispatch import rule, symbolic_kinds, unwrap
from ..session import NeedsPlainCall, refuse, stand_ins
from .proxy import Proxy
from .purity import Treatment, treatment


def needs_plain_call(action: str) -> Callable[..., Any]:
    """A stand-in for a function with an effect that the user expects to see."""

    def stand_in(*args: Any, **kwargs: Any) -> None:
        raise NeedsPlainCall(f"the function {action} on every call")

    return stand_in


@rule(np.vectorize, always=True)
def vectorized(function: Callable[..., Any], otypes: Any = None, **options: Any) -> Callable[..., Any]:
    """The stand-in for ``np.vectorize``: one call for each element."""
    if any(options.get(name) for name in ("excluded", "signature")):
        raise refuse("np.vectorize cannot be traced with excluded= or signature=")

    def call(*args: Any, **kwargs: Any) -> Any:
        arrays = unwrap(Proxy(np.broadcast_arrays)(*args, *kwargs.values()))
        results = stand_ins().each(
            lambda *row: function(*row[: len(args)], **dict(zip(kwargs, row[len(args) :]))),
            [array.ravel() for array in arrays],
        )
        dtype = unwrap(otypes)[0] if otypes else Proxy(np.asarray)(results[0]).dtype
        return Proxy(np.array)(results, dtype).reshape(arrays[0].shape)

    return call


def _memoized(function: Callable[..., Any]) -> Callable[..., Any]:
    cached = functools.cache(function)
    return lambda *args, **kwargs: (function if symbolic_kinds((args, kwargs)) else cached)(*args, **kwargs)


def _unit_checked(function: Callable[..., Any]) -> Callable[..., Any]:
    """The stand-in under astropy's ``quantity_input``. Units are fixed: the plain call checks them."""
    copy, unit = stand_ins().copy(function), inspect.get_annotations(function).get("return")
    if not isinstance(unit, str) and not hasattr(unit, "physical_type"):
        return copy
    return lambda *args, **kwargs: copy(*args, **kwargs).to(unit)


class _Logger:
    """Stands for a logger: a message that would be shown needs the plain call."""

    def __init__(self, logger: logging.Logger) -> None:
        for name in ("debug", "info", "warning", "error", "critical"):
            shown = logger.isEnabledFor(getattr(logging, name.upper()))
            setattr(self, name, needs_plain_call("logs a message") if shown else lambda *args, **kwargs: None)


def replacement(value: Any) -> Any:
    """The stand-in for a logger, or for a compiled or built-in wrapper around a function; otherwise None."""
    if isinstance(value, logging.Logger):
        return _Logger(value)
    if isinstance(value, FunctionType) and value.__module__ == "logging":
        return getattr(_Logger(logging.root), value.__name__, None)
    if isinstance(value, FunctionType) and value.__globals__.get("__name__") == "astropy.units.decorators":
        return _unit_checked(value.__wrapped__) if hasattr(value, "__wrapped__") else None
    if (function := parts.decorated_function(value)) is None:
        return None
    if isinstance(value, parts.CachedFunction):
        return _memoized(stand_ins().copy(function)) if treatment(function) is Treatment.COPIED else None
    function = stand_ins().copy(function)
    if isinstance(value, np.vectorize):
        return vectorized(function, value.otypes, excluded=value.excluded, signature=value.signature)
    return vectorized(function, "d") if parts.is_numba_ufunc(value) else function


@rule(np.errstate, always=True)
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


REPLACED_FUNCTIONS: dict[int, Any] = {  # by the id of the real one
    id(np.empty): Proxy(np.zeros),  # leftover memory would make equal graphs look different
    id(np.empty_like): Proxy(np.zeros_like),
    id(np.seterr): _set_errors,
    id(inspect.signature): inspect.signature,
    id(warnings.warn): needs_plain_call("warns"),
    id(warnings.simplefilter): _filter_warnings,
    id(warnings.filterwarnings): _filter_warnings,
    id(warnings.catch_warnings): _catch_warnings,
}
