"""NetCDF-4 in ArviZ's layout: the native format, and the files of ArviZ, PyMC and NumPyro."""

import errno
import math
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from batlab.errors import FileFormatError
from batlab.io.assembly import foreign_samples, require_memory
from batlab.io.hdf5 import LIBRARY_LOCK, attribute, is_numeric, stored_record
from batlab.io.record import Record, edited, record_attributes, recorded_layout, restore
from batlab.model.layout import Entry, Layout
from batlab.results import Provenance, Samples
from batlab.results.naming import DIMENSIONS, axis_names, stored_entries

_WARMUP = "warmup_"


def write(samples: Samples, path: Path) -> None:
    import netCDF4

    attributes = record_attributes(samples, embed_burn_in=False)
    try:
        with LIBRARY_LOCK, netCDF4.Dataset(path, "w") as file:
            file.setncatts(attributes)
            # All is defined before any is filled: each switch between the two costs a pass over the file.
            pending = list(_define_groups(file, "", samples))
            if samples.burn_in is not None:
                pending += _define_groups(file, _WARMUP, samples.burn_in)
            for variable, values in pending:
                if values.size:
                    variable[...] = values.reshape(variable.shape)
    except (RuntimeError, PermissionError) as error:  # the library does not pass on why a write failed
        full = shutil.disk_usage(path.parent).free < max(samples.arrays.value.nbytes, 1 << 20)
        reason = "the disk is full" if full else f"the disk or a quota may be full ({error})"
        raise OSError(errno.ENOSPC if full else errno.EIO, reason) from error


def _define_groups(file: Any, prefix: str, samples: Samples) -> Iterator[tuple[Any, np.ndarray]]:
    """Each new variable, with the values that belong in it."""
    arrays, layout = samples.arrays, samples.layout
    posterior = file.createGroup(f"{prefix}posterior")
    posterior.inference_library = "batlab"
    yield from _define_axes(posterior, DIMENSIONS, arrays.value.shape)
    for name, entry in stored_entries(layout).items():
        axes = axis_names(name, entry)
        yield from _define_axes(posterior, axes, entry.shape)
        variable = _define_variable(posterior, name, axes, arrays.value.dtype)
        variable.setncatts({"long_name": entry.name, "role": entry.role})
        yield variable, arrays.value[:, :, layout.slices[entry.name]]
    if present := arrays.sample_stats():
        sample_stats = file.createGroup(f"{prefix}sample_stats")
        yield from _define_axes(sample_stats, DIMENSIONS, arrays.value.shape)
        for name, array in present.items():
            yield _define_variable(sample_stats, name, [], array.dtype), array


def _define_axes(group: Any, names: Sequence[str], sizes: Sequence[int]) -> Iterator[tuple[Any, np.ndarray]]:
    for name, size in zip(names, sizes):
        group.createDimension(name, size)
        yield group.createVariable(name, "i8", (name,)), np.arange(size)


def _define_variable(group: Any, name: str, axes: list[str], dtype: np.dtype) -> Any:
    stored = np.dtype("int8" if dtype.kind == "b" else dtype.name)
    variable = group.createVariable(name, stored, (*DIMENSIONS, *axes), fill_value=False, fletcher32=True)
    variable.set_auto_maskandscale(False)
    if dtype.kind == "b":
        variable.setncattr("dtype", "bool")  # xarray's convention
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
    needed = [*record["statistics"], *["lp"] * record["has_log_density"], *["weight"] * record["has_weight"]]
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
    # Compared as objects, because HDF5 searches the whole file to find an axis's name.
    scales = [axis[0].id if len(axis) else None for axis in variable.dims]
    wanted = [variable.parent.get(name, variable.parent.parent.get(name)) for name in DIMENSIONS]
    if not all(scale is not None and scale.id in scales for scale in wanted):
        return []
    first = [scales.index(scale.id) for scale in wanted]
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
