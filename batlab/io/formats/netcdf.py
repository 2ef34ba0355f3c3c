"""NetCDF-4 in ArviZ's layout: the native format, and the files of ArviZ, PyMC and NumPyro."""

import math
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import h5py
import numpy as np

from batlab.errors import FileFormatError
from batlab.io.assembly import foreign_samples, require_memory
from batlab.io.hdf5 import attribute, is_numeric, new_hdf5, set_attributes, store, stored_record
from batlab.io.record import Record, edited, record_attributes, recorded_layout, restore
from batlab.model.layout import Entry, Layout
from batlab.results import Provenance, Samples
from batlab.results.naming import DIMENSIONS, axis_names, stored_entries

_WARMUP = "warmup_"
_DIMENSION_ID, _DIMENSION_IDS = "_Netcdf4Dimid", "_Netcdf4Coordinates"  # of a scale, and of a variable


def write(samples: Samples, path: Path) -> None:
    # With h5py, because the NetCDF library never lets go of a file that it failed to write.
    with new_hdf5(path, record_attributes(samples, embed_burn_in=False)) as file:
        ids = count()
        _write_groups(file, "", samples, ids)
        if samples.burn_in is not None:
            _write_groups(file, _WARMUP, samples.burn_in, ids)


def _write_groups(file: h5py.File, prefix: str, samples: Samples, ids: Iterator[int]) -> None:
    arrays, layout = samples.arrays, samples.layout
    posterior = file.create_group(f"{prefix}posterior", track_order=True)
    set_attributes(posterior, {"inference_library": "batlab"})
    for name, entry in stored_entries(layout).items():
        values = arrays.value[:, :, layout.slices[entry.name]].reshape(*arrays.value.shape[:2], *entry.shape)
        variable = _write_variable(posterior, name, axis_names(name, entry), values, ids)
        set_attributes(variable, {"long_name": entry.name, "role": entry.role})
    if present := arrays.sample_stats():
        sample_stats = file.create_group(f"{prefix}sample_stats", track_order=True)
        for name, array in present.items():
            _write_variable(sample_stats, name, [], array, ids)


def _write_variable(
    group: h5py.Group, name: str, axes: list[str], values: np.ndarray, ids: Iterator[int]
) -> h5py.Dataset:
    """A variable over chain, draw and `axes`. In HDF5, each dimension is a "scale" with its coordinates."""
    dimensions = (*DIMENSIONS, *axes)
    for dimension, size in zip(dimensions, values.shape):
        if dimension not in group:
            store(group, dimension, np.arange(size, dtype=np.int64)).make_scale(dimension)
            group[dimension].attrs[_DIMENSION_ID] = np.int32(next(ids))
    variable = store(group, name, values.astype(np.int8) if values.dtype == bool else values)
    for axis, dimension in zip(variable.dims, dimensions):
        axis.attach_scale(group[dimension])
    variable.attrs[_DIMENSION_IDS] = [group[dimension].attrs[_DIMENSION_ID] for dimension in dimensions]
    if values.dtype == bool:
        set_attributes(variable, {"dtype": "bool"})  # xarray's convention
    return variable


def recognises(group: h5py.Group) -> bool:
    return isinstance(group.get("posterior"), h5py.Group) or all(is_numeric(group.get(d)) for d in DIMENSIONS)


def read(group: h5py.Group, path: Path, thin: int) -> Samples:
    record = stored_record(group, path)
    if record and (own := _read_own(group, "", record, path, thin)):
        return own
    foreign = _read_foreign(group, path, thin)
    return edited(record, foreign) if record else foreign


def _read_own(file: h5py.Group, prefix: str, record: Record, path: Path, thin: int) -> Samples | None:
    """None if the file no longer has the variables that its record describes."""
    layout, shape = recorded_layout(record), (record["chains"], record["draws"])
    posterior = _variables(file.get(f"{prefix}posterior"))
    sample_stats = _variables(file.get(f"{prefix}sample_stats"))
    expected = {name: (*shape, *entry.shape) for name, entry in stored_entries(layout).items()}
    optional = {"lp": record["has_log_density"], "weight": record["has_weight"]}
    needed = [*record["statistics"], *(name for name, present in optional.items() if present)]
    if {name: v.shape for name, v in posterior.items()} != expected or not sample_stats.keys() >= set(needed):
        return None
    values = _values(layout, [posterior[name] for name in expected], shape, len(needed), path, thin)
    statistics = {name: _array(sample_stats[name], thin) for name in needed}
    burn_in = record["burn_in"] and _read_own(file, _WARMUP, record["burn_in"], path, thin)
    return restore(record, values, statistics.get("lp"), statistics.get("weight"), statistics, burn_in)


