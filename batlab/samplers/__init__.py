"""Samplers: Markov chains, independent points and nested sampling, behind one interface."""

from typing import Any

import batlab


def __getattr__(name: str) -> Any:
    return getattr(batlab, name if name[0].isupper() else "no such name")
