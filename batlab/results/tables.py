"""Samples as xarray and pandas objects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from batlab.model.layout import Entry
from batlab.results.naming import DIMENSIONS, axis_names, unused_name, variable_names

if TYPE_CHECKING:
    from batlab.results.samples import Samples


def entry_array(name: str, entry: Entry, columns: np.ndarray) -> xr.DataArray:
    """The (chain, draw, column) values of one entry in its own shape, with ArviZ's names for the axes."""
    dims, values = (*DIMENSIONS, *axis_names(name, entry)), columns.reshape(*columns.shape[:2], *entry.shape)
    # The ordinary path imports dask.array wherever it is installed, which takes longer than many runs.
    return xr.DataArray(xr.Variable(dims, values, fastpath=True), {}, name=name, indexes={}, fastpath=True)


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
    variables = {name: (DIMENSIONS, array) for name, array in per_draw(samples).items()}
    return xr.Dataset(
        {"value": ((*DIMENSIONS, "parameter"), samples.arrays.value), **variables},
        {**_coordinates(samples), "parameter": samples.parameters},
    )


def dataframe(samples: Samples) -> pd.DataFrame:
    chains, draws, columns = samples.arrays.value.shape
    index = pd.MultiIndex.from_product([range(chains), range(draws)], names=DIMENSIONS)
    values = samples.arrays.value.reshape(chains * draws, columns)
    taken = set(samples.parameters)
    extras = {unused_name(name, taken): array.ravel() for name, array in per_draw(samples).items()}
    frames = [pd.DataFrame(values, index, samples.parameters, copy=True), pd.DataFrame(extras, index)]
    return pd.concat(frames, axis=1)


def datatree(samples: Samples) -> xr.DataTree:
    """ArviZ's groups."""
    arrays, layout = samples.arrays, samples.layout
    posterior = {
        name: entry_array(name, entry, arrays.value[:, :, layout.slices[entry.name]])
        for name, entry in zip(variable_names(layout), layout.entries)
    }
    statistics = {"lp": arrays.log_density, "weight": arrays.weight, **arrays.statistics}
    sample_stats = {name: (DIMENSIONS, array) for name, array in statistics.items() if array is not None}
    groups = {"posterior": posterior, "sample_stats": sample_stats}
    return xr.DataTree.from_dict(
        {
            group: xr.Dataset(variables, _coordinates(samples), {"inference_library": "batlab"})  # type: ignore[arg-type]
            for group, variables in groups.items()
            if variables or group == "posterior"
        }
    )


def _coordinates(samples: Samples) -> dict[str, np.ndarray]:
    return {name: np.arange(size) for name, size in zip(DIMENSIONS, samples.arrays.value.shape)}
