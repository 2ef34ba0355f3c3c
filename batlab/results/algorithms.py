"""The names of algorithms, for results and their files."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class RecordedAlgorithm:
    """An algorithm that a file names and that this BATLab cannot rebuild."""

    name: str
    settings: dict[str, Any]


def algorithm_name(algorithm: Any) -> str:
    """What to call an algorithm in a sentence."""
    if isinstance(algorithm, RecordedAlgorithm):
        return algorithm.name
    return algorithm if isinstance(algorithm, str) else type(algorithm).__name__
