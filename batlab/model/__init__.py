"""Distributions, priors and posteriors, and the Target that they become for the algorithms."""

from batlab.model.binding import bind
from batlab.model.distributions.base import Distribution
from batlab.model.distributions.bounded import Beta, LogUniform, Periodic, Uniform
from batlab.model.distributions.discrete import Bernoulli, Binomial, NegativeBinomial, Poisson
from batlab.model.distributions.histogram import Histogram
from batlab.model.distributions.location_scale import Cauchy, LogNormal, Normal, StudentT
from batlab.model.distributions.mixture import Mixture
from batlab.model.distributions.multivariate import Dirichlet, MvNormal
from batlab.model.distributions.positive import Exponential, Gamma, HalfCauchy, HalfNormal
from batlab.model.distributions.truncated import Truncated
from batlab.model.fitting import fit_distribution
from batlab.model.names import check_name
from batlab.model.posterior import Posterior
from batlab.model.prior import Prior
from batlab.model.target import Target

__all__ = [
    "Bernoulli", "Beta", "Binomial", "Cauchy", "Dirichlet", "Distribution", "Exponential", "Gamma",
    "HalfCauchy", "HalfNormal", "Histogram", "LogNormal", "LogUniform", "Mixture", "MvNormal",
    "NegativeBinomial", "Normal", "Periodic", "Poisson", "Posterior", "Prior", "StudentT", "Target",
    "Truncated", "Uniform", "bind", "check_name", "fit_distribution",
]  # fmt: skip
