"""A file to be loaded, and what its first bytes say about it."""

from pathlib import Path

from batlab.errors import FileFormatError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_STARTS = (0, 512, 1024, 2048, 4096)
_FOREIGN = {
    b"PK\x03\x04": "a zip archive, such as a workbook or an .npz file. Export the draws as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Export the draws as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"\x93NUMPY": "a NumPy array. Use Samples.from_arrays(np.load(path))",
    b"CDF\x01": "classic NetCDF, which cannot hold ArviZ's groups. Save it as NetCDF-4",
    b"CDF\x02": "classic NetCDF, which cannot hold ArviZ's groups. Save it as NetCDF-4",
}


class InputFile:
    """A path with the options of `load` for text, and the file's first 4 kB as `opening`."""

    def __init__(self, path: Path, encoding: str | None = None, decimal: str | None = None) -> None:
        self.path, self.encoding, self.decimal = path, encoding, decimal
        with path.open("rb") as file:
            self.opening = file.read(_HDF5_STARTS[-1] + len(_HDF5))
        if not self.opening:
            raise FileFormatError(
                f"{path} is empty. Its writing may have been cut short: save or copy it again."
            )
        self.is_hdf5 = any(self.opening.startswith(_HDF5, start) for start in _HDF5_STARTS)  # NetCDF-4 is too

    def refuse_unless_text(self) -> None:
        """Raise if the first bytes or the name show that this is no text file."""
        path, opening = self.path, self.opening
        if _HDF5.startswith(opening):
            raise FileFormatError(f"{path} is truncated: only {len(opening)} bytes are there. Copy it again.")
        for magic, description in _FOREIGN.items():
            if opening.startswith(magic):
                raise FileFormatError(f"{path} is not a sample file: it is {description}.")
        if path.suffix.lower() in (".nc", ".h5", ".hdf5"):
            raise FileFormatError(
                f"{path} is not a NetCDF or HDF5 file. If it is a table, end its name in .csv."
            )
