"""Bayesian analysis of plain NumPy and SciPy likelihoods."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, because numba, SciPy, xarray and Bokeh each take long to import.
_EXPORTS = {
    "errors": "ConvergenceError ConvergenceWarning FileFormatError IntegrationError ModelError",
    "model": "Prior Posterior Uniform LogUniform Normal HalfNormal LogNormal Exponential Gamma Beta Cauchy "
    "HalfCauchy StudentT MvNormal Dirichlet Truncated Mixture Histogram Periodic Poisson Binomial Bernoulli "
    "NegativeBinomial",
    "results": "Samples Evidence BayesFactor Mode",
    "io": "load save",
    "sampling": "Run runs MetropolisHastings NUTS HMC ParallelTempering IID Sobol Grid PriorImportance "
    "Resample Nested GelmanRubin BrooksGelman",
    "evidence": "AHMI BridgeSampling Vegas Cubature QuasiMonteCarlo",
    "modes": "NelderMead LBFGS BestDraw",
    "api": "sample start resume integrate bayes_factor find_mode default",
    "plot": "report",
    "widgets": "Dashboard explore",
    "validation": "calibrate",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = ["plot", *_HOMES]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("batlab.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'batlab' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"batlab.{_HOMES[name]}"), name)
    return value


def _display_hook(name: str) -> Any:
    """A Run shows itself in a notebook through these functions, so that sampling imports no widget."""
    return getattr(import_module("batlab.widgets"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
