"""The kinds of object that a snapshot tells apart."""

import abc
import random
import sys
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

import numpy as np

from batlab.usercode.ownership import DATA_LIBRARIES, KNOWN_LIBRARIES, is_users
from batlab.usercode.parts import is_compiled_class

GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_CLASS_HOOKS = frozenset({"__del__", "__init_subclass__"})
COPIED_MODULE = " (snapshot)"  # ends the name of the copy of a module


def is_library_data(value: Any) -> bool:
    """Whether this is a table, a spline, a frozen distribution or the like, which copies safely."""
    kind = type(value)
    if not kind.__module__.startswith(DATA_LIBRARIES) or isinstance(value, np.ufunc | np.vectorize):
        return False
    name, stats = kind.__name__, sys.modules.get("scipy.stats")
    is_shared_family = name.endswith("_gen") and hasattr(stats, name.removesuffix("_gen"))
    return not is_shared_family and "Dispatcher" not in name


def is_stateless(value: Any) -> bool:
    """Whether this is a module, function or class of Python or of the numerical libraries."""
    if isinstance(value, ModuleType):
        home = value.__name__
    elif isinstance(value, FunctionType | type):
        home = value.__module__ or ""
    elif isinstance(value, BuiltinFunctionType):
        return value.__self__ is None or isinstance(value.__self__, ModuleType)
    else:
        return type(value).__module__.startswith(("numpy", "scipy", "uarray"))
    return home.partition(".")[0] in KNOWN_LIBRARIES


def hides_users_code(value: Any) -> bool:
    """Whether this object, or the SciPy family inside it, is of a class that the user wrote."""
    inside = getattr(value, "__dict__", {})
    parts = (value, *(inside[name] for name in ("dist", "family") if name in inside))
    return any(is_users(type(part).__module__) for part in parts)


def is_plain_class(kind: type) -> bool:
    """Whether subclassing it and copying its instances' attributes is harmless."""
    if not is_users(kind.__module__):
        return False
    bases = [base for base in kind.__mro__ if base.__module__ not in ("abc", "typing") and base is not object]
    is_plain = all(is_users(base.__module__) and _CLASS_HOOKS.isdisjoint(vars(base)) for base in bases)
    return is_plain and type(kind) in (type, abc.ABCMeta) and not any(map(is_compiled_class, bases))


def is_distribution(value: Any) -> bool:
    """Whether this is one of BATLab's distributions, which never change and name their `_parameters`."""
    bases = type(value).__mro__
    return any("_parameters" in vars(base) and base.__module__.startswith("batlab.") for base in bases)
