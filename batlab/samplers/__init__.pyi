from .grid import Grid
from .iid import IID
from .importance import PriorImportance
from .mcmc import HMC, NUTS, BrooksGelman, GelmanRubin, MetropolisHastings, ParallelTempering
from .nested import Nested
from .resample import Resample
from .sobol import Sobol

__all__ = [
    "HMC",
    "IID",
    "NUTS",
    "BrooksGelman",
    "GelmanRubin",
    "Grid",
    "MetropolisHastings",
    "Nested",
    "ParallelTempering",
    "PriorImportance",
    "Resample",
    "Sobol",
]
