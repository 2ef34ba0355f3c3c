"""The functions that users call, and the only place that picks default algorithms."""

import lazy_loader

# Loaded on first use, so that a first `sample` does not wait for the integrators and optimisers.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
