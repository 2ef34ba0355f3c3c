"""Distributions, priors and posteriors, and the Target that they become for the algorithms."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from batlab.model.binding import bind as bind
    from batlab.model.posterior import Posterior as Posterior
    from batlab.model.prior import Prior as Prior
    from batlab.model.target import Target as Target

# Loaded on first use, so that reading a file, which needs only the layout, does not load the compiler.
_EXPORTS = {
    "binding": "bind",
    "distributions.base": "Distribution",
    "distributions.bounded": "Beta LogUniform Periodic Uniform",
    "distributions.discrete": "Bernoulli Binomial NegativeBinomial Poisson",
    "distributions.histogram": "Histogram",
    "distributions.location_scale": "Cauchy LogNormal Normal StudentT",
    "distributions.mixture": "Mixture",
    "distributions.multivariate": "Dirichlet MvNormal",
    "distributions.positive": "Exponential Gamma HalfCauchy HalfNormal",
    "distributions.truncated": "Truncated",
    "fitting": "fit_distribution",
    "names": "check_name",
    "posterior": "Posterior",
    "prior": "Prior",
    "target": "Target",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
