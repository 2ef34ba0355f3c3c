"""The plots of the test suite."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import stats

from batlab.plot.data.chart import Axis, Chart, ChartGrid, in_rows, legend_of
from batlab.plot.data.colors import SERIES
from batlab.plot.data.marks import Bars, Columns, Line, Mark, Points, Segments
from batlab.plot.drawing import drawn
from batlab.validation.comparison import Comparison

_MOST_HISTOGRAMS = 12


def _histogram(values: np.ndarray, edges: np.ndarray) -> Bars:
    columns = Columns({"left": edges[:-1], "right": edges[1:], "top": np.histogram(values, edges)[0]})
    return Bars(columns, color=SERIES[0], alpha=0.7)


@drawn
def pull_histograms(comparisons: Sequence[Comparison]) -> ChartGrid:
    edges, x = np.linspace(-4.5, 4.5, 19), np.linspace(-4.5, 4.5, 200)
    charts = []
    for comparison in comparisons:
        pulls = np.concatenate(comparison.pulls)
        expected = Columns({"x": x, "y": len(pulls) * (edges[1] - edges[0]) * stats.norm.pdf(x)})
        marks = [_histogram(pulls, edges), Line(expected, color=SERIES[4], width=2)]
        axes = Axis("pull"), Axis("bins", 0)
        charts.append(Chart(*axes, marks, title=comparison.title, width=340, height=260))
    return in_rows(charts, 3)


@drawn
def rank_histograms(ranks: Mapping[str, np.ndarray]) -> ChartGrid:
    charts = []
    for name, values in list(ranks.items())[:_MOST_HISTOGRAMS]:
        bins = int(np.clip(len(values) // 20, 4, 20))
        low, high = stats.binom.interval(0.99, len(values), 1 / bins)
        band = Bars(Columns({"left": [0], "right": [1], "top": [high]}), bottom=low, alpha=0.2, width=0)
        marks = [band, _histogram(values, np.linspace(0, 1, bins + 1))]
        axes = Axis("rank of the truth", 0, 1), Axis(low=0)
        charts.append(Chart(*axes, marks, title=name, width=260, height=200))
    return in_rows(charts, 3)


def _series(comparisons: Sequence[Comparison]) -> list[tuple[str, str, float, list[Comparison]]]:
    """Per density and sampler: a label, a colour, a sideways shift that keeps points apart, and the runs."""
    groups: dict[str, list[Comparison]] = {}
    for comparison in comparisons:
        groups.setdefault(f"{comparison.density.name}, {comparison.sampler}", []).append(comparison)
    middle = (len(groups) - 1) / 2
    return [(label, SERIES[i], 0.22 * (i - middle), runs) for i, (label, runs) in enumerate(groups.items())]


def _by_dimension(comparisons: Sequence[Comparison], y: Axis, marks: list[Mark]) -> Chart:
    x = Axis("dimension", ticks=sorted({comparison.density.dimension for comparison in comparisons}))
    return Chart(x, y, marks, legend_of(marks), width=900)


@drawn
def integrals_by_dimension(comparisons: Sequence[Comparison]) -> Chart:
    marks: list[Mark] = []
    for label, color, shift, runs in _series(comparisons):
        if points := [(run.density.dimension + shift, *run.integral) for run in runs if run.integral]:
            x, y, error = np.transpose(points)
            columns = Columns({"x": x, "y": y, "low": y - error, "high": y + error})
            marks.append(Segments(columns, color=color, width=2, label=label))
            marks.append(Points(columns, color=color, label=label))
    return _by_dimension(comparisons, Axis("AHMI integral", threshold=1), marks)


@drawn
def p_values_by_dimension(comparisons: Sequence[Comparison]) -> Chart:
    marks: list[Mark] = []
    for label, color, shift, runs in _series(comparisons):
        if points := [(run.density.dimension + shift, p) for run in runs for p in run.ks_p_values]:
            columns = Columns(dict(zip("xy", np.transpose(points))))
            marks.append(Points(columns, size=6, color=color, alpha=0.75, label=label))
    return _by_dimension(comparisons, Axis("KS p-value", -0.03, 1.03), marks)
