"""The functions that users call, and the only place that picks default algorithms."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that a first `sample` does not wait for the integrators and optimisers.
_HOMES = {
    "sample": "sampling",
    "start": "sampling",
    "resume": "sampling",
    "integrate": "integration",
    "bayes_factor": "integration",
    "find_mode": "optimisation",
    "default": "defaults",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
