"""The files that the browser needs: ours, and the installed Bokeh's."""

from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).with_name("static")
BUNDLES = ("bokeh", "bokeh-gl", "bokeh-widgets", "bokeh-tables", "bokeh-mathjax")
# The server extension sets this for its kernels, to the version of the BokehJS that it serves.
SERVED_BOKEH = "BATLAB_SERVED_BOKEH"


def bokeh_folder() -> Path:
    """Where the installed Bokeh keeps BokehJS, found without the cost of importing it."""
    spec = find_spec("bokeh")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "server" / "static" / "js"


def style_sheet() -> str:
    """The look of every panel, live or saved."""
    return (STATIC / "style.css").read_text(encoding="utf-8")
