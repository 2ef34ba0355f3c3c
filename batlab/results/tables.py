"""Samples as xarray and pandas objects."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from batlab.model.layout import Entry

if TYPE_CHECKING:
    from batlab.results.samples import Samples

_DIMENSIONS = ("chain", "draw")


def unused_name(name: str, taken: Collection[str]) -> str:
    """`name`, with as many underscores added as it takes to differ from the user's names."""
    while name in taken:
        name += "_"
    return name


def entry_array(name: str, entry: Entry, columns: np.ndarray) -> xr.DataArray:
    """The (chain, draw, column) values of one entry in its own shape, with ArviZ's names for the axes."""
    axes = [f"{name}_dim_{axis}" for axis in range(len(entry.shape))]
    return xr.DataArray(
        columns.reshape(*columns.shape[:2], *entry.shape), dims=(*_DIMENSIONS, *axes), name=name
    )


def per_draw(samples: Samples) -> dict[str, np.ndarray]:
    """The log-density (NaN if unknown), the weight and the statistics, each over (chain, draw)."""
    arrays = samples.arrays
    shape = arrays.value.shape[:2]
    return {
        "log_density": np.broadcast_to(np.nan, shape) if arrays.log_density is None else arrays.log_density,
        "weight": np.broadcast_to(1.0, shape) if arrays.weight is None else arrays.weight,
        **arrays.statistics,
    }


def dataset(samples: Samples) -> xr.Dataset:
    variables = {name: (_DIMENSIONS, array) for name, array in per_draw(samples).items()}
    return xr.Dataset(
        {"value": ((*_DIMENSIONS, "parameter"), samples.arrays.value), **variables},
        {**_coordinates(samples), "parameter": samples.parameters},
    )


def dataframe(samples: Samples) -> pd.DataFrame:
    chains, draws, columns = samples.arrays.value.shape
    index = pd.MultiIndex.from_product([range(chains), range(draws)], names=_DIMENSIONS)
    values = samples.arrays.value.reshape(chains * draws, columns)
    taken = set(samples.parameters)
    extras = {unused_name(name, taken): array.ravel() for name, array in per_draw(samples).items()}
    frames = [pd.DataFrame(values, index, samples.parameters, copy=True), pd.DataFrame(extras, index)]
    return pd.concat(frames, axis=1)


def datatree(samples: Samples, names: list[str] | None = None) -> xr.DataTree:
    """ArviZ's groups, the entries under `names` if given."""
    arrays, layout = samples.arrays, samples.layout
    posterior = {
        name: entry_array(name, entry, arrays.value[:, :, layout.slices[entry.name]])
        for name, entry in zip(names or variable_names(samples), layout.entries)
    }
    statistics = {"lp": arrays.log_density, "weight": arrays.weight, **arrays.statistics}
    sample_stats = {name: (_DIMENSIONS, array) for name, array in statistics.items() if array is not None}
    groups = {"posterior": posterior, "sample_stats": sample_stats}
    return xr.DataTree.from_dict(
        {
            group: xr.Dataset(variables, _coordinates(samples), {"inference_library": "batlab"})  # type: ignore[arg-type]
            for group, variables in groups.items()
            if variables or group == "posterior"
        }
    )


def variable_names(samples: Samples) -> list[str]:
    """The entries' names as a DataTree allows them: with no slash, and unlike any dimension's."""
    entries = samples.layout.entries
    taken, names = set(_DIMENSIONS), []
    for entry in entries:
        name = entry.name.replace("/", "\N{DIVISION SLASH}")
        while taken & (wanted := {name, *(f"{name}_dim_{axis}" for axis in range(len(entry.shape)))}):
            name += "_"
        taken |= wanted
        names.append(name)
    return names


def _coordinates(samples: Samples) -> dict[str, np.ndarray]:
    return {name: np.arange(size) for name, size in zip(_DIMENSIONS, samples.arrays.value.shape)}
