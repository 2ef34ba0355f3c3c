"""What the formats on top of HDF5 share."""

import json
import threading
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from batlab.io.record import RECORD_KEY, VERSION_KEY, Record, check_version

# Neither NetCDF nor HDF5 is thread-safe, and the two packages may share one HDF5 library.
LIBRARY_LOCK = threading.RLock()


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
