"""Helpers that the user gave to numba, inside a likelihood that stays in Python."""

import warnings
from collections.abc import Collection
from types import FunctionType
from typing import Any

from batlab.model.backends.jitting import CannotJit, Jitter, reached_values
from batlab.usercode import kinds


def restore_jitted_helpers(functions: Collection[Any], jitted: Collection[FunctionType]) -> None:
    """In a snapshot, compile again the helpers that the user had compiled."""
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
            if not kinds.is_users_function(value):
                continue
            waiting.append(value)
            if value in helpers and name in cells:
                cells[name].cell_contents = helpers[value]
            elif value in helpers:
                function.__globals__[name] = helpers[value]


class JittedHelper:
    """Calls a function compiled, with bounds checks, or plainly if numba refuses it."""

    def __init__(self, function: FunctionType) -> None:
        self._plain = function
        self._code: Any = None
        self._table: Any = None
        self._refused = False

    def __reduce__(self) -> tuple:
        return JittedHelper, (self._plain,)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        from numba.core.errors import NumbaError

        if self._refused:
            return self._plain(*args, **kwargs)
        try:
            if self._code is not None:
                self._table.use()
                return self._code(*args, **kwargs)
            jitter = Jitter()
            fresh = jitter.convert(self._plain)
            self._table, self._code = jitter.table, jitter.reusing("helper", lambda: fresh)
            self._table.use()
            with warnings.catch_warnings(action="ignore"):
                return self._code(*args, **kwargs)
        except (CannotJit, NumbaError):
            self._refused = True
        except Exception:  # the plain call gives the same error, with a traceback
            pass
        return self._plain(*args, **kwargs)
