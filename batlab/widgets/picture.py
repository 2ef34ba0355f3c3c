"""The right half of a dashboard: the choice of a view and of parameters, and the figure."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import ipywidgets

from batlab.model.layout import Layout
from batlab.results import Samples
from batlab.widgets import charts
from batlab.widgets.batches import Reading
from batlab.widgets.evidence import EvidenceTracker
from batlab.widgets.figures import FigureView, Sources, serialise
from batlab.widgets.monitor import Monitor, thinned
from batlab.widgets.panel import set_visible, styled
from batlab.widgets.sketch import sketch

_LIVE_DRAWS = 30_000
_VIEWS = {
    "Marginal": "One parameter, with the smallest regions that hold 68.3, 95.5 and 99.7%",
    "Pair": "Two parameters together",
    "Trace": "The path of each chain",
    "Convergence": "R-hat and ESS as the draws grow",
    "Evidence": "ln Z and its error as the draws grow",
}


class Picture:
    """One figure at a time. An update sends new columns; only a new choice makes a new figure."""

    def __init__(
        self, layout: Layout, monitor: Monitor, tracker: EvidenceTracker, on_choice: Callable[[], None]
    ) -> None:
        names = [layout.names[column] for column in layout.columns("free", "derived")] or layout.names
        views = {view: hint for view, hint in _VIEWS.items() if view != "Pair" or len(names) > 1}
        self.views = ipywidgets.ToggleButtons(options=list(views), tooltips=list(views.values()))
        self.first = styled(ipywidgets.Dropdown(options=names, tooltip="Parameter"), "chooser")
        self.second = styled(
            ipywidgets.Dropdown(options=names, value=names[:2][-1], tooltip="Second parameter"), "chooser"
        )
        self.figure = styled(FigureView(), "figure")
        choices = styled(ipywidgets.HBox([self.views, self.first, self.second]), "line")
        self.box = styled(ipywidgets.VBox([choices, self.figure]), "picture")
        self._monitor, self._tracker = monitor, tracker
        self.saved_html = ""  # the chosen marginal as an image
        set_visible(self.second, False)
        for chooser in (self.views, self.first, self.second):
            chooser.observe(lambda change: on_choice(), "value")

    def update(self, samples: Samples, reading: Reading, *, ended: bool) -> None:
        """Draw the chosen view: of all the draws once the run has ended, else of a bounded number."""
        view, name, other = self.views.value, self.first.value, self.second.value
        set_visible(self.first, view != "Evidence")
        set_visible(self.second, view == "Pair")
        column, shown = samples.column(name), samples if ended else thinned(samples, _LIVE_DRAWS)
        data: Sources = charts.marginal_columns(shown, name, reading.ess[column])
        self.saved_html = sketch(name, data)
        if view == "Pair":
            data = charts.pair_columns(
                shown, (name, other), reading.ess[[column, samples.column(other)]].min()
            )
        elif view == "Trace":
            data = charts.trace_columns(samples, column)
        elif view == "Convergence":
            data = {"history": self._monitor.history(samples, column)}
        elif view == "Evidence":
            self._tracker.request_history()
            data = charts.evidence_columns(self._tracker.history, self._tracker.check)
        names = tuple((source, tuple(columns)) for source, columns in data.items())
        figure = _empty_figure(view, name, other if view == "Pair" else "", names)
        with self.figure.hold_sync():
            if figure is not self.figure.figure:
                self.figure.show(figure)
            self.figure.update(data)


@lru_cache(maxsize=32)
def _empty_figure(
    view: str, name: str, other: str, names: tuple[tuple[str, tuple[str, ...]], ...]
) -> dict[str, Any]:
    """Building a figure costs as much as a dozen updates, so the next run of the same model reuses it."""
    data: Sources = {source: {column: [] for column in columns} for source, columns in names}
    return serialise(charts.FIGURES[view](data, name, other))
