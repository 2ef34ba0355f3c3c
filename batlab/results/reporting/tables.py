"""Samples as xarray and pandas objects."""

import numpy as np
import pandas as pd
import xarray as xr

from batlab.model.layout import Entry, Layout
from batlab.results.arrays import Arrays
from batlab.results.naming import DIMENSIONS, axis_names, stored_entries, unused_name


def entry_array(name: str, entry: Entry, columns: np.ndarray) -> xr.DataArray:
    """The (chain, draw, column) values of one entry in its own shape, with ArviZ's names for the axes."""
    dims, values = (*DIMENSIONS, *axis_names(name, entry)), columns.reshape(*columns.shape[:2], *entry.shape)
    # The ordinary path imports dask.array wherever it is installed, which takes longer than many runs.
    return xr.DataArray(xr.Variable(dims, values, fastpath=True), {}, name=name, indexes={}, fastpath=True)


def per_draw(arrays: Arrays) -> dict[str, np.ndarray]:
    """The log-density (NaN if unknown), the weight and the statistics, each over (chain, draw)."""
    shape = arrays.value.shape[:2]
    return {
        "log_density": np.broadcast_to(np.nan, shape) if arrays.log_density is None else arrays.log_density,
        "weight": np.broadcast_to(1.0, shape) if arrays.weight is None else arrays.weight,
        **arrays.statistics,
    }


def dataset(layout: Layout, arrays: Arrays) -> xr.Dataset:
    variables = {name: (DIMENSIONS, array) for name, array in per_draw(arrays).items()}
    return xr.Dataset(
        {"value": ((*DIMENSIONS, "parameter"), arrays.value), **variables},
        {**_coordinates(arrays), "parameter": list(layout.names)},
    )


def dataframe(layout: Layout, arrays: Arrays, columns: list[int]) -> pd.DataFrame:
    chains, draws, _ = arrays.value.shape
    index = pd.MultiIndex.from_product([range(chains), range(draws)], names=DIMENSIONS)
    values = arrays.value.take(columns, axis=2).reshape(chains * draws, len(columns))
    taken = set(layout.names)
    extras = {unused_name(name, taken): array.ravel() for name, array in per_draw(arrays).items()}
    frames = [pd.DataFrame(values, index, [layout.names[c] for c in columns]), pd.DataFrame(extras, index)]
    return pd.concat(frames, axis=1)


def datatree(layout: Layout, arrays: Arrays) -> xr.DataTree:
    """ArviZ's groups."""
    posterior = {
        name: entry_array(name, entry, arrays.value[:, :, layout.slices[entry.name]])
        for name, entry in stored_entries(layout).items()
    }
    groups = {"posterior": posterior}
    for group, variables in {"sample_stats": arrays.sample_stats(), **arrays.groups}.items():
        groups[group] = {
            name: entry_array(name, Entry(name, array.shape[2:]), array) for name, array in variables.items()
        }
    return xr.DataTree.from_dict(
        {
            group: xr.Dataset(variables, _coordinates(arrays), {"inference_library": "batlab"})
            for group, variables in groups.items()
            if variables or group == "posterior"
        }
    )


def _coordinates(arrays: Arrays) -> dict[str, np.ndarray]:
    return {name: np.arange(size) for name, size in zip(DIMENSIONS, arrays.value.shape)}
