"""Distributions, each written once in NumPy that runs on numbers and on symbolic arrays."""
