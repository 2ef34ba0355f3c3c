"""Reading and writing HDF5 files, which NetCDF-4 files also are: what the formats on top of it share."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import h5py
import numpy as np

from batlab.errors import FileFormatError
from batlab.io.interrupts import interruptible
from batlab.io.record import (
    CHECKSUM_KEY,
    RECORD_KEY,
    VERSION_KEY,
    Record,
    check_version,
    damage_reported,
    parse_record,
)
from batlab.results.samples import Samples


class _Output(io.FileIO):
    """A file that keeps its first error to itself, since HDF5 cannot close a file after a failed write."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        whole = left = memoryview(data).cast("B")
        with self._remembering():
            while left and self.error is None:
                left = left[super().write(left) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._remembering():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _remembering(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error.with_traceback(None)


@contextmanager
def new_hdf5(path: Path, attributes: Mapping[str, Any]) -> Iterator[h5py.File]:
    """A file to write, in the format of HDF5 1.10, the first with checksums on all of its structure."""
    with _Output(path, "w+") as output, interruptible(hold=True):
        try:
            with h5py.File(output, "w", libver=("v110", "v110"), track_order=True) as file:
                set_attributes(file, attributes)
                yield file
        finally:
            if output.error:
                raise output.error


def set_attributes(node: h5py.HLObject, attributes: Mapping[str, Any]) -> None:
    """ASCII text gets a fixed length. Other strings go to a heap, which has no checksum."""
    for name, value in attributes.items():
        node.attrs[name] = np.bytes_(value) if isinstance(value, str) and value.isascii() else value


def store(group: h5py.Group, name: str, values: np.ndarray) -> h5py.Dataset:
    """A dataset whose every chunk HDF5 itself checks, in whatever program reads it.

    Fletcher's checksum passes a chunk that has become all zeros. The frame of zlib, at the level that
    compresses nothing, does not.
    """
    checks = {"fletcher32": True, "compression": "gzip", "compression_opts": 0} if values.size else {}
    return group.create_dataset(name, data=values, track_order=True, **checks)


def read_hdf5(path: Path, readers: list[ModuleType], thin: int, group: str | None) -> Samples:
    """The samples in `group`, or the only ones in the file, by the first of `readers` to recognise them."""
    # Through a Python file, HDF5 takes no lock and shares nothing with other readers in this process.
    with path.open("rb") as stream, damage_reported(path), h5py.File(stream, "r") as file:
        file.visititems(lambda name, node: None)  # raises for a damaged object, which would seem absent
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
    return parse_record(attribute(group, RECORD_KEY).encode(), attribute(group, CHECKSUM_KEY))


def is_numeric(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.dtype.kind in "biuf"
