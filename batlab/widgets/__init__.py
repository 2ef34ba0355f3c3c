"""The live dashboard, the slider explorer, and the Python side of the JupyterLab extension."""

import lazy_loader

# Names load on first use: the Jupyter server imports this package, and needs neither numba nor Bokeh.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
