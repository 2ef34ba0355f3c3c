"""The decorators for all numba code: compiled once per install, and run without the GIL."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_COMMON = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function that Python calls; `options` go to `numba.njit`.

    The machine code is kept on disk where a folder is writable, until the source of the function or of
    anything it calls changes.
    """
    if function is None:
        return partial(kernel, **options)
    dispatcher: Any = numba.njit(function, **{"nogil": True, **_COMMON, **options})
    with suppress(RuntimeError, OSError):  # no writable folder: compile in every process
        dispatcher._cache = _CalleeAwareCache(function)
    return dispatcher


def helper(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function that only kernels call, which is quicker. Python must never call it."""
    if function is None:
        return partial(helper, **options)
    return numba.njit(function, **{"no_cpython_wrapper": True, **_COMMON, **options})


def is_compiled(*kernels: Any) -> bool:
    """Whether these kernels are in memory or on disk, so that calling them needs no compiling."""
    return all(
        k.signatures or (isinstance(k._cache, _CalleeAwareCache) and k._cache.has_code(k.targetctx))
        for k in kernels
    )


class _CalleeAwareCache(FunctionCache):
    """numba's cache, which by itself notices edits to the function's own file only."""

    def has_code(self, context: Any) -> bool:
        self._stamp()
        with suppress(Exception):
            return any(key[1] == context.codegen().magic_tuple() for key in self._cache_file._load_index())
        return False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._stamp()
        try:
            # numba would first set up its whole compiler, which takes ten times as long as loading.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged file is a miss
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk must not fail the run
            super().save_overload(sig, data)

    def _stamp(self) -> None:
        # Not at decoration, when callees further down the file do not exist yet.
        parts = sorted(set(_dependencies(self._py_func, set())))
        self._cache_file._source_stamp = hashlib.sha256(b"".join(parts)).hexdigest()


def _dependencies(function: FunctionType, seen: set[FunctionType]) -> Iterator[bytes]:
    """Digests of the source files and global constants that end up in a function's machine code."""
    seen.add(function)
    yield _file_digest(function.__code__.co_filename)
    names = set(_names(function.__code__))
    spaces = [function.__globals__]
    spaces += [vars(m) for m in map(function.__globals__.get, names) if _is_our_module(m)]
    for name, value in ((name, space[name]) for space in spaces for name in names & space.keys()):
        callee = getattr(value, "py_func", None) or getattr(value, "_defn", None)  # jitted, or an intrinsic
        if inspect.isfunction(callee):
            if callee not in seen:
                yield from _dependencies(callee, seen)
        elif isinstance(value, np.ndarray):
            yield name.encode() + value.tobytes()
        elif isinstance(value, int | float | str | np.generic):
            yield f"{name}={value!r}".encode()


def _is_our_module(value: Any) -> bool:
    return isinstance(value, ModuleType) and value.__name__.startswith("batlab.")


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _file_digest(path: str) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:  # imported from an archive, or typed into a notebook
        return path.encode()
