"""Distributions, priors and posteriors, and the Target that they become for the algorithms."""

import lazy_loader

# Loaded on first use, so that reading a file, which needs only the layout, does not load the compiler.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
