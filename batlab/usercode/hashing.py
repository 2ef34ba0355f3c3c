"""A hash of code and data that is the same in every process."""

import datetime
import hashlib
from collections import deque
from collections.abc import Iterable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from batlab.usercode.parts import ATOMS, slots_of

_CACHES = ("_random_state", "_cache", "_attrs_cache", "_fixed_bijection")
_DEEPEST = 6


def digest(facts: Iterable[Any]) -> bytes:
    """A hash of numbers, text, arrays and what is made of them."""
    hasher = hashlib.sha256()
    for fact in facts:
        _feed(hasher, fact, 0)
    return hasher.digest()


def _feed(hasher: Any, value: Any, depth: int) -> None:
    if isinstance(value, ATOMS):
        hasher.update(f"{value!r},".encode())
    elif type(value) is np.ndarray and not value.dtype.hasobject:
        hasher.update(f"{value.dtype}{value.shape}".encode())
        hasher.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
    else:
        hasher.update(type(value).__name__.encode())
        for part in _parts(value) if depth < _DEEPEST else ():
            _feed(hasher, part, depth + 1)


def _parts(value: Any) -> Iterable[Any]:
    package = type(value).__module__.partition(".")[0]
    if isinstance(value, np.ndarray):
        mask = [np.ma.getmaskarray(value)] if np.ma.isMaskedArray(value) else []
        unit = [str(value.unit)] if hasattr(value, "unit") else []
        return [value.ravel().tolist()] if value.dtype.hasobject else [value.view(np.ndarray), *mask, *unit]
    if package == "astropy" and hasattr(value, "physical_type"):  # a unit, whose attributes are caches
        return [repr(value)]
    if isinstance(value, list | tuple | deque):
        return [repr(value)] if all(isinstance(item, ATOMS) for item in value) else value
    if isinstance(value, set | frozenset):
        return sorted(repr(item) for item in value if isinstance(item, (*ATOMS, tuple)))
    if isinstance(value, dict):
        return [part for key, item in value.items() if key not in _CACHES for part in (key, item)]
    if package == "pandas" and hasattr(value, "to_numpy"):
        columns = dict(value.items()) if getattr(value, "ndim", 0) == 2 else value.to_numpy()
        return [columns, getattr(value, "index", None), getattr(value, "_name", None)]
    if package == "xarray" and hasattr(value, "to_dict"):
        return [value.to_dict(data="array")]
    if package == "array":
        return [bytes(value)]
    if isinstance(value, type | FunctionType | ModuleType | np.ufunc):
        return [value.__name__]
    if isinstance(value, datetime.date | datetime.timedelta):
        return [repr(value)]
    return [getattr(value, "__dict__", None), *slots_of(value).values()]
