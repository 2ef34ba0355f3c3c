"""The arrays that Samples hold for each draw, and the checks of those that users and files hand in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Arrays:
    """NumPy arrays whose first two axes are (chain, draw).

    Attributes
    ----------
    value : array of shape (chain, draw, column)
        The parameters.
    log_density, weight : array of shape (chain, draw) or None
        None if the density is unknown, or if the weights are all equal.
    statistics : mapping of str to array of shape (chain, draw)
        What the sampler recorded, such as "diverging".
    groups : mapping of str to mapping of str to array of shape (chain, draw, ...)
        Further variables by ArviZ's name for their group, such as "log_likelihood" or "posterior_predictive".
    """

    value: np.ndarray
    log_density: np.ndarray | None
    weight: np.ndarray | None
    statistics: Mapping[str, np.ndarray]
    groups: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shape = self.value.shape[:2]
        for name, array in self.sample_stats("log_density").items():
            if array.shape != shape:
                raise ValueError(f"{name} must have shape {shape}, not {array.shape}.")
        for name, array in (item for group in self.groups.values() for item in group.items()):
            if array.shape[:2] != shape:
                raise ValueError(f"{name} must have a shape that begins with {shape}, not {array.shape}.")

    def sample_stats(self, density_name: str = "lp") -> dict[str, np.ndarray]:
        """ArviZ's group of that name: the log-density and the weight where known, and the statistics."""
        arrays = {density_name: self.log_density, "weight": self.weight, **self.statistics}
        return {name: array for name, array in arrays.items() if array is not None}

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> "Arrays":
        """The same change made to every array."""

        def changed(item: Any) -> Any:
            if isinstance(item, Mapping):
                return {name: changed(member) for name, member in item.items()}
            return None if item is None else change(item)

        return Arrays(**changed(vars(self)))

    def take(self, index: Any) -> "Arrays":
        """The draws at a NumPy index into (chain, draw), which must leave two such axes."""
        return self.map(lambda array: array[index])

    def evaluate(self, function: Callable[[np.ndarray], Any]) -> np.ndarray:
        """`function` of each draw's row of columns, as floats over (chain, draw, ...)."""
        # Each result is copied at once, in case the function returns the same buffer every time.
        return np.array([[np.array(function(row), dtype=float) for row in chain] for chain in self.value])


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be edited."""
    view = array.view()
    view.flags.writeable = False
    return view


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


def valid_weights(weight: np.ndarray) -> np.ndarray:
    """Which weights are finite and not negative."""
    return np.isfinite(weight) & (weight >= 0)


def check_weights(weight: np.ndarray) -> None:
    """Raise ValueError unless these can be relative weights."""
    if (bad := ~valid_weights(weight)).any():
        chain, draw = np.argwhere(bad)[0]
        raise ValueError(
            f"A weight must be finite and not negative, but draw {draw} of chain {chain} has "
            f"{weight[chain, draw]}. For log-weights, use np.exp(log_weight - log_weight.max())."
        )
    if weight.size and not weight.any():
        raise ValueError("Every weight is 0. For log-weights, use np.exp(log_weight - log_weight.max()).")
