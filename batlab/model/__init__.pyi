from .binding import bind as bind
from .distributions.bounded import Uniform as Uniform
from .distributions.fitted.fitting import fit_distribution as fit_distribution
from .distributions.location_scale import LogNormal as LogNormal
from .distributions.location_scale import Normal as Normal
from .distributions.positive import HalfNormal as HalfNormal
from .posterior import Posterior as Posterior
from .prior import Prior as Prior
