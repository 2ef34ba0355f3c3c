"""``scipy.fft``: NumPy's transforms under other argument names, and the cosine and sine transforms."""

import functools
from typing import Any

import numpy as np
from scipy import fft

from ...values import RULES, Array
from ..numpy import fft as numpy_fft
from ..numpy.fft import along_first

# Each type is y[k] = 2 sum(x[j] f(pi (j + a) (k + b) / (n + c))) with f the cosine or the sine. These are
# 2a, 2b and c. A term with j + a at 0 or at n + c lies on a line of symmetry, and counts half.
_COSINES = {1: (0, 0, -1), 2: (1, 0, 0), 3: (0, 1, 0), 4: (1, 1, 0)}
_SINES = {1: (2, 2, 1), 2: (1, 2, 0), 3: (2, 1, 0), 4: (1, 1, 0)}
_INVERSE_TYPES = {1: 1, 2: 3, 3: 2, 4: 4}


def _fourier(form: Any, x: Any, *args: Any, **options: Any) -> Any:
    options = {name: value for name, value in options.items() if name not in ("overwrite_x", "workers")}
    return form(x, *args[:3], **options)


def _trigonometric(
    sine: bool, inverse: bool, type: int, orthogonal: bool, x: Array, n: int | None, norm: str | None
) -> Array:
    """Along the first axis, as part of a Fourier transform of twice the length."""
    a, b, c = (_SINES if sine else _COSINES)[_INVERSE_TYPES[type] if inverse else type]
    x = numpy_fft.resized(x, n or len(x))
    j, period = np.arange(len(x)), 2 * (len(x) + c)

    def halved(shift: int, power: float) -> np.ndarray:
        return np.where((2 * j + shift) % period, 1.0, 0.5**power)

    before = np.exp(-1j * np.pi * j * b / period) * halved(a, 0.5 if orthogonal else 1)
    after = np.exp(-0.5j * np.pi * a * (2 * j + b) / period) * halved(b, 0.5 if orthogonal else 0)
    after *= (2j if sine else 2) * numpy_fft.scale(norm, period, inverse)
    spectrum = numpy_fft.transformed(x * along_first(before, x), period)[: len(x)]
    return (spectrum * along_first(after, x)).real


def _along_axis(
    sine: bool,
    inverse: bool,
    x: Any,
    type: int = 2,
    n: int | None = None,
    axis: int = -1,
    norm: str | None = None,
    overwrite_x: bool = False,
    workers: int | None = None,
    orthogonalize: bool | None = None,
) -> Any:
    orthogonal = norm == "ortho" if orthogonalize is None else orthogonalize
    kind = functools.partial(_trigonometric, sine, inverse, type, orthogonal)
    return numpy_fft.along_axis(functools.partial(numpy_fft.on_parts, kind), x, n, axis, norm)


def _along_axes(
    sine: bool,
    inverse: bool,
    x: Any,
    type: int = 2,
    s: Any = None,
    axes: Any = None,
    *args: Any,
    **options: Any,
) -> Any:
    x = numpy_fft.real_or_complex(x)
    for n, axis in numpy_fft.lengths_by_axis(x, s, axes):
        x = _along_axis(sine, inverse, x, type, n, axis, *args, **options)
    return x


RULES |= {
    getattr(fft, name): functools.partial(_fourier, form) for name, form in numpy_fft.TRANSFORMS.items()
}
RULES |= {getattr(fft, name): RULES[getattr(np.fft, name)] for name in ("fftshift", "ifftshift")}
for _name in ("dct", "idct", "dst", "idst"):
    _kind = _name.endswith("st"), _name.startswith("i")
    RULES[getattr(fft, _name)] = functools.partial(_along_axis, *_kind)
    RULES[getattr(fft, f"{_name}n")] = functools.partial(_along_axes, *_kind)
