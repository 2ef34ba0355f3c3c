"""Bayesian analysis of plain NumPy and SciPy likelihoods."""

from importlib import import_module as _import_module

import lazy_loader

__version__ = "0.1.0"

# Names load on first use, because numba, SciPy, xarray and Bokeh each take long to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _display_hook(name: str) -> object:
    """A Run shows itself in a notebook through these functions, so that sampling imports no widget."""
    return getattr(_import_module("batlab.widgets"), name)
