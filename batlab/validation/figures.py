"""The plots of the test suite."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from bokeh.layouts import gridplot
from bokeh.models import Span
from scipy import stats

from batlab.plot.display import displayable
from batlab.plot.style import INK, SERIES, add_legend, new_figure
from batlab.validation.comparison import Comparison

_MOST_HISTOGRAMS = 12


def _grid(panels: Sequence[Any], columns: int) -> Any:
    return displayable(gridplot(list(panels), ncols=columns, toolbar_location=None))


def _bars(plot: Any, values: np.ndarray, edges: np.ndarray) -> None:
    counts = np.histogram(values, edges)[0]
    plot.quad(left=edges[:-1], right=edges[1:], bottom=0, top=counts, color=SERIES[0], alpha=0.7)
    plot.y_range.start = 0


def pull_histograms(comparisons: Sequence[Comparison]) -> Any:
    edges, x = np.linspace(-4.5, 4.5, 19), np.linspace(-4.5, 4.5, 200)
    panels = []
    for comparison in comparisons:
        pulls = np.concatenate(comparison.pulls)
        panels.append(new_figure("pull", "bins", title=comparison.title, width=340, height=260))
        _bars(panels[-1], pulls, edges)
        panels[-1].line(x, len(pulls) * (edges[1] - edges[0]) * stats.norm.pdf(x), color=SERIES[4], width=2)
    return _grid(panels, 3)


def rank_histograms(ranks: Mapping[str, np.ndarray]) -> Any:
    panels = []
    for name, values in list(ranks.items())[:_MOST_HISTOGRAMS]:
        bins = int(np.clip(len(values) // 20, 4, 20))
        low, high = stats.binom.interval(0.99, len(values), 1 / bins)
        panels.append(new_figure("rank of the truth", "", title=name, width=260, height=200, x_range=(0, 1)))
        panels[-1].quad(left=0, right=1, bottom=low, top=high, color=INK, alpha=0.2, line_color=None)
        _bars(panels[-1], values, np.linspace(0, 1, bins + 1))
    return _grid(panels, 3)


def _series(comparisons: Sequence[Comparison]) -> list[tuple[str, str, float, list[Comparison]]]:
    """Per density and sampler: a label, a colour, a sideways shift that keeps points apart, and the runs."""
    groups: dict[str, list[Comparison]] = {}
    for comparison in comparisons:
        groups.setdefault(f"{comparison.density.name}, {comparison.sampler}", []).append(comparison)
    middle = (len(groups) - 1) / 2
    return [(label, SERIES[i], 0.22 * (i - middle), runs) for i, (label, runs) in enumerate(groups.items())]


def _by_dimension(comparisons: Sequence[Comparison], label: str, **options: Any) -> Any:
    plot = new_figure("dimension", label, width=900, **options)
    plot.xaxis.ticker = sorted({comparison.density.dimension for comparison in comparisons})
    return plot


def integrals_by_dimension(comparisons: Sequence[Comparison]) -> Any:
    plot, legend = _by_dimension(comparisons, "AHMI integral"), []
    plot.add_layout(Span(location=1, dimension="width", line_color=INK))
    for label, color, shift, runs in _series(comparisons):
        if points := [(run.density.dimension + shift, *run.integral) for run in runs if run.integral]:
            x, value, error = np.transpose(points)
            bars = plot.segment(x, value - error, x, value + error, color=color, line_width=2)
            legend.append((label, [plot.scatter(x, value, color=color, size=7), bars]))
    add_legend(plot, legend)
    return plot


def p_values_by_dimension(comparisons: Sequence[Comparison]) -> Any:
    plot, legend = _by_dimension(comparisons, "KS p-value", y_range=(-0.03, 1.03)), []
    for label, color, shift, runs in _series(comparisons):
        if points := [(run.density.dimension + shift, p) for run in runs for p in run.ks_p_values]:
            legend.append((label, plot.scatter(*np.transpose(points), color=color, size=6, alpha=0.75)))
    add_legend(plot, legend)
    return plot
