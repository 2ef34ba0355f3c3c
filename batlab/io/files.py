"""Saving by suffix and loading by content."""

import os
from importlib import import_module
from pathlib import Path

from batlab.errors import FileFormatError
from batlab.io.assembly import selected
from batlab.io.atomic import replacing
from batlab.io.checkpoint.log import is_checkpoint
from batlab.results import Samples

_WRITERS = {".nc": "netcdf", ".h5": "bat_hdf5", ".hdf5": "bat_hdf5", ".csv": "csv_file"}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    b"PK\x03\x04": "a zip archive, such as a workbook or an .npz file. Export the draws as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Export the draws as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\x93NUMPY": "a NumPy array. Use Samples.from_arrays(np.load(path))",
    b"CDF\x01": "classic NetCDF, which cannot hold ArviZ's groups. Save it as NetCDF-4",
    b"CDF\x02": "classic NetCDF, which cannot hold ArviZ's groups. Save it as NetCDF-4",
}


def save(samples: Samples, path: str | os.PathLike[str]) -> None:
    """Write everything in `samples` but their target to a file.

    An existing file is replaced only once the new one is whole.

    Parameters
    ----------
    samples : Samples
    path : path
        Its suffix picks the format: ``.nc`` (NetCDF, which ArviZ opens), ``.h5`` or ``.hdf5`` (BAT.jl's
        layout) or ``.csv``.
    """
    if not isinstance(samples, Samples):
        hint = " For a Run, pass run.result() or run.snapshot()." if hasattr(samples, "snapshot") else ""
        raise TypeError(f"save(samples, path) takes Samples first, not {type(samples).__name__}.{hint}")
    path = Path(path).expanduser()
    writer = import_module(f"batlab.io.{writer_for(path)}")
    with replacing(path) as temporary:
        writer.write(samples, temporary)


def writer_for(path: Path) -> str:
    """The module that writes files with this suffix."""
    if path.suffix.lower() not in _WRITERS:
        raise FileFormatError(
            f"Cannot tell the format from the name {path}. End it in {', '.join(_WRITERS)}."
        )
    return _WRITERS[path.suffix.lower()]


def load(
    path: str | os.PathLike[str],
    *,
    discard: int = 0,
    thin: int = 1,
    group: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Samples:
    """Read samples that BATLab, BAT.jl, ArviZ, PyMC, NumPyro, emcee or Stan wrote, or a table of draws.

    Parameters
    ----------
    path : path
        A NetCDF, HDF5 or CSV file, or a checkpoint.
    discard : int
        The number of draws to leave out at the start of each chain.
    thin : int
        Keep one draw in this many. A NetCDF or HDF5 file too large for memory can be read this way.
    group : str, optional
        Where the samples are, in an HDF5 file that holds several sets.
    encoding : str, optional
        The code page of a CSV file that is neither Unicode nor Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark of a CSV file that leaves it in doubt.

    Raises
    ------
    FileFormatError
        If the file is empty, truncated, damaged, ambiguous, foreign or from a newer BATLab.
    MemoryError
        If its draws cannot fit in memory.
    """
    for name, value, least in (("discard", discard, 0), ("thin", thin, 1)):
        if not hasattr(value, "__index__") or value < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
    path, skipped = Path(path).expanduser(), -(-discard // thin)
    if is_checkpoint(path):
        from batlab.io.checkpoint import load_checkpoint

        return selected(load_checkpoint(path), skipped * thin, thin)
    if _is_hdf5(path):
        from batlab.io import container

        return selected(container.read(path, thin, group), skipped, 1)
    from batlab.io import csv_file

    return selected(csv_file.read(path, encoding, decimal), skipped * thin, thin)


def _is_hdf5(path: Path) -> bool:
    """True for HDF5, which NetCDF-4 is too, and False for what may be text; anything else is refused."""
    with path.open("rb") as file:
        opening = file.read(4096 + len(_HDF5))
    if not opening:
        raise FileFormatError(f"{path} is empty. Its writing may have been cut short: save or copy it again.")
    if any(opening.startswith(_HDF5, start) for start in (0, 512, 1024, 2048, 4096)):
        return True
    if _HDF5.startswith(opening):
        raise FileFormatError(f"{path} is truncated: only {len(opening)} bytes are there. Copy it again.")
    for magic, description in _FOREIGN.items():
        if opening.startswith(magic):
            raise FileFormatError(f"{path} is not a sample file: it is {description}.")
    if _WRITERS.get(path.suffix.lower(), "csv_file") != "csv_file":
        raise FileFormatError(f"{path} is not a NetCDF or HDF5 file. If it is a table, end its name in .csv.")
    return False
