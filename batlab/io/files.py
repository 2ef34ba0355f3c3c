"""Saving by suffix and loading by content."""

import os
from pathlib import Path

import numpy as np

from batlab.errors import FileFormatError
from batlab.io.atomic import replacing
from batlab.io.formats import FORMATS, FileFormat
from batlab.io.input_file import InputFile
from batlab.io.interrupts import interruptible
from batlab.results.samples import Samples
from batlab.settings import one_of, whole_number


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
    writer = writer_for(path)
    with replacing(path) as temporary:
        writer.module.write(samples, temporary)


def writer_for(path: Path) -> FileFormat:
    """The format that `save` writes for this suffix."""
    writers = {suffix: kind for kind in FORMATS for suffix in kind.suffixes}
    if path.suffix.lower() not in writers:
        native_first = ", ".join(dict.fromkeys([".nc", *writers]))
        raise FileFormatError(f"Cannot tell the format from the name {path}. End it in {native_first}.")
    return writers[path.suffix.lower()]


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
    discard, thin = whole_number("discard", discard, 0), whole_number("thin", thin)
    decimal = None if decimal is None else one_of("decimal", decimal, (".", ","))
    file, skipped = InputFile(Path(path).expanduser(), encoding, decimal), -(-discard // thin)
    readers = (kind.module for kind in FORMATS if kind.hdf5 == file.is_hdf5)
    with interruptible():
        if file.is_hdf5:
            from batlab.io.hdf5 import read_hdf5

            samples, start, step = read_hdf5(file.path, list(readers), thin, group), skipped, 1
        else:
            reader = next(reader for reader in readers if reader.recognises(file))
            samples, start, step = reader.read(file), skipped * thin, thin
    return samples if (start, step) == (0, 1) else samples.take(np.s_[:, start::step], copy=True)
