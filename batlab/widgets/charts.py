"""The dashboard's pictures. Each is a function for its columns and one for the figure that draws them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from bokeh.layouts import column as stack
from bokeh.layouts import row
from bokeh.models import ColumnDataSource, DataRange1d, HoverTool, Span

from batlab.plot import panels
from batlab.plot.pairs import Pair
from batlab.plot.panels.sources import Data, source
from batlab.plot.priors import PriorCurves
from batlab.plot.style import INK, SERIES, add_legend, new_figure
from batlab.plot.subjects import choose_names
from batlab.plot.variable import Variable
from batlab.results import Evidence, Samples
from batlab.results.verdict import MIN_ESS, R_HAT_LIMIT

_SIZE: dict[str, Any] = {"sizing_mode": "stretch_width", "height": 310}
_MOST_MARGINALS = 6
_PRIOR_REACH = 0.6  # beyond each end of the posterior, in its widths


@dataclass(frozen=True)
class _Estimated(Variable):
    """A variable whose ESS is given, since the exact one of every parameter is too dear for each update."""

    ess: float

    @cached_property
    def effective(self) -> float:
        return float(np.fmin(self.samples.draws.kish_size, 4 * self.ess))


def _marginal(variable: Variable, edges: np.ndarray, prior: Any = None) -> Data:
    counts = variable.counts(edges)
    return panels.marginal_data(
        edges, counts, total=variable.total, effective=variable.effective, prior=prior
    )


def marginal_columns(samples: Samples, name: str, ess: float) -> Data:
    variable = _Estimated(samples, name, ess)
    return _marginal(variable, variable.edges(None, 1))


def pair_columns(samples: Samples, names: Sequence[str], ess: float) -> Data:
    pair = [_Estimated(samples, name, ess) for name in names]
    return Pair(pair, [variable.edges(None, 2) for variable in pair]).regions(crop=True)


def trace_columns(samples: Samples, column: int) -> Data:
    return panels.trace_data(samples.arrays.value[:, :, column], samples.arrays.weight)


def evidence_columns(history: Sequence[tuple[int, Evidence]], check: Evidence | str | None) -> Data:
    """Estimates against the draws per chain behind them. The cross-check goes a little beyond the last."""

    def columns(points: Sequence[tuple[float, Evidence]]) -> dict[str, np.ndarray]:
        x, value, error = np.reshape([(n, e.log_z, e.log_z_error) for n, e in points], (-1, 3)).T
        return {"draws": x, "log_z": value, "error": error, "low": value - error, "high": value + error}

    checks = [(1.03 * history[-1][0], check)] if history and isinstance(check, Evidence) else []
    return {"evidence": columns(history), "cross-check": columns(checks)}


def _convergence_figure(data: Data, name: str, _: str) -> Any:
    history, plots = source(data, "history"), []
    for column, label, limit, ends in (
        ("r_hat", f"R-hat of {name}", R_HAT_LIMIT, {"min_interval": 0.025}),
        ("ess", f"ESS of the mean of {name}", MIN_ESS, {"start": 0}),
    ):
        ranges = {"x_range": DataRange1d(start=0), "y_range": DataRange1d(**ends)}
        plot = new_figure("draws per chain", label, toolbar_location=None, **ranges, **_SIZE)
        plot.xaxis.ticker.desired_num_ticks = 2
        line = plot.line("draws", column, source=history, color=SERIES[0], width=2.5)
        plot.add_layout(Span(location=limit, dimension="width", line_color=INK, line_dash="dashed"))
        rows = [("draws", "@draws{0,0}"), ("R-hat", "@r_hat{0.000}"), ("ESS", "@ess{0,0}")]
        plot.add_tools(HoverTool(renderers=[line], tooltips=rows, mode="vline"))
        plots.append(plot)
    return row(plots, sizing_mode="stretch_width")


def _evidence_figure(data: Data, *_: str) -> Any:
    plot, items = new_figure("draws per chain", "ln Z", x_range=DataRange1d(start=0), **_SIZE), []
    for name, label, color in (("evidence", "AHMI", SERIES[0]), ("cross-check", "bridge", SERIES[1])):
        columns = source(data, name)
        bars = plot.segment("draws", "low", "draws", "high", source=columns, color=color, width=2)
        points = plot.scatter("draws", "log_z", source=columns, color=color, size=9)
        rows = [("ln Z", "@log_z{0.000}"), ("error", "@error{0.000}")]
        plot.add_tools(HoverTool(renderers=[points], tooltips=rows, visible=False))
        items.append((label, [bars, points]))
    add_legend(plot, items)
    return plot


# By the name of the view: a function of the columns and of the two chosen parameters' names.
FIGURES: dict[str, Callable[[Data, str, str], Any]] = {
    "Marginal": lambda data, name, _: panels.marginal_figure(data, name, **_SIZE),
    "Pair": lambda data, name, other: panels.joint_figure(data, name, other, **_SIZE),
    "Trace": lambda data, name, _: panels.trace_figure(data, name, **_SIZE),
    "Convergence": _convergence_figure,
    "Evidence": _evidence_figure,
}


def beside_prior(samples: Samples) -> tuple[dict[str, Data], list[str]]:
    """The first few marginals by name, each with its prior, and a note if some are left out."""
    names, notes = choose_names([samples], None, _MOST_MARGINALS)
    priors, marginals = PriorCurves(samples, True), {}
    for name in names:
        variable = Variable(samples, name)
        edges = variable.edges(None, 1)
        reach = 0.0 if variable.period else _PRIOR_REACH * np.ptp(edges)
        prior = priors.density(variable, np.array([edges[0] - reach, edges[-1] + reach]))
        if prior is not None and (inside := np.flatnonzero(prior[1] > 0)).size:
            support = slice(max(inside[0] - 1, 0), inside[-1] + 2)
            prior = prior[0][support], prior[1][support]
        marginals[name] = _marginal(variable, edges, prior)
    return marginals, [note.partition("\n")[0] for note in notes]


def gallery_columns(marginals: dict[str, Data]) -> Data:
    """The columns of `gallery_figure`."""
    return {f"{name}: {key}": columns for name, data in marginals.items() for key, columns in data.items()}


def gallery_figure(marginals: dict[str, Data]) -> Any:
    """Marginals side by side, with one legend."""
    across = 2 if len(marginals) == 4 else min(len(marginals), 3)
    size = {**_SIZE, "height": 320 if len(marginals) == across else 220}
    plots = [
        panels.marginal_figure(data, name, toolbar_location=None, **size) for name, data in marginals.items()
    ]
    for place, (name, plot) in enumerate(zip(marginals, plots)):
        for columns in plot.select(ColumnDataSource):
            columns.name = f"{name}: {columns.name}"
        plot.legend.visible = place == across - 1
        if place % across:
            plot.yaxis.axis_label = None
    rows = [row(plots[k : k + across], sizing_mode="stretch_width") for k in range(0, len(plots), across)]
    return stack(rows, sizing_mode="stretch_width")
