"""Calling compiled functions, from Python and from numba."""
