"""NumPy's Fourier transforms. All are built on the complex transform along the first axis."""

import functools
import operator
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from batlab.compiler import build as B
from batlab.compiler.primitives.fourier import radices

from ...values import RULES, Array, Complex, Symbolic, guard_any, lift, refuse

_LONGEST_BY_MATRIX = 128  # of the lengths with a large prime factor


def on_parts(function: Any, z: Any, *args: Any) -> Any:
    """Apply a real linear function to a real or complex array."""
    if isinstance(z, Complex):
        return Complex(function(z.real, *args), function(z.imag, *args))
    return function(lift(z), *args)


def real_or_complex(a: Any) -> Any:
    """An argument of a transform as a symbolic array."""
    is_complex = any(map(np.iscomplexobj, a if isinstance(a, list | tuple) else [a]))
    return Complex.of(a) if is_complex else lift(a)


def fast_length(least: int) -> int:
    """The next length that has only small factors, and eight among them so that the passes use vectors."""
    length = -(-least // 8) * 8
    while max(radices(length) or [length]) > 8:
        length += 8
    return length


def along_first(factors: np.ndarray, like: Any) -> np.ndarray:
    """A vector, shaped to broadcast along the first axis of an array."""
    return factors.reshape((-1,) + (1,) * (like.ndim - 1))


def resized(x: Array, length: int) -> Array:
    """Cut, or padded with zeros, along the first axis."""
    return x[:length] if length <= len(x) else np.concatenate([x, np.zeros((length - len(x), *x.shape[1:]))])


def transformed(a: Any, length: int, inverse: bool = False) -> Complex:
    """The unscaled transform along the first axis, of the array cut or padded to this length."""
    z = Complex.of(on_parts(resized, a, length))
    if inverse:
        exchanged = transformed(Complex(z.imag, z.real), length)
        return Complex(exchanged.imag, exchanged.real)
    if radices(length) is not None:
        return Complex(*map(Symbolic, B.fourier(z.real.node, z.imag.node)))
    if length <= _LONGEST_BY_MATRIX:
        return (np.fft.fft(np.eye(length)) @ z.reshape(length, -1)).reshape(z.shape)
    return _by_chirp(z)


def _by_chirp(z: Complex) -> Complex:
    """Bluestein's method: since 2jk = j^2 + k^2 - (k - j)^2, the transform is a convolution with a chirp."""
    n, padded = len(z), fast_length(2 * len(z) - 1)
    chirp = np.exp(-1j * np.pi / n * (np.arange(n) ** 2 % (2 * n)))
    kernel = np.concatenate([chirp, np.zeros(padded - 2 * n + 1), chirp[:0:-1]]).conj()
    spectrum = transformed(z * along_first(chirp, z), padded) * along_first(np.fft.fft(kernel) / padded, z)
    return transformed(spectrum, padded, inverse=True)[:n] * along_first(chirp, z)


def scale(norm: str | None, length: int, inverse: bool) -> float:
    """The factor that a transform of this length has under this convention."""
    power = {None: 0.0, "backward": 0.0, "ortho": 0.5, "forward": 1.0}[norm]
    return length ** -(1 - power if inverse else power)


def _complex(inverse: bool, x: Any, n: int | None, norm: str | None) -> Any:
    length = len(x) if n is None else n
    return transformed(x, length, inverse) * scale(norm, length, inverse)


def _from_real(inverse: bool, x: Any, n: int | None, norm: str | None) -> Complex:
    length = len(x) if n is None else n
    return transformed(lift(x), length, inverse)[: length // 2 + 1] * scale(norm, length, inverse)


def _to_real(inverse: bool, x: Any, n: int | None, norm: str | None) -> Array:
    length = 2 * (len(x) - 1) if n is None else n
    half = on_parts(resized, x, length // 2 + 1)
    copies = np.where(
        2 * np.arange(len(half)) % length, 2.0, 1.0
    )  # the other half of the spectrum mirrors it
    return transformed(half * along_first(copies * scale(norm, length, inverse), half), length, inverse).real


def along_axis(kind: Any, a: Any, n: Any = None, axis: int = -1, norm: str | None = None) -> Any:
    """Apply a transform that works along the first axis."""
    if n is not None and (n := operator.index(n)) < 1:
        raise ValueError(f"invalid number of data points ({n})")
    x = on_parts(np.moveaxis, real_or_complex(a), axis, 0)
    guard_any(~np.isfinite(x))  # which results that spoils depends on the algorithm
    return on_parts(lambda part: np.moveaxis(part, 0, axis).copy(), kind(x, n, norm))


def lengths_by_axis(a: Any, s: Any, axes: Any) -> list[tuple[int | None, int]]:
    """The length and the axis of each transform that makes up one of several dimensions."""
    lengths = None if s is None else np.atleast_1d(s).tolist()
    if axes is None:
        axes = range(-(a.ndim if lengths is None else len(lengths)), 0)
    chosen = normalize_axis_tuple(axes, a.ndim, allow_duplicate=True)
    if not chosen:
        raise refuse("a Fourier transform has no axes")
    pairs = zip(lengths or [None] * len(chosen), chosen, strict=True)
    return [(a.shape[axis] if n == -1 else n, axis) for n, axis in pairs]


def along_axes(kind: Any, a: Any, s: Any = None, axes: Any = None, norm: str | None = None) -> Any:
    """The last axis has this kind of transform, and the others have the complex one in its direction."""
    x = real_or_complex(a)
    *others, last = lengths_by_axis(x, s, axes)
    steps = [(kind, *last), *((functools.partial(_complex, *kind.args), *pair) for pair in others[::-1])]
    for step, n, axis in steps[::-1] if kind.func is _to_real else steps:
        x = along_axis(step, x, n, axis, norm)
    return x


def _along_two(kind: Any, a: Any, s: Any = None, axes: Any = (-2, -1), norm: str | None = None) -> Any:
    return along_axes(kind, a, s, axes, norm)


def _shift(function: Any, x: Any, axes: Any = None) -> Any:
    return on_parts(lambda part: part.rearranged(lambda cells: function(cells, axes)), real_or_complex(x))


_KINDS = {
    "fft": (_complex, False), "ifft": (_complex, True), "rfft": (_from_real, False),
    "irfft": (_to_real, True), "hfft": (_to_real, False), "ihfft": (_from_real, True),
}  # fmt: skip
TRANSFORMS = {
    name + suffix: functools.partial(apply, functools.partial(kind, inverse))
    for name, (kind, inverse) in _KINDS.items()
    for suffix, apply in (("", along_axis), ("2", _along_two), ("n", along_axes))
}
RULES |= {getattr(np.fft, name): form for name, form in TRANSFORMS.items() if hasattr(np.fft, name)}
RULES |= {function: functools.partial(_shift, function) for function in (np.fft.fftshift, np.fft.ifftshift)}
RULES[np.fft.fftfreq] = lambda n, d=1.0: np.fft.fftfreq(n) / lift(d)
RULES[np.fft.rfftfreq] = lambda n, d=1.0: np.fft.rfftfreq(n) / lift(d)
