"""Rules for ``scipy.stats``."""

from .. import special  # noqa: F401  (the formulas call its functions)
from . import formulas, multivariate, univariate  # noqa: F401
