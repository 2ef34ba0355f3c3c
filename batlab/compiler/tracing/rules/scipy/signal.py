"""Convolution and recursive filters from ``scipy.signal``."""

from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import signal

from batlab.compiler import build as B

from ...values import FLOAT, Array, Complex, Symbolic, cast, guard_any, lift, refuse, rule
from ..numpy import fft, numerics

_LONGEST_DIRECT_KERNEL = 32  # with a longer one, transforms cost less
_MOST_DIRECT_PRODUCTS = 1_000_000


def _directly(x: Array, y: Array, mode: str) -> Array:
    if x.ndim != 1 or y.ndim != 1:
        return _convolve_images(x, y, mode)
    if mode == "same" and len(y) > len(x):  # unlike NumPy, SciPy keeps the first argument's length
        return numerics.convolve(x, y)[(len(y) - 1) // 2 :][: len(x)]
    return numerics.convolve(x, y, mode)


def _by_transforms(x: Any, y: Any, mode: str, axes: Any) -> Any:
    every = range(x.ndim)
    chosen = list(normalize_axis_tuple(every if axes is None else axes, x.ndim))
    chosen = [i for i in chosen if x.shape[i] > 1 and y.shape[i] > 1]  # the others broadcast
    lengths = [fft.fast_length(x.shape[i] + y.shape[i] - 1) for i in chosen]
    if chosen:
        spectra = [fft.TRANSFORMS["fftn"](z, lengths, chosen) for z in (x, y)]
        result = fft.TRANSFORMS["ifftn"](spectra[0] * spectra[1], None, chosen)
        result = result if isinstance(x, Complex) or isinstance(y, Complex) else result.real
    else:
        result = x * y

    def part(i: int) -> slice:
        m, n = x.shape[i], y.shape[i]
        full, valid = (m + n - 1, abs(m - n) + 1) if i in chosen else (max(m, n),) * 2
        kept = {"full": full, "same": m, "valid": valid}[mode]
        return slice((full - kept) // 2, (full - kept) // 2 + kept)

    return result[tuple(map(part, every))]


@rule(signal.fftconvolve, signal.oaconvolve)
def fftconvolve(in1: Any, in2: Any, mode: str = "full", axes: Any = None) -> Any:
    x, y = fft.real_or_complex(in1), fft.real_or_complex(in2)
    if x.ndim != y.ndim:
        raise ValueError("in1 and in2 should have the same dimensionality")
    is_short = min(x.size, y.size) <= _LONGEST_DIRECT_KERNEL and x.size * y.size <= _MOST_DIRECT_PRODUCTS
    if is_short and axes is None and _suits_direct(x, y):
        guard_any(~np.isfinite(x.sum() + y.sum()))  # a transform would spread it everywhere
        return _directly(x, y, mode)
    return _by_transforms(x, y, mode, axes)


def _suits_direct(x: Any, y: Any) -> bool:
    fits = x.ndim == 1 or np.greater_equal(x.shape, y.shape).all()
    return fits and not isinstance(x, Complex) and not isinstance(y, Complex)


@rule(signal.convolve)
def convolve(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    """By the plain call's method: a direct sum keeps the digits of values far below the largest."""
    x, y = fft.real_or_complex(in1), fft.real_or_complex(in2)
    if method == "auto" and _suits_direct(x, y):
        method = signal.choose_conv_method(np.empty(x.shape), np.empty(y.shape), mode)
    if method == "direct" or np.result_type(x.dtype, y.dtype).kind in "iub":
        return _directly(lift(x), lift(y), mode)
    return fftconvolve(x, y, mode)


@rule(signal.correlate)
def correlate(in1: Any, in2: Any, mode: str = "full", method: str = "auto") -> Any:
    return convolve(in1, np.conj(np.flip(fft.real_or_complex(in2))), mode, method)


@rule(signal.convolve2d)
def _convolve_images(in1: Any, in2: Any, mode: str = "full") -> Array:
    image, kernel = lift(in1), lift(in2)
    if image.ndim != kernel.ndim or np.less(image.shape, kernel.shape).any():
        raise refuse("a convolution is traced only if its second array fits inside the first")
    return numerics.convolved(image, kernel, mode)


@rule(signal.lfilter)
def lfilter(b: Any, a: Any, x: Any, axis: int = -1, zi: Any = None) -> Any:
    """In SciPy's form of the recursion, whose states `zi` are the sums that later steps will need."""
    forward, feedback = (np.atleast_1d(cast(lift(c), FLOAT)) for c in (b, a))
    values, is_recursive = np.moveaxis(cast(lift(x), FLOAT), axis, 0), len(feedback) > 1
    guard_any(feedback[0] == 0)
    forward, feedback = forward / feedback[0], feedback / feedback[0]
    is_short = values.ndim == 1 and len(forward) * len(values) <= _MOST_DIRECT_PRODUCTS
    if is_short and not is_recursive and zi is None:
        return numerics.convolve(values, forward)[: len(values)]
    length = max(len(forward), len(feedback))
    forward, feedback = (fft.along_first(fft.resized(c, length), values) for c in (forward, feedback))

    def step(states: list[Any], rows: list[Any]) -> tuple[list[Any], list[Any]]:
        sums = fft.resized(Symbolic(states[0]), length) + forward * Symbolic(rows[0])
        later = sums[1:] - feedback[1:] * sums[0] if is_recursive else sums[1:]
        return [later.node], [sums[0].node]

    initial = 0.0 if zi is None else np.moveaxis(cast(lift(zi), FLOAT), axis, 0)
    start = lift(np.broadcast_to(initial, (length - 1, *values.shape[1:])))
    (final,), (filtered,) = B.scan(step, [start.node], [values.node])
    y, zf = (np.moveaxis(Symbolic(node), 0, axis) for node in (filtered, final))
    return y if zi is None else (y, zf)
