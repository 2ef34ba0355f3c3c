"""Stand-ins for objects that the user's code holds but may never use."""

import functools
import inspect
import operator
from collections.abc import Callable
from typing import Any

from ..dispatch import Wrapper, name_of
from ..session import refuse
from ..values.operand import BINARY, COMPARISONS


class Deferred(Wrapper):
    """Stands for an object that is made when first used, since copying a figure or the like is slow."""

    __slots__ = ("_resolve",)

    def __init__(self, make: Callable[[], Any]) -> None:
        object.__setattr__(self, "_resolve", functools.cache(make))

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._resolve()(*args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._resolve(), name)


class Opaque(Deferred):
    """Stands for something that may vary from call to call. It can be passed around but not used."""

    __slots__ = ()

    def __init__(self, target: Any) -> None:
        named = target if isinstance(target, type) or inspect.isroutine(target) else type(target)

        def fail() -> None:
            raise refuse(f"{name_of(named)} cannot be traced: it may give a different result on each call")

        object.__setattr__(self, "_resolve", fail)


def _forwarded(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *args: function(self._resolve(), *args)


for _function in (setattr, iter, next, len, bool, float, int, str, format, hash):
    setattr(Deferred, f"__{_function.__name__}__", _forwarded(_function))
for _name in ("getitem", "setitem", "contains", "neg", *BINARY, *COMPARISONS):
    setattr(Deferred, f"__{_name}__", _forwarded(getattr(operator, f"__{_name}__")))
for _name in ("__enter__", "__exit__"):
    setattr(Deferred, _name, lambda self, *args, name=_name: getattr(self._resolve(), name)(*args))
