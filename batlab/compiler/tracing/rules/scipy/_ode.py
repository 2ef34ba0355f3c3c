"""The rules of ``odeint`` and ``solve_ivp``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate

from batlab.compiler.solvers.ode import DenseSolution, InitialValueProblem, Kind
from batlab.compiler.solvers.problem import Closure
from batlab.compiler.solvers.radau import MOST_EQUATIONS

from ...session import guard
from ...values import Array, Symbolic, guard_any, refuse, rule
from ._callbacks import Result, as_function, number, real, refuse_options, run, trace_callback

_KINDS: dict[str, Kind] = {"RK23": "explicit", "RK45": "explicit", "DOP853": "explicit"}
_KINDS |= {"Radau": "stiff", "BDF": "stiff", "LSODA": "either"}
_ONLY_FOR_SPEED = {"first_step", "min_step", "jac", "jac_sparsity", "lband", "uband"}
_SHARED_LENGTHS = (2, 16, 48, 128)
_ODEINT_TOLERANCE = 1.49012e-8
_LOOSEST_RTOL, _TIGHTEST_RTOL, _MARGIN = 1e-9, 2e-14, 0.01


def _method(
    caller: str, kind: Kind, size: int, rtol: Any, atol: Any, longest_step: Any
) -> InitialValueProblem:
    """Well within the user's tolerances, so that the error stays below that of SciPy's solver."""
    if size > MOST_EQUATIONS:
        if kind == "stiff":
            raise refuse(f"a stiff method is traced for at most {MOST_EQUATIONS} equations")
        kind = "explicit"
    rtol, atol = np.min(np.asarray(rtol, float)), np.broadcast_to(np.asarray(atol, float), size)
    if not (rtol >= 0 and np.all(atol >= 0) and longest_step > 0):
        raise ValueError("the tolerances must not be negative, and the longest step must be positive")
    tight = float(np.clip(_MARGIN * rtol, _TIGHTEST_RTOL, _LOOSEST_RTOL))
    margin = tight / max(rtol, tight / _MARGIN)
    return InitialValueProblem(caller, kind, tight, tuple((margin * atol).tolist()), float(longest_step))


def _slopes(function: Callable[[Any, Any], Any], y: Array, broadcasts: bool) -> Closure:
    def slopes(t: Array, y: Array) -> list[Array]:
        found = real(function(t, y))
        return [np.broadcast_to(found, y.shape) if broadcasts and found.size == 1 else found.reshape(y.shape)]

    if y.ndim != 1 or not y.size:
        raise ValueError("the initial values must be a vector")
    return trace_callback(slopes, (), y.shape)


def _values_at(times: Array, *problem: Any) -> Array:
    """A row for each time. Their number is rounded up, so that series of unequal lengths share their code."""
    (count,) = times.shape
    rounded = next((length for length in _SHARED_LENGTHS if length >= count), count)
    padded = times[np.minimum(np.arange(rounded), count - 1)]
    return Symbolic(run(*problem, padded.node)[0])[:count].copy()


@rule(integrate.odeint, calls_back=True)
def odeint(
    func: Any, y0: Any, t: Any, args: tuple = (), Dfun: Any = None, col_deriv: Any = 0, full_output: Any = 0,
    ml: Any = None, mu: Any = None, rtol: Any = None, atol: Any = None, tcrit: Any = None, h0: Any = 0.0,
    hmax: Any = 0.0, hmin: Any = 0.0, ixpr: Any = 0, mxstep: Any = 0, mxhnil: Any = 0, mxordn: Any = 12,
    mxords: Any = 5, printmessg: Any = 0, tfirst: bool = False,
) -> Any:  # fmt: skip
    refuse_options("odeint", tcrit=tcrit, ixpr=ixpr, printmessg=printmessg)
    if not isinstance(args, tuple):
        raise TypeError("args must be a tuple")
    y, times, function = real(np.atleast_1d(real(y0))), real(t), as_function(func, args)
    closure = _slopes(function if tfirst else lambda t, y: function(y, t), y, broadcasts=False)
    guard_any(~(np.diff(times) * np.sign(times[-1] - times[0] + 1e-300) >= 0))
    rtol, atol = (_ODEINT_TOLERANCE if value is None else value for value in (rtol, atol))
    method = _method("odeint", "either", y.size, rtol, atol, hmax or np.inf)
    values = _values_at(times, method, closure, y.node, number(times[0]), number(times[-1]))
    return (values, Result("odeint", message="Integration successful.")) if full_output else values


@rule(integrate.solve_ivp, calls_back=True)
def solve_ivp(
    fun: Any, t_span: Any, y0: Any, method: Any = "RK45", t_eval: Any = None, dense_output: bool = False,
    events: Any = None, vectorized: bool = False, args: Any = None, *, rtol: Any = 1e-3, atol: Any = 1e-6,
    max_step: Any = np.inf, **options: Any,
) -> Result:  # fmt: skip
    refuse_options("solve_ivp", events=events, **dict.fromkeys(options.keys() - _ONLY_FOR_SPEED, True))
    kind = _KINDS[next((name for name in _KINDS if method is getattr(integrate, name)), method)]
    (start, end), y, function = (
        map(real, t_span),
        real(y0),
        as_function(fun, () if args is None else tuple(args)),
    )
    closure = _slopes((lambda t, y: function(t, y[:, None])) if vectorized else function, y, broadcasts=True)
    problem = (
        _method("solve_ivp", kind, y.size, rtol, atol, max_step),
        closure,
        y.node,
        number(start),
        number(end),
    )
    times = end.reshape(1) if t_eval is None else real(t_eval)
    if t_eval is not None:
        guard_any(~(np.diff(times) * np.sign(end - start) > 0))
        guard_any((times < np.minimum(start, end)) | (times > np.maximum(start, end)) | (start == end))
    dense = _Interpolant(DenseSolution(*problem)) if dense_output else None
    values = dense(times) if dense else _values_at(times, *problem).T
    if t_eval is None:
        times, values = _LastOnly(times[0]), _LastOnly(values[:, 0])
    message = "The solver successfully reached the end of the integration interval."
    status = {"success": True, "status": 0, "message": message, "t_events": None, "y_events": None}
    return Result("solve_ivp", t=times, y=values, sol=dense, **status)


class _Interpolant:
    """Stands for SciPy's ``OdeSolution``."""

    def __init__(self, solution: DenseSolution) -> None:
        self._solution = solution
        guard(solution.failed)

    def __call__(self, t: Any) -> Array:
        if (times := real(t)).ndim > 1:
            raise refuse("a dense solution takes a number or a vector")
        failed, values = self._solution.at(times.node)
        guard(failed)
        return Symbolic(values).T


class _LastOnly:
    """An array whose last axis runs over SciPy's own steps, so that only its last entry is known."""

    def __init__(self, last: Array) -> None:
        self._last = last

    def __getitem__(self, key: Any) -> Any:
        *first, last = key if isinstance(key, tuple) else (key,)
        if len(first) < self._last.ndim and last is not ...:
            return _LastOnly(self._last[last])
        return self._last[tuple(first)] if type(last) is int and last == -1 else self._refuse()

    def __iter__(self) -> Any:
        return map(_LastOnly, self._last) if self._last.ndim else self._refuse()

    def _refuse(self, *args: Any, **options: Any) -> Any:
        raise refuse("solve_ivp's own steps are not traced; give t_eval= or dense_output=True")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._refuse()

    __array__ = __len__ = _refuse
