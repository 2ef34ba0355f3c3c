"""The rules of the root finders of ``scipy.optimize``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from batlab.compiler.solvers.hybrid import MOST_UNKNOWNS, Hybrid
from batlab.compiler.solvers.roots import Bracketing, Newton, is_elementwise

from ...values import Array, Symbolic, guard_any, refuse, rule
from ._callbacks import Result, as_function, number, real, refuse_options, run, trace_callback

_HYBRID_XTOL = 1.49012e-8
_CONVERGED = "The solution converged."


def _report(caller: str, root: Array) -> Result:
    return Result(caller, root=root, converged=True, flag="converged")


def _bracketing(caller: str) -> Callable[..., Any]:
    def find(
        f: Any, a: Any, b: Any, args: Any = (), xtol: float = 2e-12, rtol: float = 1e-15, maxiter: int = 100,
        full_output: bool = False, disp: bool = True,
    ) -> Any:  # fmt: skip
        if xtol <= 0 or rtol < 4 * np.finfo(float).eps or maxiter < 2:
            raise ValueError("xtol, rtol or maxiter is too small")
        closure = trace_callback(lambda x: [number(as_function(f, args)(x))], ())
        method = Bracketing(caller, caller == "bisect", float(xtol), int(maxiter))
        root = Symbolic(run(method, closure, number(a), number(b))[0], python=True)
        return (root, _report(caller, root)) if full_output else root

    return rule(getattr(optimize, caller), calls_back=True)(find)


_BRACKETING = {name: _bracketing(name) for name in ("brentq", "bisect")}


def _newton(name: str, values: Callable[[Array], Any], x0: Any, x1: Any, tol: float, maxiter: int) -> Array:
    """`values(x)` lists the function and those of its derivatives that the user gave."""
    if tol <= 0 or maxiter < 1:
        raise ValueError("tol or maxiter is too small")
    first = real(x0)
    if x1 is None or first.size > 1:
        nudge = 1e-4 if first.size == 1 else np.finfo(float).eps ** 0.33
        x1 = first * (1 + nudge) + np.where(first >= 0, nudge, -nudge)
    guard_any(first == x1)
    closure = trace_callback(
        lambda x: [np.broadcast_to(real(v), x.shape) for v in values(x)], first.shape, python=False
    )
    if first.size > 1 and not is_elementwise(closure.form):
        raise refuse("newton is traced on an array only if its function treats each element on its own")
    return Symbolic(
        run(Newton("newton", name, float(tol), int(maxiter)), closure, first.node, real(x1).node)[0]
    )


@rule(optimize.newton, calls_back=True)
def newton(
    func: Any, x0: Any, fprime: Any = None, args: Any = (), tol: float = 1.48e-8, maxiter: int = 50,
    fprime2: Any = None, x1: Any = None, rtol: float = 0.0, full_output: bool = False, disp: bool = True,
) -> Any:  # fmt: skip
    given = [func] if fprime is None else [func, fprime] if fprime2 is None else [func, fprime, fprime2]
    name = ("the secant method", "Newton's method", "Halley's method")[len(given) - 1]
    root = _newton(name, lambda x: [as_function(f, tuple(args))(x) for f in given], x0, x1, tol, maxiter)
    refuse_options("newton on an array", full_output=full_output and root.size > 1)
    return (root, _report("newton", root)) if full_output else root


@rule(optimize.root_scalar, calls_back=True)
def root_scalar(
    f: Any, args: Any = (), method: str | None = None, bracket: Any = None, fprime: Any = None,
    fprime2: Any = None, x0: Any = None, x1: Any = None, xtol: Any = None, rtol: Any = None,
    maxiter: Any = None, options: Any = None,
) -> Result:  # fmt: skip
    settings = {
        name: x for name, x in {"xtol": xtol, "rtol": rtol, "maxiter": maxiter}.items() if x is not None
    }
    settings |= options or {}
    by_start = "halley" if fprime and fprime2 else "newton" if fprime or x1 is None else "secant"
    method = (method or (by_start if bracket is None else "brentq")).lower()
    gives_all = fprime is True or fprime2 is True  # f gives its derivatives too

    def values(x: Array, count: int) -> Any:
        if gives_all:
            return as_function(f, args)(x)[:count]
        return [as_function(one, args)(x) for one in (f, fprime, fprime2)[:count]]

    if method in _BRACKETING:
        root = _BRACKETING[method](lambda x: values(x, 1)[0], bracket[0], bracket[1], **settings)
    elif method in ("secant", "newton", "halley"):
        name = {"secant": "the secant method", "newton": "Newton's method", "halley": "Halley's method"}[
            method
        ]
        count = {"secant": 1, "newton": 2 if fprime or gives_all else 1, "halley": 3}[method]
        limits = settings.get("xtol", 1.48e-8), settings.get("maxiter", 50)
        root = _newton(name, lambda x: values(x, count), Symbolic(number(x0)), x1, *limits)
    else:
        raise refuse(f"root_scalar is not traced with method={method!r}")
    return _report("root_scalar", root)


def _hybrid(
    caller: str, function: Callable[[Any], Any], x0: Any, xtol: float, factor: float
) -> tuple[Array, Array]:
    """The root, and the function's value there."""
    start = real(x0).reshape(-1)
    if start.size > MOST_UNKNOWNS:
        raise refuse(f"{caller} is traced for at most {MOST_UNKNOWNS} unknowns")
    closure = trace_callback(lambda x: [real(function(x)).reshape(start.shape)], start.shape)
    (root,) = run(Hybrid(caller, min(float(xtol), _HYBRID_XTOL), float(factor)), closure, start.node)
    return Symbolic(root), Symbolic(closure.form(root, *closure.captured)[0])


@rule(optimize.fsolve, calls_back=True)
def fsolve(
    func: Any, x0: Any, args: Any = (), fprime: Any = None, full_output: Any = 0, col_deriv: Any = 0,
    xtol: float = _HYBRID_XTOL, maxfev: int = 0, band: Any = None, epsfcn: Any = None, factor: float = 100,
    diag: Any = None,
) -> Any:  # fmt: skip
    refuse_options("fsolve", diag=diag)
    x, value = _hybrid("fsolve", as_function(func, args), x0, xtol, factor)
    return (x, Result("fsolve", fvec=value), 1, _CONVERGED) if full_output else x


@rule(optimize.root, calls_back=True)
def root(
    fun: Any, x0: Any, args: Any = (), method: str = "hybr", jac: Any = None, tol: Any = None,
    callback: Any = None, options: Any = None,
) -> Result:  # fmt: skip
    options, function = options or {}, as_function(fun, args)
    if method.lower() != "hybr":
        raise refuse(f"root is not traced with method={method!r}")
    refuse_options("root", callback=callback, diag=options.get("diag"))
    settings = options.get("xtol", tol or _HYBRID_XTOL), options.get("factor", 100)
    x, value = _hybrid(
        "root", (lambda x: function(x)[0]) if jac and not callable(jac) else function, x0, *settings
    )
    return Result("root", x=x, fun=value, success=True, status=1, message=_CONVERGED)
