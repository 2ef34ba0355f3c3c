"""Models as bytes for worker processes, with their source, and with what cloudpickle cannot carry."""

import functools
import io
import sys
from types import CodeType
from typing import Any

import cloudpickle

from batlab.usercode.parts import CachedFunction, take_apart
from batlab.usercode.source import known_text, with_text


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        holds_lock = type(value) is functools.cached_property  # on Python 3.11
        if holds_lock or (isinstance(value, CachedFunction) and _is_unimportable(value)):
            return take_apart(value)
        if isinstance(value, CodeType) and (text := known_text(value)):
            # A worker needs it to compile loops, and has neither a notebook's cells nor this host's files.
            return _code_with_text, (*self.dispatch_table[CodeType](value), sys.intern(text))
        return super().reducer_override(value)


def _code_with_text(make: Any, parts: tuple, text: str) -> CodeType:
    return with_text(make(*parts), text)


def _is_unimportable(function: Any) -> bool:
    return function.__module__ in ("__main__", None) or "<" in getattr(function, "__qualname__", "<")


def dumps(value: Any) -> bytes:
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()
