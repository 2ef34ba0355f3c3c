"""A run's checkpoint, read as the Samples that it holds so far."""

from batlab.io.checkpoint import load_checkpoint
from batlab.io.checkpoint.log import is_checkpoint
from batlab.io.input_file import InputFile
from batlab.results.samples import Samples


def recognises(file: InputFile) -> bool:
    return is_checkpoint(file.path)


def read(file: InputFile) -> Samples:
    return load_checkpoint(file.path)
