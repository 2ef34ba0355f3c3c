"""Opens an HDF5 file, which a NetCDF-4 file also is, and finds out whose layout is in it."""

from collections.abc import Callable
from pathlib import Path

import h5py

from batlab.errors import FileFormatError
from batlab.io import bat_hdf5, emcee_hdf5, netcdf
from batlab.io.hdf5 import LIBRARY_LOCK, stored_record
from batlab.io.record import damage_reported
from batlab.results import Samples

_Reader = Callable[[h5py.Group, Path, int], Samples]
_LAYOUTS = (bat_hdf5, emcee_hdf5, netcdf)


def read(path: Path, thin: int, group: str | None) -> Samples:
    """The samples in `group`, or the only ones in the file."""
    # Through a Python file, HDF5 takes no lock and shares nothing with other readers in this process.
    with LIBRARY_LOCK, path.open("rb") as stream, damage_reported(path), h5py.File(stream, "r") as file:
        if group is not None and not isinstance(file.get(group), h5py.Group):
            raise FileFormatError(f"{path} has no group {group!r}. At its top are: {', '.join(file)}.")
        stored_record(file, path)  # a newer version may have any layout
        found = _search(file[group or "/"], set())
        if not found:
            raise FileFormatError(
                f"{path} is not a sample file of BATLab, BAT.jl, ArviZ or emcee: "
                f"it holds {', '.join(list(file)[:8]) or 'nothing'}."
            )
        if len(found) > 1:
            names = ", ".join(place.name for place, _ in found)
            raise FileFormatError(f"{path} holds several sets of samples: {names}. Choose one with group=.")
        place, reader = found[0]
        return reader(place, path, thin)


def _search(group: h5py.Group, seen: set[h5py.Group]) -> list[tuple[h5py.Group, _Reader]]:
    seen.add(group)
    for layout in _LAYOUTS:
        if layout.recognises(group):
            return [(group, layout.read)]
    children = (child for child in group.values() if isinstance(child, h5py.Group) and child not in seen)
    return [found for child in children for found in _search(child, seen)]