def _read_foreign(group: h5py.Group, path: Path, thin: int) -> Samples:
    posterior = group.get("posterior", group)
    variables = _variables(posterior)
    if not variables:
        raise FileFormatError(f"{path} is not a sample file: it has no numbers over chain and draw.")
    shapes = {name: [v.shape[axis] for axis in _axes(v)] for name, v in variables.items()}
    layout = Layout(tuple(Entry(name, tuple(shape[2:])) for name, shape in shapes.items()))
    shape = tuple(next(iter(shapes.values()))[:2])
    sample_stats = _variables(group.get("sample_stats"))
    values = _values(layout, list(variables.values()), shape, len(sample_stats), path, thin)
    arrays = {name: _array(variable, thin) for name, variable in sample_stats.items() if variable.ndim == 2}
    statistics = {name: array for name, array in arrays.items() if array.shape == values.shape[:2]}
    if (log_density := statistics.pop("lp", statistics.pop("logp", None))) is not None:
        statistics["log_density"] = log_density
    library = attribute(posterior, "inference_library")
    provenance = Provenance(metadata={"inference_library": library} if isinstance(library, str) else {})
    return foreign_samples(layout, values, statistics, provenance, path)


def _variables(group: h5py.Group | None) -> dict[str, h5py.Dataset]:
    """The numeric variables over chain and draw, in the order written."""
    return {name: node for name, node in (group or {}).items() if is_numeric(node) and _axes(node)}


def _axes(variable: h5py.Dataset) -> list[int]:
    """The variable's axes with chain and draw first; empty if it lacks these."""
    if variable.ndim < 2:
        return []
    scales = [variable.parent.get(name, variable.parent.parent.get(name)) for name in DIMENSIONS]
    if any(scale is None for scale in scales):
        return []
    # NetCDF's own numbers come first: HDF5 lists the scales in a heap, and never returns from a damaged one.
    own = np.ravel(variable.attrs.get(_DIMENSION_IDS, [])).tolist()
    wanted = [attribute(scale, _DIMENSION_ID) for scale in scales]
    if len(own) != variable.ndim or None in wanted:
        # Compared as objects, because HDF5 searches the whole file to find an axis's name.
        own, wanted = [axis[0].id if len(axis) else None for axis in variable.dims], [s.id for s in scales]
    if not all(dimension in own for dimension in wanted):
        return []
    first = [own.index(dimension) for dimension in wanted]
    return [*first, *(axis for axis in range(variable.ndim) if axis not in first)]


def _array(variable: h5py.Dataset, thin: int) -> np.ndarray:
    """A variable over (chain, draw, ...), with NetCDF's conventions for booleans, packing and gaps undone."""
    axes = _axes(variable)
    array = variable[(*[slice(None)] * axes[1], slice(None, None, thin))].transpose(axes)
    if attribute(variable, "dtype") == "bool":
        return array.astype(bool)
    if (fill := attribute(variable, "_FillValue")) is not None and (gaps := array == fill).any():
        array = np.where(gaps, np.nan, array)
    scale, offset = attribute(variable, "scale_factor"), attribute(variable, "add_offset")
    return array if scale is None and offset is None else array * (scale or 1.0) + (offset or 0.0)


def _values(
    layout: Layout, variables: list[h5py.Dataset], shape: tuple[int, ...], others: int, path: Path, thin: int
) -> np.ndarray:
    shape = (shape[0], math.ceil(shape[1] / thin))
    require_memory(math.prod(shape) * (sum(entry.size for entry in layout.entries) + others), path)
    values = np.empty((*shape, layout.size))
    for entry, variable in zip(layout.entries, variables):
        values[:, :, layout.slices[entry.name]] = _array(variable, thin).reshape(*shape, entry.size)
    return values
