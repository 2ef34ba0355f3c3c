"""Gradients by central differences, with steps that suit a peak of any width."""

import math
from collections.abc import Callable

import numpy as np

_STEP = 1e-5  # of a coordinate's scale
_MOST_BEND = 1e-6  # the second difference, in log-density, of a step much shorter than the peak's width
_TRIES = 6


def differentiate(
    function: Callable[[np.ndarray], float], x: np.ndarray, value: float, scales: np.ndarray
) -> np.ndarray:
    """The gradient of a log-density that has this `value` at `x`; `scales` are the coordinates' units."""
    if not math.isfinite(value):
        return np.zeros(len(x))
    return np.array([_slope(function, x, value, axis, _STEP * scale) for axis, scale in enumerate(scales)])


def _slope(
    function: Callable[[np.ndarray], float], x: np.ndarray, value: float, axis: int, step: float
) -> float:
    def beside(offset: float) -> tuple[float, float]:
        moved = x.copy()
        moved[axis] += offset
        return moved[axis] - x[axis], function(moved) - value

    allowed = _MOST_BEND + 1e-9 * abs(value)  # rounding alone bends a large value
    finest = 4 * np.spacing(abs(x[axis]))
    slope, last_bend = math.nan, math.inf
    for _ in range(_TRIES):
        step = max(step, finest)
        (ahead, rise), (behind, fall) = beside(step), beside(-step)
        if math.isfinite(rise + fall):
            bend = abs(rise + fall)
            if bend > last_bend / 2:  # noise, which a shorter step would only magnify
                break
            slope, last_bend = (rise - fall) / (ahead - behind), bend
            if bend <= allowed:
                break
            step *= max(1e-3, 0.3 * math.sqrt(allowed / bend))
        else:  # beside a region of zero density: keep the one-sided slope unless a shorter step clears it
            one_sided = rise / ahead if math.isfinite(rise) else fall / behind
            slope = slope if math.isfinite(slope) else one_sided
            step /= 100
    return slope if math.isfinite(slope) else 0.0
