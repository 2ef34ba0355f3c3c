"""What a likelihood and its gradient may return."""

from typing import Any

import numpy as np

from batlab.compiler.tracing import Symbolic, as_array
from batlab.errors import ModelError
from batlab.model.names import suggest
from batlab.model.point import Point
from batlab.model.prior.hierarchy import Hierarchy
from batlab.model.units import dimensionless

_SLOPE = "A derivative from gradient="


def as_number(result: Any) -> Any:
    """A likelihood's result as a float, or as a symbolic scalar."""
    if isinstance(result, float):
        return result
    if result is None:
        raise ModelError("The likelihood returned None. Does every path through it end in `return`?")
    if isinstance(result, tuple):
        raise ModelError(f"The likelihood returned a tuple of shape ({len(result)},). Return one number.")
    result = dimensionless(result, "The likelihood's result")
    if np.ma.is_masked(result) and not np.ndim(result):
        return np.nan
    if isinstance(result, Point):
        result = +result  # raises, with advice
    is_complex = not isinstance(result, Symbolic) and np.iscomplexobj(result)
    try:
        if is_complex or isinstance(result, str | bytes | dict):
            raise TypeError  # NumPy would convert some of these
        array = as_array(result)
        array = array if isinstance(array, Symbolic) else np.asarray(array, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"The likelihood returned {result!r}. It must return one real number.") from None
    if array.size != 1:
        raise ModelError(
            f"The likelihood returned an array of shape {array.shape}, not one number. Sum it over the data."
        )
    return array.reshape(()) if isinstance(array, Symbolic) else float(array.reshape(()))


def as_columns(result: Any, hierarchy: Hierarchy) -> np.ndarray:
    """A gradient's result as one derivative for each column of the layout."""
    layout, free = hierarchy.layout, hierarchy.free
    columns = np.zeros(layout.size)
    if not hasattr(result, "keys"):
        parts = list(result) if np.iterable(result) else [result]
        flat = np.concatenate([np.empty(0), *(np.ravel(dimensionless(part, _SLOPE)) for part in parts)])
        places = layout.columns("free")
        if len(flat) != len(places):
            raise ModelError(
                f"gradient= returned {len(flat)} numbers, but the free parameters ({', '.join(free)}) have "
                f"{len(places)}. Return them in that order, or as a dict."
            )
        columns[places] = flat
        return columns
    for name, slope in dict(result).items():
        if name not in layout.slices:
            raise ModelError(f"gradient= returned {name!r}, which the prior lacks. {suggest(name, free)}")
        if np.size(slope) != len(columns[layout.slices[name]]):
            raise ModelError(f"gradient= returned shape {np.shape(slope)} for {name!r}, which has another.")
        columns[layout.slices[name]] = np.ravel(dimensionless(slope, _SLOPE))
    return columns
