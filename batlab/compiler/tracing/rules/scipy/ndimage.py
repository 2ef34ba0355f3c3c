"""The linear filters of ``scipy.ndimage``, with fixed widths."""

from typing import Any

import numpy as np
from scipy import ndimage

from ...dispatch import RULES, rule
from ...session import refuse
from ...values import FLOAT, Array, lift
from ..numpy.numerics import as_matrix


def _along_axis(function: Any) -> Any:
    def apply(input: Any, setting: Any, axis: int = -1, **options: Any) -> Array:
        if lift(input).dtype != FLOAT or options.get("cval") or "output" in options:
            raise refuse(f"{function.__name__} cannot be traced with these options")
        fixed = np.asarray(setting)[()]
        return np.moveaxis(
            as_matrix(lambda basis: function(basis, fixed, axis=0, **options), input, axis), 0, axis
        )

    return apply


@rule(ndimage.gaussian_filter)
def gaussian_filter(input: Any, sigma: Any, *, mode: str = "reflect", truncate: float = 4.0) -> Array:
    result = lift(input).copy()
    for axis, width in enumerate(np.broadcast_to(np.asarray(sigma), result.ndim)):
        if width > 1e-15:
            result = RULES[ndimage.gaussian_filter1d](result, width, axis, mode=mode, truncate=truncate)
    return result


for _function in (
    ndimage.gaussian_filter1d,
    ndimage.uniform_filter1d,
    ndimage.convolve1d,
    ndimage.correlate1d,
):
    RULES[_function] = _along_axis(_function)
