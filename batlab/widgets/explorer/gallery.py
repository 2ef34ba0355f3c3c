"""The explorer's picture: marginals side by side, each with its prior."""

from dataclasses import replace

import numpy as np

from batlab.plot.data.chart import Chart, ChartGrid, in_rows, legend_of
from batlab.plot.data.colors import LEVEL_SHADES
from batlab.plot.data.histogram import density_chart, histogram_marks, prior_line
from batlab.plot.data.priors import PriorCurves
from batlab.plot.data.subjects import choose_names
from batlab.plot.data.variable import Variable
from batlab.results import Samples

_MOST_MARGINALS = 6
_PRIOR_REACH = 0.6  # beyond each end of the posterior, in its widths


def gallery(samples: Samples) -> tuple[ChartGrid, list[str]]:
    """The first few marginals, with one legend; and a note if some are left out."""
    names, notes = choose_names([samples], None, _MOST_MARGINALS)
    priors, across = PriorCurves(samples, True), 2 if len(names) == 4 else min(len(names), 3)
    charts = []
    for place, name in enumerate(names):
        chart = _beside_prior(Variable(samples, name), priors)
        chart.legend = legend_of(chart.marks, visible=place == across - 1)
        if place % across:
            chart.y.label = None
        charts.append(replace(chart, width=None, height=320 if len(names) == across else 220))
    return in_rows(charts, across), [note.partition("\n")[0] for note in notes]


def _beside_prior(variable: Variable, priors: PriorCurves) -> Chart:
    edges = variable.edges(None, 1)
    marks = histogram_marks(variable, edges, LEVEL_SHADES)
    reach = 0.0 if variable.period else _PRIOR_REACH * np.ptp(edges)
    if curve := priors.density(variable, np.array([edges[0] - reach, edges[-1] + reach])):
        inside = np.flatnonzero(curve[1] > 0)
        support = slice(max(inside[0] - 1, 0), inside[-1] + 2) if inside.size else slice(None)
        marks.append(prior_line(curve[0][support], curve[1][support]))
    for mark in marks:
        mark.columns.name = f"{variable.name}: {mark.columns.name}"
    return density_chart(variable.name, marks)
