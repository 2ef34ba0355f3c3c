"""Samples as a summary, and as xarray and pandas objects."""
