"""Bokeh figures in a notebook: offline, with no ``output_notebook()``, and a few kilobytes each."""

import json
import math
import os
from importlib.metadata import version
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import traitlets
from anywidget import AnyWidget

from batlab.widgets.assets import BUNDLES, SERVED_BOKEH, STATIC, bokeh_folder, style_sheet
from batlab.widgets.kernel import has_audience, widget_view

FIGURE_TYPE = "application/vnd.batlab.figure+json"
Sources = dict[str, dict[str, Any]]

_sent_bundles: set[str] = set()


def serialise(figure: Any) -> dict[str, Any]:
    """A Bokeh object as JSON, with the BokehJS bundles it needs and the colour that the theme replaces."""
    from bokeh import __version__
    from bokeh.embed.bundle import bundle_for_objs_and_resources
    from bokeh.resources import Resources

    from batlab.plot.page import figure_json
    from batlab.plot.style import INK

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

    _esm = (STATIC / "view.js").read_text(encoding="utf-8")
    _css = style_sheet()
    figure = traitlets.Any(None).tag(sync=True)
    sources = traitlets.Any({}).tag(sync=True)

    def __init__(self, **traits: Any) -> None:
        super().__init__(**traits)
        self._must_supply = has_audience() and os.environ.get(SERVED_BOKEH) != version("bokeh")
        self.on_msg(self._on_request)

    def show(self, figure: dict[str, Any] | None) -> None:
        """Draw what `serialise` made, in place of the present figure."""
        if figure is not None and self._must_supply:
            # Unasked, since the browser's request would have to wait for the running cell.
            for bundle in set(figure["bundles"]) - _sent_bundles:
                self._send_bundle(bundle)
        with self.hold_sync():
            self.figure, self.sources = figure, {}

    def update(self, sources: Sources) -> None:
        """Replace the columns of the figure's data sources, by name."""
        self.sources = {
            name: {key: _plain(column) for key, column in columns.items()}
            for name, columns in sources.items()
        }

    def acknowledge_click(self) -> None:
        """Tell the browser that the buttons around this view have stopped waiting."""
        self.send({"handled": True})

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
    if has_audience():
        view = FigureView()
        view.show(serialised)
        bundle |= {FIGURE_TYPE: {**serialised, "model_id": view.model_id}, **widget_view(view)}
    return bundle


def _online_html(figure: dict[str, Any]) -> str:
    """For pages with no Jupyter behind them. JupyterLab never shows this, and swaps it for a PNG."""
    from bokeh.resources import Resources

    addresses = Resources(mode="cdn", components=figure["bundles"]).js_files
    # With no "<" left, no label can end the script element.
    item = figure["item"].replace("<", "\\u003c")
    library = "".join(f'<script src="{address}"></script>' for address in addresses)
    call = f"Bokeh.embed.embed_item({item}, document.currentScript.previousSibling)"
    return f"{library}<div></div><script>{call}</script>"
