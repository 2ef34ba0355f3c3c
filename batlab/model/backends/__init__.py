"""Three ways to turn a prior and a likelihood into C functions (traced, numba, python), and their checks."""
