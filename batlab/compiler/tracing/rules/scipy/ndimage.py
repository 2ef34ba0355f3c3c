"""The linear filters of ``scipy.ndimage``, with fixed widths."""

import functools
from typing import Any

import numpy as np
from scipy import ndimage

from ...values import FLOAT, RULES, Array, lift, refuse, rule
from ..numpy.numerics import as_matrix


def _filter(function: Any, input: Any, setting: Any, axis: int = -1, **options: Any) -> Array:
    if lift(input).dtype != FLOAT or options.get("cval") or "output" in options:
        raise refuse(f"{function.__name__} cannot be traced with these options")
    fixed = np.asarray(setting)[()]
    filtered = as_matrix(lambda basis: function(basis, fixed, axis=0, **options), input, axis)
    return np.moveaxis(filtered, 0, axis)


@rule(ndimage.gaussian_filter)
def gaussian_filter(input: Any, sigma: Any, *, mode: str = "reflect", truncate: float = 4.0) -> Array:
    result = lift(input).copy()
    for axis, width in enumerate(np.broadcast_to(np.asarray(sigma), result.ndim)):
        if width > 1e-15:
            result = _filter(ndimage.gaussian_filter1d, result, width, axis, mode=mode, truncate=truncate)
    return result


for _name in ("gaussian_filter1d", "uniform_filter1d", "convolve1d", "correlate1d"):
    RULES[getattr(ndimage, _name)] = functools.partial(_filter, getattr(ndimage, _name))
