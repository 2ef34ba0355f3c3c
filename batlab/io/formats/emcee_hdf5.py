"""The files of emcee's HDF5 backend."""

import math
from pathlib import Path

import h5py
import numpy as np

from batlab.io.assembly import foreign_samples, require_memory
from batlab.io.hdf5 import is_numeric
from batlab.model.layout import Entry, Layout
from batlab.results import Provenance, Samples
from batlab.results.findings.files import emcee_walkers


def recognises(group: h5py.Group) -> bool:
    return is_numeric(group.get("chain")) and is_numeric(group.get("log_prob")) and "iteration" in group.attrs


def read(group: h5py.Group, path: Path, thin: int) -> Samples:
    reserved, walkers, dimension = group["chain"].shape
    finished = min(int(group.attrs["iteration"]), reserved)  # an interrupted run leaves rows of zeros
    require_memory(math.ceil(finished / thin) * walkers * (dimension + 1), path)
    values, log_density = (
        np.ascontiguousarray(group[name][:finished:thin].swapaxes(0, 1), float)
        for name in ("chain", "log_prob")
    )
    provenance = Provenance(findings=(emcee_walkers(),), metadata={"inference_library": "emcee"})
    layout = Layout((Entry("x", (dimension,)),))
    return foreign_samples(layout, values, {"log_density": log_density}, provenance, path)
