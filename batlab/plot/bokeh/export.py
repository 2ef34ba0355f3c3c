"""Figures as files for a paper."""

import importlib.util
import subprocess
import sys
import tempfile
from os import PathLike
from pathlib import Path
from typing import Any

from bokeh.models import Plot

from batlab.errors import missing_extra
from batlab.io.atomic import replacing
from batlab.plot.bokeh.page import html_page

_SUFFIXES = (".png", ".svg", ".html")


def save(figure: Any, path: str | PathLike[str], *, scale: float = 3.0) -> Path:
    """Write a figure as PNG, SVG or HTML, by the suffix of `path`.

    PNG and SVG have dark ink, and a browser draws them: they need the ``playwright`` package, and Chromium,
    Chrome or Edge (``playwright install chromium`` fetches one). HTML needs nothing, and stays interactive.

    Parameters
    ----------
    figure
        Any Bokeh figure or layout.
    path
        The file to write. It is replaced only once the picture is complete.
    scale
        Pixels of a PNG per pixel on screen. 3 prints at about 300 dots per inch.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise ValueError(f"Cannot save a figure as {path.name!r}: end the name in .png, .svg or .html.")
    if not isinstance(figure, Plot) and not hasattr(figure, "children"):
        raise TypeError(f"plot.save takes a figure, not {type(figure).__name__}. batlab.save writes samples.")
    if not 0 < scale <= 10:
        raise ValueError(f"scale must be above 0 and at most 10, not {scale!r}.")
    with replacing(path) as temporary:
        if suffix == ".html":
            temporary.write_text(html_page(path.stem, [figure]), encoding="utf-8")
        else:
            temporary.write_bytes(
                _draw(_page(figure, "svg" if suffix == ".svg" else "canvas"), suffix, scale)
            )
    return path


def _page(figure: Any, backend: str) -> str:
    backends = {plot: plot.output_backend for plot in figure.select({"type": Plot})}
    try:
        for plot in backends:
            plot.output_backend = backend
        return html_page("", [figure])
    finally:
        for plot, original in backends.items():
            plot.output_backend = original


def _draw(page: str, suffix: str, scale: float) -> bytes:
    if importlib.util.find_spec("playwright") is None:
        raise missing_extra("Saving a figure as PNG or SVG", "playwright", "export")
    with tempfile.TemporaryDirectory() as folder:
        source, picture = Path(folder, "page.html"), Path(folder, "picture" + suffix)
        source.write_text(page, encoding="utf-8")
        # In a process of its own, because Playwright cannot share a notebook's event loop.
        script = Path(__file__).with_name("screenshot.py")
        command = [sys.executable, "-P", str(script), str(source), str(picture), str(scale)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
        if done.returncode:
            raise RuntimeError(f"The figure was not saved. {done.stderr.strip()}")
        return picture.read_bytes()
