"""The dashboard's views. Their axes follow the data, so that an update sends only new columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from batlab.plot.data.chart import Axis, Chart, ChartGrid, legend_of
from batlab.plot.data.colors import LEVEL_SHADES, SERIES
from batlab.plot.data.contours import plane_chart
from batlab.plot.data.histogram import density_chart, histogram_marks
from batlab.plot.data.marks import Columns, Line, Mark, Points, Segments
from batlab.plot.data.pairs import Pair
from batlab.plot.data.variable import Variable
from batlab.results import Evidence
from batlab.results.algorithms import algorithm_name
from batlab.results.diagnostics.verdict import MIN_ESS, R_HAT_LIMIT


def marginal(variable: Variable) -> Chart:
    marks = histogram_marks(variable, variable.edges(None, 1), LEVEL_SHADES)
    return replace(density_chart(variable.name, marks), legend=legend_of(marks))


def pair(x: Variable, y: Variable) -> Chart:
    marks = Pair((x, y), (x.edges(None, 2), y.edges(None, 2))).regions(LEVEL_SHADES, crop=True)
    return replace(plane_chart(x.name, y.name, marks), legend=legend_of(marks))


def convergence(history: dict[str, np.ndarray], name: str) -> ChartGrid:
    """R-hat beside the ESS, from `Monitor.history`."""
    columns, draws = Columns(history, "history"), Axis("draws per chain", 0, ticks=2)
    tooltip = ("draws", "{draws:,.0f}"), ("R-hat", "{r_hat:.3f}"), ("ESS", "{ess:,.0f}")

    def chart(key: str, y: Axis) -> Chart:
        line = Line(columns, ("draws", key), tooltip_by_x=True, color=SERIES[0], width=2.5, tooltip=tooltip)
        return Chart(draws, y, [line])

    r_hat = chart("r_hat", Axis(f"R-hat of {name}", least_span=0.025, threshold=R_HAT_LIMIT))
    return ChartGrid([[r_hat, chart("ess", Axis(f"ESS of the mean of {name}", 0, threshold=MIN_ESS))]])


def evidence(history: Sequence[tuple[int, Evidence]], check: Evidence | str | None) -> Chart:
    """Estimates against the draws per chain behind them. The cross-check goes a little beyond the last."""

    def error_bars(points: Sequence[tuple[float, Evidence]], name: str, label: str, color: str) -> list[Mark]:
        x, y, error = np.reshape([(n, e.log_z, e.log_z_error) for n, e in points], (-1, 3)).T
        columns = Columns({"x": x, "y": y, "error": error, "low": y - error, "high": y + error}, name)
        tooltip = ("ln Z", "{y:.3f}"), ("error", "{error:.3f}")
        dots = Points(columns, size=9, color=color, label=label, tooltip=tooltip)
        return [Segments(columns, color=color, width=2, label=label), dots]

    checks = [(1.03 * history[-1][0], check)] if history and isinstance(check, Evidence) else []
    name = algorithm_name(history[-1][1].algorithm) if history else "AHMI"
    marks = error_bars(history, "evidence", name, SERIES[0])
    marks += error_bars(checks, "cross-check", "bridge", SERIES[1])
    return Chart(Axis("draws per chain", 0), Axis("ln Z"), marks, legend_of(marks))
