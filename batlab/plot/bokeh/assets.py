"""The files of BokehJS, for the kernel and the Jupyter server to send to the browser."""

from importlib.util import find_spec
from pathlib import Path

BUNDLES = ("bokeh", "bokeh-gl", "bokeh-widgets", "bokeh-tables", "bokeh-mathjax")
# The server extension sets this for its kernels, to the version of the BokehJS that it serves.
SERVED_BOKEH = "BATLAB_SERVED_BOKEH"


def bokeh_folder() -> Path:
    """Where the installed Bokeh keeps BokehJS, found without the cost of importing it."""
    spec = find_spec("bokeh")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "server" / "static" / "js"
