"""Samplers, and the Run that drives them."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that sampling a prior does not wait for the MCMC kernels.
_EXPORTS = {
    "run": "Run",
    "registry": "runs",
    "mcmc": "MetropolisHastings NUTS HMC ParallelTempering GelmanRubin BrooksGelman",
    "iid": "IID",
    "sobol": "Sobol",
    "grid": "Grid",
    "importance": "PriorImportance",
    "resample": "Resample",
    "nested": "Nested",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
