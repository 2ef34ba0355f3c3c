"""Python's numbers and its ``math`` module, which raises where NumPy gives NaN or inf."""

import cmath
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..dispatch import RULES, rule
from ..values import FLOAT, INT, Array, Complex, Symbolic, cast, guard_any, lift, primitive, refuse

_NEVER_RAISE: dict[str, Any] = {
    "atan": np.arctan, "atan2": np.arctan2, "tanh": np.tanh, "asinh": np.arcsinh, "fabs": np.absolute,
    "cbrt": np.cbrt, "copysign": np.copysign, "degrees": np.degrees, "radians": np.radians,
    "isnan": np.isnan, "isinf": np.isinf, "isfinite": np.isfinite,
    "erf": functools.partial(primitive, "erf"), "erfc": functools.partial(primitive, "erfc"),
}  # fmt: skip
_MAY_RAISE: dict[str, Any] = {
    "exp": np.exp, "exp2": np.exp2, "expm1": np.expm1, "log1p": np.log1p, "log2": np.log2, "log10": np.log10,
    "sqrt": np.sqrt, "pow": np.power, "fmod": np.fmod, "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "sinh": np.sinh, "cosh": np.cosh, "acosh": np.arccosh,
    "atanh": np.arctanh,
    "gamma": functools.partial(primitive, "gamma"), "lgamma": functools.partial(primitive, "gammaln"),
}  # fmt: skip


def number(value: Any) -> Array:
    """An argument that Python converts to a float."""
    x = lift(value)
    if x.ndim:
        raise refuse("an array is passed where Python needs one number")
    return cast(x, FLOAT)


def _raising(function: Callable[..., Any], *args: Any) -> Array:
    """Python raises only where NumPy's result is not finite, so the plain call answers there."""
    inputs = [number(x) for x in args]
    result = function(*inputs)
    if function in (np.log, np.log2, np.log10, np.sqrt):
        guard_any(inputs[0] < 0 if function is np.sqrt else inputs[0] <= 0)
    else:
        guard_any(~np.isfinite(result))
    return result.item()


@rule(math.log)
def log(x: Any, base: Any = None) -> Array:
    return _raising(np.log, x) if base is None else _raising(np.log, x) / _raising(np.log, base)


@rule(math.fsum, always=True)
def fsum(values: Any) -> Any:
    items = list(values)
    if any(isinstance(item, Symbolic) for item in items):
        return _raising(np.positive, np.sum(lift(items)))
    return math.fsum(items)


@rule(math.isclose)
def isclose(a: Any, b: Any, *, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Array:
    x, y = number(a), number(b)
    near = abs(x - y) <= np.maximum(rel_tol * np.maximum(abs(x), abs(y)), abs_tol)
    return ((x == y) | (near & np.isfinite(x - y))).item()


def _of_complex(function: Callable[[Complex], Complex], z: Any) -> Complex:
    result = function(Complex.of(z))
    guard_any(~np.isfinite(result))
    return result


@rule(complex)
def as_complex(real: Any, imag: Any = 0.0) -> Complex:
    return real if isinstance(real, Complex) else Complex(+lift(real), +lift(imag))


rule(math.prod, always=True)(math.prod)
RULES[float] = lambda x: number(x).item()
RULES[int] = lambda x: cast(number(x) if lift(x).dtype.kind == "f" else lift(x), INT).item()
RULES[math.hypot] = lambda *sides: functools.reduce(np.hypot, map(number, sides), lift(0.0)).item()
RULES[cmath.phase] = lambda z: np.angle(z).item()
RULES[cmath.rect] = lambda r, phi: _of_complex(lambda z: z, Complex(r * np.cos(phi), r * np.sin(phi)))
for _name, _function in _NEVER_RAISE.items():
    RULES[getattr(math, _name)] = lambda *args, function=_function: function(*map(number, args)).item()
for _name, _function in _MAY_RAISE.items():
    RULES[getattr(math, _name)] = functools.partial(_raising, _function)
for _name in ("floor", "ceil", "trunc"):
    RULES[getattr(math, _name)] = lambda x, name=_name: cast(getattr(np, name)(number(x)), INT).item()
for _name in ("exp", "log", "sqrt", "sin", "cos"):
    RULES[getattr(cmath, _name)] = functools.partial(_of_complex, getattr(np, _name))
