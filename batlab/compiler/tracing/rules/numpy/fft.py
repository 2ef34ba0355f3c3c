"""NumPy's Fourier transforms along one axis, as products with their matrices."""

import functools
from typing import Any

import numpy as np

from ...values import RULES, Complex, lift, refuse

_LONGEST = 512  # beyond this, a product with the matrix is far slower than the plain call


def _transform(function: Any, a: Any, n: int | None = None, axis: int = -1, norm: str | None = None) -> Any:
    parts = [(a.real, 1), (a.imag, 1j)] if isinstance(a, Complex) else [(lift(a), 1)]
    length = parts[0][0].shape[axis]
    if max(length, n or 0) > _LONGEST:
        raise refuse(f"a Fourier transform has more than {_LONGEST} values")
    matrices = [function(unit * np.eye(length), n, -1, norm) for _, unit in parts]

    def component(of: Any) -> Any:
        products = [np.moveaxis(x, axis, -1) @ of(matrix) for (x, _), matrix in zip(parts, matrices)]
        return np.moveaxis(sum(products[1:], products[0]), -1, axis)

    real = component(np.real)
    return Complex(real, component(np.imag)) if np.iscomplexobj(matrices[0]) else real


for _function in (np.fft.fft, np.fft.ifft, np.fft.rfft, np.fft.irfft):
    RULES[_function] = functools.partial(_transform, _function)
