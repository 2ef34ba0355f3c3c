"""Convolution and recursive filters from ``scipy.signal``."""

from typing import Any

import numpy as np
from scipy import signal

from ...values import Array, lift, refuse, rule
from ..numpy import numerics


@rule(signal.convolve, signal.fftconvolve, signal.oaconvolve)
def convolve(in1: Any, in2: Any, mode: str = "full", *, method: str = "auto") -> Array:
    x, y = lift(in1), lift(in2)
    if x.ndim != 1 or y.ndim != 1:
        return _convolve_images(x, y, mode)
    if mode == "same" and len(y) > len(x):  # unlike NumPy, SciPy keeps the first argument's length
        return numerics.convolve(x, y)[(len(y) - 1) // 2 :][: len(x)]
    return numerics.convolve(x, y, mode)


@rule(signal.convolve2d)
def _convolve_images(in1: Any, in2: Any, mode: str = "full") -> Array:
    image, kernel = lift(in1), lift(in2)
    if image.ndim != kernel.ndim or np.less(image.shape, kernel.shape).any():
        raise refuse("a convolution is traced only if its second array fits inside the first")
    return numerics.convolved(image, kernel, mode)


@rule(signal.lfilter)
def lfilter(b: Any, a: Any, x: Any) -> Array:
    feedback, values = np.atleast_1d(lift(a)), lift(x)
    driven = list(convolve(values, np.atleast_1d(lift(b)) / feedback[0])[: len(values)])
    weights = list(feedback[1:] / feedback[0])
    for t in range(len(driven)):
        for lag, weight in enumerate(weights[:t], 1):
            driven[t] = driven[t] - weight * driven[t - lag]
    return lift(driven)
