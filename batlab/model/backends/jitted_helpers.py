"""Helpers that the user gave to numba, inside a likelihood that stays in Python."""

import warnings
from collections.abc import Collection
from types import FunctionType
from typing import Any

from batlab.model.backends.jitting import CannotJit, Jitter
from batlab.usercode.parts import reached_functions, reached_values, rebind


def restore_jitted_helpers(functions: Collection[Any], jitted: Collection[FunctionType]) -> None:
    """In a snapshot, compile again the helpers that the user had compiled."""
    helpers = {function: JittedHelper(function) for function in jitted}
    for function in reached_functions(functions, skipping=helpers):
        for name, value in reached_values(function).items():
            if isinstance(value, FunctionType) and value in helpers:
                rebind(function, name, helpers[value])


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
