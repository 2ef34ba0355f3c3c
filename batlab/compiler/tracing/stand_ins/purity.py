"""Which code may run while tracing: only code whose result follows from its arguments."""

import enum
import functools
import sys
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType
from typing import Any


class Treatment(enum.Enum):
    """How code is treated, by where it comes from."""

    COPIED = "copied, so that it sees stand-ins: the user's code, and any library not listed below"
    LIBRARY = "called through a proxy, which sends symbolic arguments to rules"
    GENERIC = "left alone: it treats symbolic values as it does any object"
    FOREIGN = "refused: it may do anything"


_LIBRARIES = {"numpy", "scipy", "pandas", "xarray", "batlab", "math", "cmath", "statistics", "fractions"}
_LIBRARY_MODULES = (
    "astropy.units", "astropy.constants", "astropy.cosmology", "astropy.coordinates.angles",
    "uarray",  # the functions of scipy.fft are its objects
)  # fmt: skip
_GENERIC = {
    "builtins", "operator", "_operator", "itertools", "functools", "_functools", "collections",
    "_collections", "typing", "dataclasses", "abc", "_abc", "enum", "numbers", "types", "copy", "contextlib",
    "bisect", "_bisect", "re", "string", "__future__",
}  # fmt: skip
_IMPURE_MODULES = (
    "numpy.random", "numpy.ctypeslib", "numpy.lib._npyio", "numpy.testing", "scipy.io", "scipy.datasets",
    "scipy.stats._qmc", "scipy.stats._resampling", "scipy.stats._sampling", "scipy.stats._unuran",
    "scipy._lib._ccallback", "scipy.optimize._differential", "scipy.optimize._basin", "scipy.optimize._dual",
    "pandas.io", "xarray.backends", "batlab.api", "batlab.io", "batlab.seeds",
)  # fmt: skip
_IMPURE_NAMES = {
    "rvs", "sample", "resample", "random", "rand", "qmc_quad", "now", "today", "utcnow",
    "load", "loadtxt", "genfromtxt", "fromfile", "fromregex", "memmap", "save", "savez", "savez_compressed",
    "savetxt", "tofile", "dump", "to_csv", "to_netcdf", "to_pickle", "to_parquet", "to_hdf", "to_json",
    "seterr", "seterrcall", "insert", "pop", "update", "resize", "setflags",
}  # fmt: skip


@functools.cache
def module_treatment(module: str) -> Treatment:
    """The treatment of code from a module of this name."""
    package = module.partition(".")[0]
    if module.startswith(_IMPURE_MODULES) or package in ("numba", "cffi", "_cffi_backend"):
        return Treatment.FOREIGN
    if package in _LIBRARIES or module.startswith(_LIBRARY_MODULES):
        return Treatment.LIBRARY
    if package in _GENERIC:
        return Treatment.GENERIC
    return Treatment.FOREIGN if package in sys.stdlib_module_names else Treatment.COPIED


def treatment(value: Any) -> Treatment:
    """The treatment of a function, method, class or other object."""
    if isinstance(value, MethodType):
        return treatment(value.__func__)
    if isinstance(value, FunctionType):
        return module_treatment(value.__globals__.get("__name__") or "__main__")
    if isinstance(value, BuiltinMethodType):
        owner = value.__self__
        if owner is not None and not isinstance(owner, ModuleType):
            return treatment(owner)
        found = module_treatment(value.__module__ or getattr(owner, "__name__", "ctypes"))
        return Treatment.FOREIGN if found is Treatment.COPIED else found
    return module_treatment((value if isinstance(value, type) else type(value)).__module__ or "__main__")


def is_pure(function: Any) -> bool:
    """Whether a library's function or method leaves the world alone and always gives the same result."""
    if treatment(function) is Treatment.FOREIGN:
        return False
    name = getattr(function, "__name__", "")
    is_method = not isinstance(getattr(function, "__self__", sys), ModuleType)
    if name in ("insert", "resize") and not is_method:  # NumPy's functions return new arrays
        return True
    module = getattr(function, "__module__", None) or ""
    return name not in _IMPURE_NAMES and not module.startswith(_IMPURE_MODULES)
