"""Which objects a snapshot copies, and how their contents are compared."""

import abc
import datetime
import hashlib
import random
import site
import sys
import sysconfig
from collections import deque
from collections.abc import Iterable
from functools import cache
from types import BuiltinFunctionType, CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

ATOMS = (type(None), bool, int, float, complex, str, bytes, range, slice, np.generic)
GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_DATA_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "astropy", "array")
_CACHES = ("_random_state", "_cache", "_attrs_cache", "_fixed_bijection")
_DEEPEST = 6


@cache
def _installed() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    return (paths["stdlib"], paths["purelib"], paths["platlib"], site.getusersitepackages())


def is_users(module_name: str | None) -> bool:
    """Whether a module is the user's own, and so may be edited between two runs."""
    package = (module_name or "__main__").partition(".")[0]
    if package == "__main__":
        return True
    if package == "batlab" or package in sys.stdlib_module_names:
        return False
    return not (getattr(sys.modules.get(module_name or ""), "__file__", None) or "").startswith(_installed())


def is_users_function(value: Any) -> bool:
    return isinstance(value, FunctionType) and is_users(value.__globals__.get("__name__"))


def is_library_data(value: Any) -> bool:
    """Whether this is a table, a spline, a frozen distribution or the like, which copies safely."""
    kind = type(value)
    if not kind.__module__.startswith(_DATA_LIBRARIES) or isinstance(value, np.ufunc | np.vectorize):
        return False
    is_shared_family = kind.__name__.endswith("_gen") and hasattr(
        sys.modules.get("scipy.stats"), kind.__name__[:-4]
    )
    return not is_shared_family and "Dispatcher" not in kind.__name__


def is_stateless(value: Any) -> bool:
    """Whether this is a module, function or class of Python or of the numerical libraries."""
    if isinstance(value, ModuleType):
        home = value.__name__
    elif isinstance(value, FunctionType | type):
        home = value.__module__ or ""
    elif isinstance(value, BuiltinFunctionType):
        return value.__self__ is None or isinstance(value.__self__, ModuleType)
    else:
        return type(value).__module__.startswith(("numpy", "scipy", "batlab.model.distributions"))
    package = home.partition(".")[0]
    return package in (*_DATA_LIBRARIES, "batlab", "numba") or package in sys.stdlib_module_names


def hides_users_code(value: Any) -> bool:
    """Whether this object, or the SciPy family inside it, is of a class that the user wrote."""
    inside = getattr(value, "__dict__", {})
    parts = (value, *(inside[name] for name in ("dist", "family") if name in inside))
    return any(is_users(type(part).__module__) for part in parts)


def is_plain_class(kind: type) -> bool:
    """Whether subclassing it and copying its instances' attributes is harmless."""
    bases = [base for base in kind.__mro__ if base.__module__ not in ("abc", "typing") and base is not object]
    hooks = ("__del__", "__init_subclass__")
    return (
        bool(bases)
        and type(kind) in (type, abc.ABCMeta)
        and all(is_users(base.__module__) and vars(base).keys().isdisjoint(hooks) for base in bases)
    )


def is_slot(member: Any) -> bool:
    return type(member).__name__ in ("member_descriptor", "getset_descriptor", "_abc_data")


def is_jitted(value: Any) -> bool:
    return type(value).__module__.startswith("numba.") and isinstance(
        getattr(value, "py_func", None), FunctionType
    )


def is_empty(cell: CellType) -> bool:
    try:
        _ = cell.cell_contents
    except ValueError:
        return True
    return False


def state(value: Any) -> Any:
    """What a container holds now, one level deep, for noticing that a call has changed it."""
    if isinstance(value, GENERATORS):
        return repr(value.__reduce__()[1:]) if isinstance(value, random.Random) else _generator_state(value)
    if isinstance(value, dict):
        return [(_glance(key), _glance(item)) for key, item in value.items()]
    if isinstance(value, list | set | deque):
        return [_glance(item) for item in value]
    return state(getattr(value, "__dict__", {}))


def _generator_state(value: Any) -> bytes:
    bits = getattr(value, "bit_generator", value)
    return digest([bits.get_state(legacy=False) if hasattr(bits, "get_state") else bits.state])


def _glance(item: Any) -> Any:
    return repr(item) if isinstance(item, ATOMS) else (type(item), getattr(item, "shape", None))


def digest(facts: Iterable[Any]) -> bytes:
    """A hash of numbers, text, arrays and what is made of them, the same in every process."""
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
        return [value.ravel().tolist()] if value.dtype.hasobject else [value.view(np.ndarray), *mask]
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
    slots = [name for base in type(value).__mro__ for name in vars(base).get("__slots__", ())]
    return [getattr(value, name, None) for name in ("__dict__", *slots)]
