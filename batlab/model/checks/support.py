"""Why a likelihood is zero everywhere: data that a distribution cannot give, or data that are NaN."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from batlab.compiler.tracing.session import source_line
from batlab.model.backends.comparison import plain_call
from batlab.model.backends.plain import PythonBackend
from batlab.model.distributions.base import Distribution
from batlab.usercode.parts import reached_functions, reached_values

_DENSITIES = {"logpdf", "logpmf", "pdf", "pmf"}
_LIBRARIES = ("scipy.", "batlab.model.")


class _DensityCall(NamedTuple):
    """One call that the user's code made of a distribution's density."""

    line: str
    name: str  # of the data
    family: str
    discrete: bool
    data: np.ndarray
    support: np.ndarray  # the low and the high end for each element of the data
    is_zero: np.ndarray  # or NaN, for each element


def explain_zero(backend: PythonBackend, points: np.ndarray) -> str | None:
    """A sentence that names the data which make the likelihood zero or NaN at all of these points."""
    results, calls = [], []
    with ThreadPoolExecutor(1) as thread:  # so that a profiler of the user's is left alone
        for z in points:
            result, seen = thread.submit(
                _watching, partial(plain_call, backend.space, backend.likelihood, z)
            ).result()
            results.append(result.log_likelihood)
            calls += [seen] if seen else []
    if np.isfinite(results).any():
        return None
    reasons = (_impossible_data(same) for same in zip(*calls))
    return next(filter(None, reasons), None) or (_nan_data(backend) if np.isnan(results).all() else None)


def _watching(call: Callable[[], Any]) -> tuple[Any, list[_DensityCall]]:
    """The call's result and the densities that it asked for. A profile hook sees them on any backend."""
    arguments: dict[FrameType, dict[str, Any]] = {}
    seen = []

    def hook(frame: FrameType, event: str, result: Any) -> None:
        if frame.f_code.co_name in _DENSITIES:
            if event == "call" and _is_library(frame) and frame.f_back and not _is_library(frame.f_back):
                arguments[frame] = dict(frame.f_locals)
            elif event == "return" and frame in arguments:
                with suppress(Exception):  # a density with unusual arguments explains nothing
                    seen.append(_record(frame, arguments.pop(frame), result))

    sys.setprofile(hook)
    try:
        return call(), seen
    finally:
        sys.setprofile(None)


def _is_library(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").startswith(_LIBRARIES)


def _record(frame: Any, arguments: dict[str, Any], result: Any) -> _DensityCall:
    owner, given = (arguments[name] for name in frame.f_code.co_varnames[:2])
    method, caller = frame.f_code.co_name, frame.f_back
    if isinstance(owner, Distribution):
        family, discrete, ends = type(owner).__name__, owner._discrete, owner._support
    else:
        family = getattr(getattr(owner, "dist", owner), "name", type(owner).__name__.rpartition("_")[0])
        family, discrete = f"scipy.stats.{family or type(owner).__name__}", method.endswith("pmf")
        ends = (0.0 if discrete else -np.inf, np.inf)
        if hasattr(owner, "support"):
            ends = owner.support(*arguments.get("args", ()), **arguments.get("kwds", {}))
    data, is_zero = np.asarray(given, float), ~(np.asarray(result) > (-np.inf if "log" in method else 0))
    if is_zero.ndim < data.ndim:  # a distribution of vectors
        is_zero = is_zero[..., None]
    low, high, is_zero, spread = np.broadcast_arrays(*ends, is_zero, data)
    names = (name for name, value in (caller.f_globals | dict(caller.f_locals)).items() if value is given)
    line = source_line(caller.f_code.co_filename, caller.f_lineno)
    name = next(names, "") if spread.shape == data.shape else ""
    return _DensityCall(line, name, family, discrete, spread, np.array([low, high]), is_zero)


def _impossible_data(calls: tuple[_DensityCall, ...]) -> str | None:
    """What is wrong with the data of one call, made at several points, whatever the parameters."""
    first = calls[0]
    if not all(np.array_equal(call.data, first.data, equal_nan=True) for call in calls):
        return None
    data, always_zero = first.data, np.all([call.is_zero for call in calls], axis=0)
    ends = np.array([call.support for call in calls])  # NaN where the parameters were invalid
    least, most = np.fmin.reduce(ends), np.fmax.reduce(ends)
    is_fixed = (least == most) & (np.sum(~np.isnan(ends), axis=0) > 1)
    (low, high), inside = np.where(is_fixed, least, np.nan), 0.5 * first.discrete
    faults = [
        (np.isnan(data), "is missing", "Leave out or mask the missing values."),
        (
            first.discrete & (data != np.floor(data)),
            "is not a whole number, as {} requires",
            "Pass the raw counts and adjust the expected value instead, or use a continuous density.",
        ),
        (
            (data <= low - inside) | (data >= high + inside),
            "is outside the support of {}",
            "Correct the data, or choose a distribution that allows them.",
        ),
    ]
    for faulty, fault, remedy in faults:
        if (faulty := faulty & always_zero).any():
            value = _name(first.name, data, faulty)
            return f"{value} {fault.format(first.family)}{_others(faulty)} ({first.line}). {remedy}"
    return None


def _nan_data(backend: PythonBackend) -> str | None:
    for name, data in _arrays_read(backend):
        if (missing := np.isnan(data)).any():
            return (
                f"{_name(name, data, missing)} may be the cause{_others(missing)}. Leave out missing values."
            )
    return None


def _arrays_read(backend: PythonBackend) -> Iterator[tuple[str, np.ndarray]]:
    for function in reached_functions(term.function for term in backend.likelihood.terms.values()):
        for name, value in reached_values(function).items():
            if getattr(getattr(value, "dtype", None), "kind", "") == "f" and not np.ma.isMaskedArray(value):
                yield name, np.asarray(value)


def _name(name: str, data: np.ndarray, faulty: np.ndarray) -> str:
    """The first faulty element, as "The value counts[3] = 2.5"."""
    index = np.unravel_index(faulty.argmax(), faulty.shape)
    place = f"[{', '.join(map(str, index))}]" if index else ""
    return f"The value {name or 'data'}{place} = {float(data[index])!r}"


def _others(faulty: np.ndarray) -> str:
    return f"; there are {faulty.sum():,} such values" if faulty.sum() > 1 else ""
