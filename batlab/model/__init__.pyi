from .binding import bind
from .distributions.base import Distribution
from .distributions.bounded import Beta, LogUniform, Periodic, Uniform
from .distributions.discrete import Bernoulli, Binomial, NegativeBinomial, Poisson
from .distributions.histogram import Histogram
from .distributions.location_scale import Cauchy, LogNormal, Normal, StudentT
from .distributions.mixture import Mixture
from .distributions.multivariate import Dirichlet, MvNormal
from .distributions.positive import Exponential, Gamma, HalfCauchy, HalfNormal
from .distributions.truncated import Truncated
from .fitting import fit_distribution
from .names import check_name
from .posterior import Posterior
from .prior import Prior
from .target import Target

__all__ = [
    "Bernoulli",
    "Beta",
    "Binomial",
    "Cauchy",
    "Dirichlet",
    "Distribution",
    "Exponential",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "Histogram",
    "LogNormal",
    "LogUniform",
    "Mixture",
    "MvNormal",
    "NegativeBinomial",
    "Normal",
    "Periodic",
    "Poisson",
    "Posterior",
    "Prior",
    "StudentT",
    "Target",
    "Truncated",
    "Uniform",
    "bind",
    "check_name",
    "fit_distribution",
]
