"""Diagnostic plots of the chains: traces, ranks and autocorrelations."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from batlab.numerics import autocorrelation as correlations
from batlab.plot.data.chart import Axis, Chart, ChartGrid, in_rows, legend_of
from batlab.plot.data.colors import series_color
from batlab.plot.data.marks import Bars, Columns, Line, Mark, Rules
from batlab.plot.data.subjects import Labels, Names, as_samples, choose_names, label_of
from batlab.plot.data.variable import Variable
from batlab.plot.drawing import drawn

_DEFAULT_PARAMETERS = 6
_MOST_CHAINS = 8
_TRACE_POINTS = 500
_RANK_BINS = 20
_LAG_POINTS = 200
_SHORTEST_WINDOW = 20


@drawn
def trace(samples: Any, names: Names = None, *, labels: Labels = None, **options: Any) -> Chart | ChartGrid:
    """Each chain's values in the order drawn. Healthy chains overlap in one steady band.

    Parameters
    ----------
    samples
        Long chains are shown by up to 500 evenly spaced draws.
    names
        The parameters to show; an array's name stands for its elements. By default up to six that are
        not fixed, with a note if there are more.
    labels
        Axis labels by name. LaTeX goes between dollar signs.
    **options
        For ``bokeh.plotting.figure``, such as `width` or `height`.

    Returns
    -------
    figure or bokeh.models.GridPlot
        A figure for one parameter; a grid of them for several.
    """
    samples = as_samples(samples)
    stride = _trace_stride(samples.arrays.value)

    def panel(variable: Variable, label: str) -> Chart:
        values = samples.arrays.value[:, :, variable.column]
        if variable.period and variable.values.size:
            values = variable.near(values, np.array([variable.values.min(), variable.values.max()]))
        return trace_chart(values, samples.arrays.weight, label).with_options(options)

    notes = [f"One draw in {stride:,} is shown."] if stride > 1 else []
    if samples.draws.weights is not None:
        notes.append("A trace does not show the weights.")
    return _panels(samples, names, labels, panel, notes, columns=1)


def trace_chart(values: np.ndarray, weight: np.ndarray | None, label: str) -> Chart:
    """Evenly spaced draws of the first chains, from (chain, draw) arrays. Weight zero leaves a gap."""
    stride = _trace_stride(values)
    shown = np.array(values[:_MOST_CHAINS, ::stride], dtype=float)
    shown[~np.isfinite(shown)] = np.nan
    if weight is not None:
        shown[weight[:_MOST_CHAINS, ::stride] == 0] = np.nan
    lines = _chain_lines("trace", "draw", np.arange(0.0, values.shape[1], stride), shown, alpha=0.8)
    draws = Axis("draw", padding=0, link="draw", grid=False)
    return Chart(draws, Axis(label), lines, legend_of(lines), height=240)


@drawn
def rank(samples: Any, names: Names = None, *, labels: Labels = None, **options: Any) -> Chart | ChartGrid:
    """Where each chain's draws rank among those of all chains. Healthy chains have flat histograms.

    The arguments and the result are those of `trace`.
    """
    samples = as_samples(samples)
    count = min(samples.arrays.value.shape[0], _MOST_CHAINS)

    def panel(variable: Variable, label: str) -> Chart:
        shares = _rank_shares(variable)[:count]
        # Each chain has a row of height 1, of which a flat histogram fills `flat`.
        flat = 0.9 / max(_RANK_BINS * shares.max(), 1.8)
        edges = np.linspace(0, 100, _RANK_BINS + 1)
        marks: list[Mark] = []
        for chain, share in enumerate(shares):
            top = chain + flat * _RANK_BINS * share
            bars = {"left": edges[:-1], "right": edges[1:], "top": top, "share": share}
            tooltip = ("chain", str(chain)), ("share", f"{{share:.1%}}, against {1 / _RANK_BINS:.0%} if flat")
            look: dict[str, Any] = {"color": series_color(chain), "alpha": 0.7, "width": 0.5}
            marks.append(Bars(Columns(bars, f"ranks {chain}"), bottom=chain, tooltip=tooltip, **look))
        marks.append(Rules(Columns({"y": np.arange(count) + flat}), ("y",), dash=(3, 2), width=1.5))
        x = Axis("rank among all draws (%)", 0, 100, grid=False)
        y = Axis("chain", 0, count, ticks=range(count), grid=False)
        return Chart(x, y, marks, title=label, width=400, height=250).with_options(options)

    return _panels(samples, names, labels, panel, [], columns=2)


@drawn
def autocorrelation(
    samples: Any, names: Names = None, *, max_lag: int | None = None, labels: Labels = None, **options: Any
) -> Chart | ChartGrid:
    """The correlation of draws against their distance in the chain. The sooner it falls, the better.

    `max_lag` is the longest distance in draws; by default the plot reaches past the point where the
    curves level off. The other arguments and the result are those of `trace`.
    """
    if max_lag is not None and not (isinstance(max_lag, int | np.integer) and max_lag > 0):
        raise ValueError(f"max_lag must be a whole number above 0, not {max_lag!r}.")
    samples = as_samples(samples)

    def panel(variable: Variable, label: str) -> Chart:
        chains = samples.draws.chains(variable.column)[:_MOST_CHAINS] if variable.values.size else []
        with np.errstate(invalid="ignore"):
            curves = np.array([correlations.autocorrelation(chain) for chain in chains if chain.size])
        length = curves.shape[-1]
        lags = np.arange(min((max_lag or _window(curves)) + 1, length))
        lags = lags[:: max(1, -(-lags.size // _LAG_POINTS))]
        shown = [curve[lags] for curve in curves]
        lowest = min([-0.1, *(curve.min() - 0.05 for curve in shown if curve.size)])
        lines = _chain_lines("autocorrelation", "lag", lags, shown, width=2)
        x, y = Axis("lag", 0, lags.max(initial=1), grid=False), Axis("autocorrelation", lowest, 1.05)
        zero = Rules(Columns({"y": [0]}), ("y",))
        chart = Chart(x, y, [zero, *lines], legend_of(lines, visible=False), label, width=400, height=250)
        if frozen := sum(bool(np.isnan(curve[0])) for curve in curves) if not variable.is_constant else 0:
            chart.notes = [f"No curve for {frozen} of the chains: stuck, or not finite."]
        return chart.with_options(options)

    notes = [] if samples.draws.weights is None else ["Weights count here only if they are repeats."]
    return _panels(samples, names, labels, panel, notes, columns=2)


def _panels(
    samples: Any,
    names: Names,
    labels: Labels,
    panel: Callable[[Variable, str], Chart],
    notes: list[str],
    *,
    columns: int,
) -> Chart | ChartGrid:
    names, left_out = choose_names([samples], names, _DEFAULT_PARAMETERS)
    if (chains := samples.arrays.value.shape[0]) > _MOST_CHAINS:
        notes = [f"{_MOST_CHAINS} of {chains:,} chains are shown.", *notes]
    charts = []
    for name in names:
        variable = Variable(samples, name)
        charts.append(panel(variable, label_of(name, labels)))
        if variable.is_constant or not variable.values.size:
            charts[-1].notes[:0] = variable.notes(np.empty(0))
    notes = [*left_out, *notes]
    charts[0].notes[:0] = [" ".join(notes).replace("\n", " ")] if notes and columns == 1 else notes
    if columns == 1:  # a stack needs one legend, and one label for the axis that it shares
        for above, below in pairwise(charts):
            above.x.label, below.legend = None, legend_of(below.marks, visible=False)
    return charts[0] if len(charts) == 1 else in_rows(charts, columns)


def _trace_stride(values: np.ndarray) -> int:
    return max(1, -(-values.shape[1] // _TRACE_POINTS))


def _chain_lines(name: str, x_name: str, x: np.ndarray, curves: Any, **look: Any) -> list[Line]:
    """A line for each chain's curve, in columns called `name`."""
    chains = {f"chain {number}": curve for number, curve in enumerate(curves)}
    columns, lines = Columns({x_name: x, **chains}, name), []
    for number, chain in enumerate(chains):
        tooltip = ("", chain), (x_name, f"{{{x_name}:,.0f}}"), ("value", f"{{{chain}:.9g}}")
        look |= {"color": series_color(number), "label": chain, "name": chain}
        lines.append(Line(columns, (x_name, chain), tooltip=tooltip, **look))
    return lines


