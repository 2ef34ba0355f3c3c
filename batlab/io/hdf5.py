"""Opening an HDF5 file, which a NetCDF-4 file also is, and what the formats on top of it share."""

import json
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

import h5py
import numpy as np

from batlab.errors import FileFormatError
from batlab.io.record import RECORD_KEY, VERSION_KEY, Record, check_version, damage_reported
from batlab.results.samples import Samples

# Neither NetCDF nor HDF5 is thread-safe, and the two packages may share one HDF5 library.
LIBRARY_LOCK = threading.RLock()


def read_hdf5(path: Path, readers: list[ModuleType], thin: int, group: str | None) -> Samples:
    """The samples in `group`, or the only ones in the file, by the first of `readers` to recognise them."""
    # Through a Python file, HDF5 takes no lock and shares nothing with other readers in this process.
    with LIBRARY_LOCK, path.open("rb") as stream, damage_reported(path), h5py.File(stream, "r") as file:
        if group is not None and not isinstance(file.get(group), h5py.Group):
            raise FileFormatError(f"{path} has no group {group!r}. At its top are: {', '.join(file)}.")
        stored_record(file, path)  # a newer version may have any layout
        found = _search(file[group or "/"], readers, set())
        if not found:
            raise FileFormatError(
                f"{path} is not a sample file of BATLab, BAT.jl, ArviZ or emcee: "
                f"it holds {', '.join(list(file)[:8]) or 'nothing'}."
            )
        if len(found) > 1:
            names = ", ".join(place.name for place, _ in found)
            raise FileFormatError(f"{path} holds several sets of samples: {names}. Choose one with group=.")
        place, reader = found[0]
        return reader.read(place, path, thin)


def _search(group: h5py.Group, readers: list[ModuleType], seen: set) -> list[tuple[h5py.Group, ModuleType]]:
    seen.add(group)
    for reader in readers:
        if reader.recognises(group):
            return [(group, reader)]
    children = (child for child in group.values() if isinstance(child, h5py.Group) and child not in seen)
    return [found for child in children for found in _search(child, readers, seen)]


def attribute(node: h5py.HLObject, name: str) -> Any:
    """A scalar or text attribute, however it was stored; None if absent."""
    value = node.attrs.get(name)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def stored_record(group: h5py.Group, path: Path) -> Record | None:
    """The record, if BATLab wrote this group."""
    if VERSION_KEY not in group.attrs:
        return None
    check_version(attribute(group, VERSION_KEY), path)
    return json.loads(attribute(group, RECORD_KEY))


def is_numeric(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.dtype.kind in "biuf"
