"""Sample files: NetCDF, BAT.jl's HDF5, CSV, and those of other programs."""

from batlab.io.files import load, save

__all__ = ["load", "save"]
