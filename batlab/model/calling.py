"""How the user's functions get their arguments."""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from batlab.compiler.tracing import Symbolic
from batlab.errors import ModelError
from batlab.model.names import suggest
from batlab.model.point import Point

Prepare = Callable[[Any], Any]  # from a user's function to the one to call: the tracer makes a copy


def unchanged(function: Any) -> Any:
    """The `prepare` of a plain call."""
    return function


@dataclass(frozen=True)
class Call:
    """A function of the user's, with the entries that it takes."""

    function: Any
    positional: tuple[str, ...] = ()
    keywords: tuple[str, ...] = ()
    whole: str | None = None  # the name of a sole argument that takes the whole point
    whole_by_keyword: bool = False

    @property
    def entries(self) -> tuple[str, ...]:
        return self.positional + self.keywords

    @property
    def name(self) -> str:
        function = getattr(self.function, "func", self.function)
        return getattr(function, "__name__", type(function).__name__)

    def __call__(self, point: dict[str, Any], free: tuple[str, ...], prepare: Prepare = unchanged) -> Any:
        function = prepare(self.function)
        if self.whole is None:
            keywords = {name: _copy(point[name]) for name in self.keywords}
            return function(*[_copy(point[name]) for name in self.positional], **keywords)
        whole = Point({name: _copy(value) for name, value in point.items()}, free, self.whole)
        return function(**{self.whole: whole}) if self.whole_by_keyword else function(whole)


def _copy(value: Any) -> Any:
    if isinstance(value, Symbolic):
        return Symbolic(value.node)
    return value.copy() if isinstance(value, np.ndarray) else value


def match(function: Any, names: Collection[str], role: str, *, allow_whole: bool = True) -> Call:
    """Read from its signature how `function` is called; `role` names it in messages."""
    if not callable(function):
        raise ModelError(f"{role} must be a function, not {function!r}.")
    try:
        source = function.pyfunc if isinstance(function, np.vectorize) else function
        parameters = list(inspect.signature(getattr(source, "py_func", source)).parameters.values())
    except (TypeError, ValueError):
        raise ModelError(
            f"{role} has no argument names. Wrap it in a function that has, such as lambda a, b: f(a, b)."
        ) from None
    bound = function.keywords if isinstance(function, functools.partial) else {}
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD) and p.name not in bound]
    required = [p for p in named if p.default is p.empty]
    unknown = [p for p in required if p.name not in names]
    if not unknown:
        taken = [p for p in named if p.name in names]
        kinds = {p.kind for p in parameters}
        if not taken and inspect.Parameter.VAR_POSITIONAL in kinds:
            raise ModelError(
                f"{role} takes *args, so its arguments have no names. Wrap it in a function whose have, "
                "such as lambda a, b: f(a, b), or add functools.wraps to its decorator."
            )
        by_position = required if _refuses_keywords(function) else []
        positional = tuple(p.name for p in taken if p.kind is p.POSITIONAL_ONLY or p in by_position)
        takes_all = inspect.Parameter.VAR_KEYWORD in kinds and (allow_whole or not taken)
        wanted = [name for name in names if name not in bound] if takes_all else [p.name for p in taken]
        return Call(function, positional, tuple(name for name in wanted if name not in positional))
    if allow_whole and len(required) == 1:
        (sole,) = required
        return Call(function, whole=sole.name, whole_by_keyword=sole.kind is sole.KEYWORD_ONLY)
    unused = [name for name in names if name not in {p.name for p in named}]
    raise ModelError(
        f"{role} takes {unknown[0].name!r}, which is not in the prior. "
        f"{suggest(unknown[0].name, [*unused, *(name for name in names if name not in unused)])} "
        "Pass data through a closure, a default value or functools.partial."
    )


def _refuses_keywords(function: Any) -> bool:
    """Whether this is a decorator's wrapper that passes on only ``*args``."""
    flags = getattr(getattr(function, "__code__", None), "co_flags", 0)
    takes_only_args = flags & inspect.CO_VARARGS and not flags & inspect.CO_VARKEYWORDS
    return hasattr(function, "__wrapped__") and bool(takes_only_args)
