"""Rules for NumPy. Those for the functions of its main namespace are listed here, and load at once."""

from . import creation, indexing, linalg, numerics, ordering, products, reductions, shaping, spectral  # noqa: F401
