from .defaults import default
from .integration import bayes_factor, integrate
from .optimisation import find_mode
from .sampling import resume, sample, start

__all__ = ["bayes_factor", "default", "find_mode", "integrate", "resume", "sample", "start"]
