"""Rules for SciPy, in a file for each of its subpackages."""
