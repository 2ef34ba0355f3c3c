"""Complex values, as pairs of real symbolic arrays."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..dispatch import apply_rule, dispatch
from ..session import refuse
from .operand import Operand
from .symbolic import FLOAT, cast, guard_any, lift
from .ufuncs import CLAIMS, continuous, primitive

_LINEAR = {
    np.sum, np.mean, np.cumsum, np.diff, np.trapezoid, np.trace, np.copy, np.reshape, np.ravel, np.transpose,
    np.squeeze, np.expand_dims, np.roll, np.flip, np.atleast_1d, operator.getitem, np.diag, np.diagonal,
    np.matrix_transpose, np.moveaxis, np.swapaxes, np.tile, np.repeat, np.tril, np.triu, np.broadcast_to,
}  # fmt: skip
_BILINEAR = {np.dot, np.matmul, np.outer, np.kron}
_JOINING = {np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack}


class Complex(Operand):
    """A complex array with symbolic parts."""

    rank = 1
    description = "a complex array"
    dtype = np.dtype(complex)
    real: Any
    imag: Any

    def __init__(self, real: Any, imag: Any) -> None:
        parts = cast(lift(real), FLOAT), cast(lift(imag), FLOAT)
        shape = np.broadcast_shapes(*[part.shape for part in parts])
        self.real, self.imag = (x if x.shape == shape else np.broadcast_to(x, shape).copy() for x in parts)
        self.shape, self.ndim, self.size = self.real.shape, self.real.ndim, self.real.size

    @classmethod
    def of(cls, value: Any) -> Complex:
        """Any number or array as a complex one."""
        if isinstance(value, Complex):
            return value
        if isinstance(value, list | tuple):
            parts = [cls.of(item) for item in value]
            return cls([z.real for z in parts], [z.imag for z in parts])
        return cls(value.real, value.imag) if _claim(value) else cls(lift(value).copy(), 0.0)

    @classmethod
    def elementwise(cls, function: Any, operands: Any) -> Any:
        if function is np.where:
            condition, yes, no = lift(operands[0]), cls.of(operands[1]), cls.of(operands[2])
            return cls(np.where(condition, yes.real, no.real), np.where(condition, yes.imag, no.imag))
        if function is np.power:
            return _power(*operands)
        if function in (np.multiply, np.divide) and not _is_complex(operands[1]):
            z = cls.of(operands[0])
            return cls(function(z.real, operands[1]), function(z.imag, operands[1]))
        if function is np.multiply and not _is_complex(operands[0]):
            return cls.elementwise(function, operands[::-1])
        if function.__name__ not in _FORMULAS:
            raise refuse(f"{function.__name__} of a complex value cannot be traced")
        return _FORMULAS[function.__name__](*map(cls.of, operands))

    @classmethod
    def handle(cls, function: Any, args: tuple, kwargs: dict) -> Any:
        if function in _BILINEAR:
            return _product(cls.of(args[0]), cls.of(args[1]), function)
        if function is operator.setitem and isinstance(args[0], Complex):
            target, key, value = args[0], args[1], cls.of(args[2])
            target.real[key], target.imag[key] = value.real, value.imag
            return None
        if function is np.vdot:
            return np.sum(np.conj(cls.of(args[0])) * args[1])
        if function in (np.array, np.asarray) and {*args[1:], *kwargs.values()} <= {complex, np.complex128}:
            return cls.of(args[0]).copy()
        if function in _JOINING:
            parts = zip(*[(z.real, z.imag) for z in map(cls.of, args[0])])
            return cls(*(dispatch(function, part, *args[1:], **kwargs) for part in parts))
        if function is np.einsum:  # linear in each operand
            i, z = next((i, x) for i, x in enumerate(args) if isinstance(x, Complex))
            real, imag = (_einsum(*args[:i], x, *args[i + 1 :], **kwargs) for x in (z.real, z.imag))
            return Complex(real.real - imag.imag, real.imag + imag.real)
        if function in _LINEAR:
            z = cls.of(args[0])
            return cls(*(dispatch(function, part, *args[1:], **kwargs) for part in (z.real, z.imag)))
        return apply_rule(function, args, kwargs)

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Any:
        return map(Complex, self.real, self.imag)

    def _assign(self, value: Any) -> Any:
        if not self.shape:
            return value
        self.real.overwrite(value.real)
        self.imag.overwrite(value.imag)
        return self


class Faddeeva(Operand):
    """``scipy.special.wofz``, of which only the real part, a Voigt profile, can be traced."""

    description = "the imaginary part of wofz"

    def __init__(self, z: Complex) -> None:
        guard_any(z.imag < 0)
        self.real = np.sqrt(np.pi) * primitive("voigt_profile", z.real, np.sqrt(0.5), z.imag)


def _claim(value: Any) -> type[Complex] | None:
    is_complex = isinstance(value, complex) or (isinstance(value, np.ndarray) and value.dtype == complex)
    return Complex if is_complex else None


def _is_complex(value: Any) -> bool:
    return isinstance(value, Complex) or bool(_claim(value))


def _einsum(*args: Any, **options: Any) -> Complex:
    return Complex.of(np.einsum(*[Complex.of(x) if _claim(x) else x for x in args], **options))


def _product(a: Complex, b: Complex, times: Callable[..., Any] = np.multiply) -> Complex:
    real = times(a.real, b.real) - times(a.imag, b.imag)
    return Complex(real, times(a.real, b.imag) + times(a.imag, b.real))


def _reciprocal(z: Complex) -> Complex:
    size = np.maximum(abs(z.real), abs(z.imag))  # scaled, so that squares do not overflow
    real, imag = (np.where(continuous(np.isinf(x)), 1.0, x / size) for x in (z.real, z.imag))
    norm = (real * real + imag * imag) * size
    return Complex(real / norm, -imag / norm)


def _power(base: Any, exponent: Any) -> Any:
    z = Complex.of(base)
    if isinstance(exponent, int | float) and exponent in range(1, 17):
        return +z if exponent == 1 else _power(z, exponent - 1) * z
    return np.exp(np.log(z) * exponent)


def _square_root(z: Complex) -> Complex:
    larger = np.sqrt(0.5 * (abs(z) + abs(z.real)))
    smaller = np.where(larger == 0, 0.0, 0.5 * abs(z.imag) / larger)
    right = continuous(z.real >= 0)
    real = np.where(right, larger, smaller)
    return Complex(real, np.copysign(np.where(right, smaller, larger), z.imag))


_FORMULAS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: Complex(a.real + b.real, a.imag + b.imag),
    "subtract": lambda a, b: Complex(a.real - b.real, a.imag - b.imag),
    "multiply": _product,
    "divide": lambda a, b: _product(a, _reciprocal(b)),
    "reciprocal": _reciprocal,
    "square": lambda z: _product(z, z),
    "negative": lambda z: Complex(-z.real, -z.imag),
    "positive": lambda z: Complex(+z.real, +z.imag),
    "conjugate": lambda z: Complex(+z.real, -z.imag),
    "absolute": lambda z: np.hypot(z.real, z.imag),
    "exp": lambda z: Complex(np.exp(z.real) * np.cos(z.imag), np.exp(z.real) * np.sin(z.imag)),
    "log": lambda z: Complex(np.log(abs(z)), np.arctan2(z.imag, z.real)),
    "sqrt": _square_root,
    "sin": lambda z: Complex(np.sin(z.real) * np.cosh(z.imag), np.cos(z.real) * np.sinh(z.imag)),
    "cos": lambda z: Complex(np.cos(z.real) * np.cosh(z.imag), -np.sin(z.real) * np.sinh(z.imag)),
    "wofz": Faddeeva,
    "isfinite": lambda z: np.isfinite(z.real) & np.isfinite(z.imag),
    "isnan": lambda z: np.isnan(z.real) | np.isnan(z.imag),
}
CLAIMS.append(_claim)
