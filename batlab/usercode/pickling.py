"""Models as bytes for worker processes, with the standard decorators that cloudpickle cannot carry."""

import functools
import io
from typing import Any

import cloudpickle

from batlab.usercode.parts import CachedFunction, take_apart


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        holds_lock = type(value) is functools.cached_property  # on Python 3.11
        if holds_lock or (isinstance(value, CachedFunction) and _is_unimportable(value)):
            return take_apart(value)
        return super().reducer_override(value)


def _is_unimportable(function: Any) -> bool:
    return function.__module__ in ("__main__", None) or "<" in getattr(function, "__qualname__", "<")


def dumps(value: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()
