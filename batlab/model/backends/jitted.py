"""The numba backend: the compiled prior, then the likelihood as numba compiles it."""

import functools
import inspect
import re
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from batlab.compiler.runtime.native import Native
from batlab.model.backends.jitting import CannotJit, Jitter, is_jittable, named_point, njit
from batlab.model.backends.plain import PythonBackend
from batlab.model.calling import Call
from batlab.model.likelihood import Likelihood
from batlab.model.prior.code import PriorCode
from batlab.model.prior.hierarchy import Hierarchy
from batlab.usercode import usage
from batlab.usercode.parts import reached_functions

# The context holds the prior's address, context, inputs and scratch size, `skips_impossible`, and the table.
_SOURCE = """
def density(context, x, out, work):
    settings = carray(context, 6)
    use_table(settings[5])
    scratch = carray(work, {row} + settings[3])
    row = scratch[:{row}]
    if call_native(settings[0], settings[1], carray(x, settings[2]), row, scratch[{row}:]):
        return 1
    value = row[0]
    if value > -inf or not settings[4]:
        try:
            value = likelihood(row)
        except Exception:
            return 1
        if value != value:  # Python's math module may raise where numba's gives NaN
            return 1
    out[0] = row[0] + value
    out[1] = value
    return 0

def likelihood(row):
    return {terms}
"""


class NumbaBackend(PythonBackend):
    """Raises CannotJit if numba cannot compile the likelihood."""

    name, compiled, costly, cost = "numba", True, False, 1e-5

    def __init__(self, prior: PriorCode, likelihood: Likelihood, scales: np.ndarray) -> None:
        super().__init__(prior, likelihood, scales)
        jitter = Jitter()
        source, names = _write(likelihood, self.space.hierarchy, jitter)
        self._code, self._table = jitter.reusing(source, lambda: _compile(source, names)), jitter.table
        if isinstance(self._code, str):
            raise CannotJit(self._code)

    @cached_property
    def density(self) -> Native:
        forward, skips = self.prior.forward, self.space.skips_impossible
        settings = np.array(
            [forward.address, forward.context, forward.inputs, forward.work_size, skips, self._table.address],
            np.int64,
        )
        work_size, owners = forward.outputs + forward.work_size, (self._code, self._table, settings, forward)
        native = Native(self._code[0].address, settings.ctypes.data, forward.inputs, 2, work_size, owners)
        return native.or_else(self.plain_density)


def _write(likelihood: Likelihood, hierarchy: Hierarchy, jitter: Jitter) -> tuple[str, dict[str, Any]]:
    """The source of the density, which holds none of the user's names, and its globals."""
    names: dict[str, Any] = {}

    def named(value: Any) -> str:
        names[name := f"given{len(names)}"] = value
        return name

    def constant(value: Any) -> str:
        return named(jitter.convert(value))

    def entry(name: str) -> str:
        part = hierarchy.layout.slices[name]
        known = hierarchy.layout.column_entries[part.start]
        if known.role == "fixed" and not isinstance(hierarchy.entries[name], float):
            return constant(hierarchy.entries[name]) + (".copy()" if known.shape else "")
        array = f"row[{part.start + 1}:{part.stop + 1}].copy().reshape({known.shape})"
        return array if known.shape else f"row[{part.start + 1}]"

    def whole(function: Any) -> str:
        others = [name for name in hierarchy.entries if name not in hierarchy.free]
        words = {word for helper in reached_functions([function]) for word in usage(helper.__code__).words}
        if words.isdisjoint(hierarchy.entries) and not any(d.shape for d in hierarchy.distributions.values()):
            return f"row[{constant(hierarchy.layout.columns('free') + 1)}]"
        fields = [*hierarchy.free, *(name for name in others if name in words)]
        return f"{constant(named_point(tuple(fields)))}({', '.join(map(entry, fields))})"

    def term(call: Call) -> str:
        function = call.function
        partial = function if isinstance(function, functools.partial) else functools.partial(function)
        if not all(callable(v) or is_jittable(v) for v in (*partial.args, *partial.keywords.values())):
            raise CannotJit("it cannot hold the arguments given to functools.partial")
        jitted = named(jitter.jit(partial.func))
        arguments = [*map(constant, partial.args), *map(entry, call.positional)]
        if call.whole:
            arguments.append(f"{call.whole}=" * call.whole_by_keyword + whole(partial.func))
        others = inspect.signature(partial).parameters.values()  # those with defaults go in as data too
        defaults = {p.name: p.default for p in others if p.default is not p.empty} | partial.keywords
        keywords = {name: constant(value) for name, value in defaults.items() if name not in call.entries}
        keywords |= {name: entry(name) for name in call.keywords}
        if not all(name.isidentifier() for name in keywords):
            raise CannotJit("it cannot take **kwargs")
        return f"float({jitted}({', '.join([*arguments, *(f'{k}={v}' for k, v in keywords.items())])}))"

    terms = " + ".join(map(term, likelihood.terms.values()))
    return _SOURCE.format(row=hierarchy.layout.size + 1, terms=terms), names


def _compile(source: str, names: dict[str, Any]) -> Any:
    """The C function with what it needs kept alive, or the reason why there is none."""
    import numba
    from numba import types

    from batlab.compiler.runtime.call import call_native
    from batlab.model.backends.jit_data import use_table

    space = {**names, "carray": numba.carray, "inf": np.inf, "__name__": __name__}
    space |= {"call_native": call_native, "use_table": use_table}
    exec(source, space)
    space["likelihood"] = njit(space["likelihood"])
    doubles = types.CPointer(types.float64)
    try:
        with warnings.catch_warnings(action="ignore"):
            signature = types.int32(types.CPointer(types.int64), doubles, doubles, doubles)
            return numba.cfunc(signature)(space["density"]), space
    except Exception as error:  # numba's failures are of many types
        return _first_complaint(str(error))


def _first_complaint(message: str) -> str:
    lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*m", "", message).splitlines()]
    complaint = next((line for line in lines if line and "pipeline" not in line), "it failed")
    place = re.search(r'File "([^"<][^"]*)", line (\d+)', message)
    return complaint + (f" ({place[1]}:{place[2]})" if place else "")
