"""Python values as strict JSON and back. What JSON lacks becomes an object with a "$" key."""

import base64
import dataclasses
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

import batlab
from batlab.results.algorithms import RecordedAlgorithm
from batlab.settings import Algorithm

MOST_COLUMNS = 10_000_000
_MOST_AXES = 32
_NUMERIC_KINDS = "biuf"


def encode(value: Any, where: str | None = None) -> Any:
    """`value` in JSON's types. What has none becomes its repr or, given `where`, raises a TypeError."""
    if isinstance(value, np.generic) and value.dtype.kind in _NUMERIC_KINDS:
        value = float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"$": "float", "value": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        items = [encode(item, where and f"{where}[{index}]") for index, item in enumerate(value)]
        return items if isinstance(value, list) else {"$": "tuple", "items": items}
    if isinstance(value, Mapping):
        pairs = [
            [encode(key, where), encode(item, where and f"{where}[{key!r}]")] for key, item in value.items()
        ]
        plain = all(isinstance(key, str) and key != "$" for key in value)
        return dict(pairs) if plain else {"$": "dict", "items": pairs}
    if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC_KINDS:
        data = base64.b64encode(value.tobytes()).decode()
        return {"$": "array", "dtype": value.dtype.str, "shape": list(value.shape), "data": data}
    if isinstance(value, RecordedAlgorithm):
        return {"$": "algorithm", "name": value.name, "settings": encode(value.settings)}
    kind = type(value)
    ours = kind.__module__.startswith("batlab.")
    if dataclasses.is_dataclass(kind) and (ours or not where):
        # Another package's class keeps its module's name, so that it is never taken for one of ours.
        name = kind.__name__ if ours else f"{kind.__module__}.{kind.__name__}"
        settings = {f.name: getattr(value, f.name) for f in dataclasses.fields(kind) if f.init}
        return {"$": "algorithm", "name": name, "settings": encode(settings)}
    if where:
        raise TypeError(
            f"{where} is a {kind.__name__}, which a file cannot hold. Use None, booleans, numbers, strings, "
            "numeric arrays, and lists, tuples and dicts of these."
        )
    return repr(value)


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    match value.get("$"):
        case None:
            return {key: decode(item) for key, item in value.items()}
        case "float":
            return float(value["value"])
        case "tuple":
            return tuple(decode(value["items"]))
        case "dict":
            return dict(decode(value["items"]))
        case "array":
            data = base64.b64decode(value["data"])
            return (
                np.frombuffer(data, numeric_type(value["dtype"]))
                .reshape(recorded_shape(value["shape"]))
                .copy()
            )
        case "algorithm":
            return _algorithm(str(value["name"]), decode(value["settings"]))
    raise ValueError(f"unknown kind of value {value['$']!r}")


def numeric_type(code: str) -> np.dtype:
    """The NumPy type that a file names, which may only be one of plain numbers."""
    if not re.fullmatch(r"[<>|][biuf]\d\d?|bool|(u?int|float)\d+", code):
        raise ValueError(f"{code!r} is not a numeric type")
    return np.dtype(code)


def recorded_shape(lengths: Any) -> tuple[int, ...]:
    """The shape that a file names. An empty array takes no bytes, so its other lengths need a limit."""
    whole = len(lengths) <= _MOST_AXES and all(type(length) is int and length >= 0 for length in lengths)
    if not whole or (0 in lengths and math.prod(filter(None, lengths)) > MOST_COLUMNS):
        raise ValueError(f"{lengths!r:.80} is not the shape of an array")
    return tuple(lengths)


def _algorithm(name: str, settings: dict[str, Any]) -> Any:
    """The Algorithm with that public name. Public names never change, and a file can name no other code."""
    known = getattr(batlab, name) if name in dir(batlab) else None
    if isinstance(known, type) and issubclass(known, Algorithm):
        with suppress(TypeError, ValueError):  # the settings of another version
            return known(**settings)
    return RecordedAlgorithm(name, settings)
