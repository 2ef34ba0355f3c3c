"""The user's likelihood with other tolerances in SciPy's solvers. SciPy itself is never patched."""

import builtins
import contextlib
import functools
import inspect
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from scipy import integrate, optimize

from batlab.model.likelihood import Likelihood
from batlab.usercode import Snapshot

Settings = dict[str, Any]

_RELATIVE = 1e-12  # the tolerance of a tight solve
_DEFAULTS: dict[Any, Settings] = {
    integrate.odeint: {"rtol": 1.49012e-8, "atol": 1.49012e-8},
    integrate.solve_ivp: {"rtol": 1e-3, "atol": 1e-6},
}


def with_tight_solvers(likelihood: Likelihood) -> Likelihood:
    """A copy whose solvers are about as accurate as they can be."""
    return _exchanged(likelihood, _TIGHT)


def with_scaled_tolerances(likelihood: Likelihood, factor: float) -> Likelihood:
    """A copy that solves its differential equations with tolerances this many times the user's."""

    def scaled(solver: Any, given: Settings) -> Any:
        return solver(**given | {name: factor * value for name, value in _tolerances(solver, given).items()})

    return _exchanged(likelihood, dict.fromkeys(_DEFAULTS, scaled))


def _tolerances(solver: Any, given: Settings) -> Settings:
    return {k: np.asarray(v if given.get(k) is None else given[k]) for k, v in _DEFAULTS[solver].items()}


def _ode(solver: Any, given: Settings) -> Any:
    rtol, atol = _tolerances(solver, given).values()
    tight = float(np.clip(rtol.min() / 1000, 3e-14, _RELATIVE))
    given = given | {"rtol": tight, "atol": atol * min(tight / max(rtol.min(), tight), 1e-3)}
    if solver is integrate.odeint:
        return solver(**given | {"mxstep": 100_000})
    # At this tolerance, these two take far fewer steps in Python than the others.
    method = getattr(given.get("method"), "__name__", given.get("method", "RK45"))
    kept = {name: value for name, value in given.items() if not name.startswith("jac")}
    return solver(**kept | {"method": "LSODA" if method in ("Radau", "BDF", "LSODA") else "DOP853"})


def _quad(solver: Any, given: Settings) -> tuple:
    # With full_output it does not warn that rounding limits it.
    found = solver(**given | {"epsabs": 0, "epsrel": _RELATIVE, "limit": 300, "full_output": 1})
    return found[: 3 if given.get("full_output") else 2]


def _dblquad(_: Any, given: Settings) -> tuple:
    def inner(x: float) -> float:
        a, b = (limit(x) if callable(limit) else limit for limit in (given["gfun"], given["hfun"]))
        return _quad(
            integrate.quad, {"func": given["func"], "a": a, "b": b, "args": (x, *given.get("args", ()))}
        )[0]

    return _quad(integrate.quad, {"func": inner, "a": given["a"], "b": given["b"]})


def _scalar_root(solver: Any, given: Settings) -> Any:
    """The tolerance is absolute, so a first solve finds the size of the root."""
    first = solver(**given)
    root = first[0] if isinstance(first, tuple) else getattr(first, "root", first)
    tolerance = {"tol" if solver is optimize.newton else "xtol": _RELATIVE * np.max(np.abs(root)) + 1e-30}
    if solver is not optimize.newton or given.get("rtol"):
        tolerance["rtol"] = 1e-15
    with contextlib.suppress(RuntimeError):
        again = solver(**given | tolerance | {"maxiter": 500})
        return again if getattr(again, "converged", True) else first
    return first


def _system_root(solver: Any, given: Settings) -> Any:
    """Only the root is exchanged, since so tight a solve often reports slow progress."""
    if solver is optimize.root:
        first, options = solver(**given), (given.get("options") or {}) | {"xtol": _RELATIVE}
        if first.success and given.get("method", "hybr").lower() == "hybr":
            first.x = solver(**given | {"options": options}).x
        return first
    root = solver(**given | {"xtol": _RELATIVE, "full_output": 1})[0]
    return (root, *solver(**given)[1:]) if given.get("full_output") else root


_TIGHT: dict[Any, Callable[[Any, Settings], Any]] = {
    integrate.odeint: _ode,
    integrate.solve_ivp: _ode,
    integrate.quad: _quad,
    integrate.dblquad: _dblquad,
    integrate.quad_vec: lambda solver, given: solver(**given | {"epsabs": 1e-200, "epsrel": _RELATIVE}),
    **dict.fromkeys([optimize.brentq, optimize.bisect, optimize.newton, optimize.root_scalar], _scalar_root),
    **dict.fromkeys([optimize.fsolve, optimize.root], _system_root),
}


def _exchanged(likelihood: Likelihood, rules: dict[Any, Callable[[Any, Settings], Any]]) -> Likelihood:
    return likelihood.using(_Exchange([call.function for call in likelihood.calls], rules).functions)


class _Exchange(Snapshot):
    """Copies of the functions, in which `rules[solver](solver, arguments by name)` stands for a solver."""

    def __init__(self, functions: list[Any], rules: dict[Any, Callable[[Any, Settings], Any]]) -> None:
        self._solvers = {
            id(solver): functools.partial(_call_by_name, rule, solver) for solver, rule in rules.items()
        }
        super().__init__(functions, copy_data=False)

    def _stand_in(self, value: Any) -> Any:
        if isinstance(value, ModuleType) and value.__name__ in ("scipy", "scipy.integrate", "scipy.optimize"):
            twin = ModuleType(value.__name__)
            vars(twin)["__getattr__"] = lambda name: self._stand_in(getattr(value, name))
            return twin
        return self._solvers.get(id(value), value)

    def leaf(self, value: Any, name: str) -> Any:
        stand_in = self._stand_in(value)
        return super().leaf(value, name) if stand_in is value else stand_in

    def new_globals(self, function: FunctionType) -> dict[str, Any]:
        def importing(*args: Any, **kwargs: Any) -> Any:
            return self._stand_in(builtins.__import__(*args, **kwargs))

        space = super().new_globals(function)
        space["__builtins__"] = vars(builtins) | {"__import__": importing}
        return space


def _call_by_name(rule: Callable[[Any, Settings], Any], solver: Any, /, *args: Any, **kwargs: Any) -> Any:
    return rule(solver, dict(zip(_parameters(solver), args)) | kwargs)


@functools.cache
def _parameters(solver: Any) -> list[str]:
    return list(inspect.signature(solver).parameters)
