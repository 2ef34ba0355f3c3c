"""Convolution and recursive filters from ``scipy.signal``, for vectors."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import signal

from ..dispatch import rule
from ..session import refuse
from ..symbolic import Array, lift
from . import numerics


@rule(signal.convolve, signal.fftconvolve, signal.oaconvolve)
def convolve(in1: Any, in2: Any, mode: str = "full", *, method: str = "auto") -> Array:
    x, y = lift(in1), lift(in2)
    if x.ndim != 1 or y.ndim != 1:
        raise refuse("a convolution is traced only for vectors")
    if mode == "same" and len(y) > len(x):  # unlike NumPy, SciPy keeps the first argument's length
        return numerics.convolve(x, y)[(len(y) - 1) // 2 :][: len(x)]
    return numerics.convolve(x, y, mode)


@rule(signal.lfilter)
def lfilter(b: Any, a: Any, x: Any) -> Array:
    feedback, values = np.atleast_1d(lift(a)), lift(x)
    driven = list(convolve(values, np.atleast_1d(lift(b)) / feedback[0])[: len(values)])
    weights = list(feedback[1:] / feedback[0])
    for t in range(len(driven)):
        for lag, weight in enumerate(weights[:t], 1):
            driven[t] = driven[t] - weight * driven[t - lag]
    return lift(driven)
