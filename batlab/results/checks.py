"""Checks of the arrays that users and files hand to Samples."""

from typing import Any

import numpy as np


def real_array(data: Any, what: str) -> np.ndarray:
    """A float64 copy of `data`, with NaN where it is masked."""
    try:
        if np.iscomplexobj(data):
            raise TypeError("they are complex")
        return np.ma.filled(np.ma.array(data, dtype=float, copy=True, order="C"), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must be a rectangular array of real numbers: {error}.") from None


def per_draw_array(data: Any, what: str, shape: tuple[int, ...]) -> np.ndarray | None:
    """`data` as a (chain, draw) array, if there is any."""
    if data is None:
        return None
    array = real_array(data, what)
    if array.shape != shape and not (shape[0] == 1 and array.shape == shape[1:]):
        raise ValueError(f"{what} needs one number per draw, in shape {shape}, but has shape {array.shape}.")
    return array.reshape(shape)


def check_weights(weight: np.ndarray) -> None:
    """Raise ValueError unless these can be relative weights."""
    bad = ~(np.isfinite(weight) & (weight >= 0))
    if bad.any():
        chain, draw = np.argwhere(bad)[0]
        raise ValueError(
            f"A weight must be finite and not negative, but draw {draw} of chain {chain} has "
            f"{weight[chain, draw]}. For log-weights, use np.exp(log_weight - log_weight.max())."
        )
    if weight.size and not weight.any():
        raise ValueError("Every weight is 0. For log-weights, use np.exp(log_weight - log_weight.max()).")
