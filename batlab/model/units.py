"""Values with physical units, from astropy, pint, unyt and the like. NumPy would drop a unit in silence."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from batlab.errors import ModelError

_CLASS_NAMES = {"Quantity", "PlainQuantity", "unyt_array"}
PLAIN = {float, int, np.float64, np.ndarray}  # types that have no unit


def _is_quantity(value: Any) -> bool:
    return any(base.__name__ in _CLASS_NAMES for base in type(value).__mro__)


def split_unit(value: Any) -> tuple[Any, str | None]:
    """The numbers and their unit. A ratio such as km / m is converted, and has none."""
    if type(value) in PLAIN:
        return value, None
    if isinstance(value, list | tuple) and _holds_quantity(value):
        numbers, units = zip(*map(split_unit, value))
        if len(set(units)) > 1:
            raise ModelError(f"The items of {value!r} differ in their units. Convert them to one unit.")
        return list(numbers), units[0]
    if not _is_quantity(value):
        return value, None
    try:
        ratio = value.to("") if hasattr(value, "to") else value.rescale("dimensionless")
    except Exception:  # each library has an error of its own
        unit = value.unit if hasattr(value, "unit") else value.units
        return _magnitude(value), str(unit)
    return _magnitude(ratio), None


def _holds_quantity(item: Any) -> bool:
    return _is_quantity(item) or (
        isinstance(item, list | tuple)
        and not PLAIN.issuperset(map(type, item))
        and any(map(_holds_quantity, item))
    )


def _magnitude(quantity: Any) -> Any:
    return quantity.magnitude if hasattr(quantity, "magnitude") else quantity.value


def dimensionless(value: Any, label: str) -> Any:
    """The plain numbers of a value that must have no unit; `label` names it in the error."""
    numbers, unit = split_unit(value)
    if unit is not None:
        raise ModelError(
            f"{label} has the unit {unit}, but must be a pure number. Divide it by a quantity of the same "
            "kind, or convert every value to one system of units and take the numbers."
        )
    return numbers


def shared_unit(values: Mapping[str, Any], owner: str) -> tuple[dict[str, Any], str | None]:
    """The numbers of values that must all have one unit or none, and that unit. 0 and inf suit any."""
    parts = {name: split_unit(value) for name, value in values.items()}
    unit = next((unit for _, unit in parts.values() if unit is not None), None)
    for name, (numbers, own) in parts.items():
        if own != unit and (own is not None or not _suits_any_unit(numbers)):
            other = next(name for name, (_, own) in parts.items() if own == unit)
            raise differing_units(f"{owner}'s {name}", own, f"its {other}", unit)
    return {name: numbers for name, (numbers, _) in parts.items()}, unit


def _suits_any_unit(numbers: Any) -> bool:
    return isinstance(numbers, int | float) and (numbers == 0 or bool(np.isinf(numbers)))


def differing_units(first: str, first_unit: str | None, second: str, second_unit: str | None) -> ModelError:
    one, other = (f"the unit {unit}" if unit else "no unit" for unit in (first_unit, second_unit))
    return ModelError(
        f"{first} has {one}, but {second} has {other}. A density depends on the unit, so give the "
        "parameters and the data in the same one, or all as plain numbers."
    )