def _rank_shares(variable: Variable) -> np.ndarray:
    """The share of each chain's weight in each bin of the pooled, weighted ranks, as (chain, bin)."""
    draws = variable.samples.draws
    chains, length, _ = draws.arrays.value.shape
    chain = draws.flat(np.broadcast_to(np.arange(chains)[:, None], (chains, length)))
    weights, group = draws.filled_weights, np.unique(variable.values, return_inverse=True)[1]
    below = np.concatenate([[0.0], np.cumsum(np.bincount(group, weights))])
    shares = np.zeros((chains, _RANK_BINS))
    for number in np.unique(chain):
        own = np.bincount(group[chain == number], weights[chain == number], below.size - 1)
        # Equal values share the ranks that they span evenly, so that ties favour no bin.
        held = np.interp(np.linspace(0, below[-1], _RANK_BINS + 1), below, np.r_[0.0, own.cumsum()])
        shares[number] = np.diff(held) / own.sum()
    return shares


def _window(curves: np.ndarray) -> int:
    """Twice the lag at which the slowest chain first has a correlation below 0.05."""
    moving = [curve for curve in curves if not np.isnan(curve[0])]
    return max([_SHORTEST_WINDOW, *(2 * int(np.argmax(curve < 0.05)) for curve in moving)])
