"""A run's checkpoint, read as the Samples that it holds so far."""

import math

import numpy as np

from batlab.io.assembly import require_memory
from batlab.io.checkpoint.log import MAGIC
from batlab.io.checkpoint.reading import Checkpoint, samples_from_buffers
from batlab.io.encoding import numeric_type, recorded_shape
from batlab.io.input_file import InputFile
from batlab.io.record import damage_reported
from batlab.results import Provenance, Samples


def recognises(file: InputFile) -> bool:
    return file.opening.startswith(MAGIC)


def read(file: InputFile) -> Samples:
    """The draws that every chain had finished at the last save."""
    held = Checkpoint(file.path)
    with damage_reported(held.path):
        shape = (len(held.counts), min(held.snapshot["draws"], *held.counts))
        kinds = held.snapshot["buffers"]
        numbers = math.prod(shape) * sum(math.prod(tail) for _, tail in kinds.values())
        require_memory(numbers, held.path, "Open it on a larger machine, or sample again with thin=.")
        buffers = {
            name: np.empty(recorded_shape([*shape, *tail]), numeric_type(code))
            for name, (code, tail) in kinds.items()
        }
        held.read_draws(buffers)
        known = {"algorithm": held.algorithm, "seed": held.run["options"]["seed"], "exact_density": True}
        provenance = Provenance.from_plain(held.snapshot["provenance"] | known)
        return samples_from_buffers(held.layout, buffers, provenance)
