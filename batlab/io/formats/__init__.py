"""The file formats: a module each, imported when needed. `load` asks them in the order of FORMATS.

A format on top of HDF5 has ``recognises(group)`` and ``read(group, path, thin)``. Any other has
``recognises(file)`` and ``read(file)``, which take an InputFile. One with suffixes also has
``write(samples, path)``.
"""

from importlib import import_module
from types import ModuleType
from typing import NamedTuple


class FileFormat(NamedTuple):
    name: str  # of its module in this folder
    hdf5: bool = False
    suffixes: tuple[str, ...] = ()  # for which `save` writes it

    @property
    def module(self) -> ModuleType:
        return import_module(f"{__name__}.{self.name}")


FORMATS = (
    FileFormat("checkpoint"),
    FileFormat("bat_hdf5", hdf5=True, suffixes=(".h5", ".hdf5")),
    FileFormat("emcee_hdf5", hdf5=True),
    FileFormat("netcdf", hdf5=True, suffixes=(".nc",)),
    FileFormat("csv_file", suffixes=(".csv",)),  # last, because it takes any text
)
