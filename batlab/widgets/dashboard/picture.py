"""The right half of a dashboard: the choice of a view and of parameters, and the figure."""

from collections.abc import Callable

import ipywidgets

from batlab.model.layout import Layout
from batlab.plot.chains import trace_chart
from batlab.plot.data.chart import Chart, ChartGrid, charts_of
from batlab.plot.data.variable import Variable
from batlab.results import Samples
from batlab.widgets.dashboard import charts
from batlab.widgets.parts.figure import PanelFigure
from batlab.widgets.parts.panel import set_visible, styled
from batlab.widgets.parts.sketch import sketch
from batlab.widgets.tracking.batches import Reading
from batlab.widgets.tracking.evidence import EvidenceTracker
from batlab.widgets.tracking.monitor import Monitor, thinned

_LIVE_DRAWS = 30_000
_HEIGHT = 310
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
        self.figure = styled(PanelFigure(), "figure")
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
        marginal = charts.marginal(Variable(shown, name, reading.ess[column]))
        self.saved_html = sketch(marginal)
        plot: Chart | ChartGrid = marginal
        if view == "Pair":
            ess = reading.ess[[column, samples.column(other)]].min()
            plot = charts.pair(Variable(shown, name, ess), Variable(shown, other, ess))
        elif view == "Trace":
            plot = trace_chart(samples.arrays.value[:, :, column], samples.arrays.weight, name)
        elif view == "Convergence":
            plot = charts.convergence(self._monitor.history(samples, column), name)
        elif view == "Evidence":
            self._tracker.request_history()
            plot = charts.evidence(self._tracker.history, self._tracker.check)
        for chart in charts_of(plot):
            chart.width, chart.height = None, _HEIGHT
        self.figure.draw(plot)
