"""Bokeh figures of samples and priors. Each shows by itself in a notebook, and can be restyled or saved."""

import lazy_loader

# Names load on first use, so that `batlab.plot.data` and the Jupyter server do without Bokeh.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
