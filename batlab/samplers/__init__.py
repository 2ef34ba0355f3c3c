"""Samplers, and the Run that drives them."""

import lazy_loader

# Loaded on first use, so that sampling a prior does not wait for the MCMC kernels.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
