"""Bokeh figures in a notebook: offline, with no ``output_notebook()``, and a few kilobytes each."""

import json
import math
import os
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import traitlets
from anywidget import AnyWidget
from bokeh import __version__
from bokeh.embed.bundle import bundle_for_objs_and_resources
from bokeh.resources import Resources

from batlab.plot.bokeh.assets import BUNDLES, SERVED_BOKEH, bokeh_folder
from batlab.plot.bokeh.page import figure_json
from batlab.plot.bokeh.render import render
from batlab.plot.data.chart import Chart, ChartGrid, named_columns
from batlab.plot.data.colors import INK
from batlab.plot.kernel import has_browser, widget_view

FIGURE_TYPE = "application/vnd.batlab.figure+json"
_MOST_KEPT_FIGURES = 32

_sent_bundles: set[str] = set()
# Building a figure costs as much as a dozen updates, so the next run of the same model reuses it.
_empty_figures: dict[str, dict[str, Any]] = {}


def serialise(figure: Any) -> dict[str, Any]:
    """A Bokeh object as JSON, with the BokehJS bundles it needs and the colour that the theme replaces."""
    needed = bundle_for_objs_and_resources([figure], Resources(mode="server", minified=True)).js_files
    names = {PurePosixPath(str(address)).name.removesuffix(".min.js") for address in needed}
    # As text, because a saved notebook has its keys sorted, and BokehJS depends on their order.
    item = json.dumps(figure_json(figure), separators=(",", ":"))
    bundles = [name for name in BUNDLES if name in names]
    return {"item": item, "version": __version__, "bundles": bundles, "ink": INK}


def _plain(column: Any) -> Any:
    """A column as strict JSON has it, with None for what is not finite."""
    if isinstance(column, np.ndarray):
        column = column.tolist()
    if isinstance(column, list | tuple):
        return [_plain(item) for item in column]
    return None if isinstance(column, float) and not math.isfinite(column) else column


class FigureView(AnyWidget):
    """Shows a Bokeh figure, whose named data sources can then be replaced cheaply."""

    _esm = Path(__file__).with_name("view.js").read_text(encoding="utf-8")
    figure = traitlets.Any(None).tag(sync=True)
    sources = traitlets.Any({}).tag(sync=True)

    def __init__(self, **traits: Any) -> None:
        super().__init__(**traits)
        self._must_supply = has_browser() and os.environ.get(SERVED_BOKEH) != __version__
        self.on_msg(self._on_request)

    def show(self, figure: dict[str, Any] | None) -> None:
        """Draw what `serialise` made, in place of the present figure."""
        if figure is not None and self._must_supply:
            # Unasked, since the browser's request would have to wait for the running cell.
            for bundle in set(figure["bundles"]) - _sent_bundles:
                self._send_bundle(bundle)
        with self.hold_sync():
            self.figure, self.sources = figure, {}

    def draw(self, plot: Chart | ChartGrid) -> None:
        """Show a chart. If only its named columns differ from the present one's, only those are sent."""
        if (figure := _empty_figures.get(key := repr(plot))) is None:
            if len(_empty_figures) >= _MOST_KEPT_FIGURES:
                _empty_figures.clear()
            figure = _empty_figures[key] = serialise(render(plot, empty=True))
        with self.hold_sync():
            if figure is not self.figure:
                self.show(figure)
            self.sources = {
                name: {key: _plain(column) for key, column in columns.items()}
                for name, columns in named_columns(plot).items()
            }

    def _on_request(self, _: Any, request: dict[str, Any], buffers: Any) -> None:
        if request.get("bundle") in BUNDLES:
            self._send_bundle(request["bundle"])

    def _send_bundle(self, bundle: str) -> None:
        _sent_bundles.add(bundle)
        self.send({"bundle": bundle}, [(bokeh_folder() / f"{bundle}.min.js").read_bytes()])


def display_figure(figure: Any) -> dict[str, Any]:
    """The mime bundle of a Bokeh object: for the extension, for other front ends, and for exported pages."""
    serialised = serialise(figure)
    bundle = {"text/plain": "<BATLab figure>", "text/html": _online_html(serialised), FIGURE_TYPE: serialised}
    if has_browser():
        view = FigureView()
        view.show(serialised)
        bundle |= {FIGURE_TYPE: {**serialised, "model_id": view.model_id}, **widget_view(view)}
    return bundle


def _online_html(figure: dict[str, Any]) -> str:
    """For pages with no Jupyter behind them. JupyterLab never shows this, and swaps it for a PNG."""
    addresses = Resources(mode="cdn", components=figure["bundles"]).js_files
    # With no "<" left, no label can end the script element.
    item = figure["item"].replace("<", "\\u003c")
    library = "".join(f'<script src="{address}"></script>' for address in addresses)
    call = f"Bokeh.embed.embed_item({item}, document.currentScript.previousSibling)"
    return f"{library}<div></div><script>{call}</script>"
