"""Diagnostic plots of the chains: traces, ranks and autocorrelations."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.layouts import gridplot
from bokeh.models import ColumnDataSource, DataRange1d, FixedTicker, HoverTool, Range1d
from bokeh.plotting import figure

from batlab.plot.display import displayable
from batlab.plot.panels.traces import MOST_CHAINS, draw_chains, trace_data, trace_figure, trace_stride
from batlab.plot.style import INK, add_notes, new_figure, series_color
from batlab.plot.subjects import Labels, Names, as_samples, choose_names, label_of
from batlab.plot.variable import Variable
from batlab.results import autocorrelation as correlations

_DEFAULT_PARAMETERS = 6
_RANK_BINS = 20
_LAG_POINTS = 200
_SHORTEST_WINDOW = 20


def trace(samples: Any, names: Names = None, *, labels: Labels = None, **options: Any) -> Any:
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
    stride = trace_stride(samples.arrays.value.shape[1])
    draws = DataRange1d(range_padding=0)

    def panel(variable: Variable, label: str) -> figure:
        values = samples.arrays.value[:, :, variable.column]
        if variable.period and variable.values.size:
            values = variable.near(values, np.array([variable.values.min(), variable.values.max()]))
        data = trace_data(values, samples.arrays.weight)
        return trace_figure(data, label, **{"x_range": draws, **options})

    notes = [f"One draw in {stride:,} is shown."] if stride > 1 else []
    if samples.draws.weights is not None:
        notes.append("A trace does not show the weights.")
    return _panels(samples, names, labels, panel, notes, columns=1)


def rank(samples: Any, names: Names = None, *, labels: Labels = None, **options: Any) -> Any:
    """Where each chain's draws rank among those of all chains. Healthy chains have flat histograms.

    The arguments and the result are those of `trace`.
    """
    samples = as_samples(samples)
    count = min(samples.arrays.value.shape[0], MOST_CHAINS)

    def panel(variable: Variable, label: str) -> figure:
        shares = _rank_shares(variable)[:count]
        # Each chain has a row of height 1, of which a flat histogram fills `flat`.
        flat = 0.9 / max(_RANK_BINS * shares.max(), 1.8)
        chain, left = np.repeat(np.arange(count), _RANK_BINS), np.tile(np.arange(_RANK_BINS), count)
        bars = {
            "chain": chain,
            "left": 100 * left / _RANK_BINS,
            "right": 100 * (left + 1) / _RANK_BINS,
            "top": chain + flat * _RANK_BINS * shares.ravel(),
            "share": shares.ravel(),
            "color": [series_color(number) for number in chain],
        }
        frame = {"width": 400, "height": 250, "x_range": Range1d(0, 100), "y_range": Range1d(0, count)}
        plot = new_figure("rank among all draws (%)", "chain", **{**frame, "title": label, **options})
        quads = plot.quad(
            "left", "right", "top", "chain", source=ColumnDataSource(bars, name="ranks"),
            color="color", fill_alpha=0.7, line_width=0.5,
        )  # fmt: skip
        plot.hspan(y=np.arange(count) + flat, line_color=INK, line_dash="dashed", line_width=1.5)
        rows = [("chain", "@chain"), ("share", f"@share{{0.0%}}, against {1 / _RANK_BINS:.0%} if flat")]
        plot.add_tools(HoverTool(renderers=[quads], tooltips=rows, visible=False))
        plot.yaxis.ticker = FixedTicker(ticks=list(range(count)))
        plot.grid.visible = False
        return plot

    return _panels(samples, names, labels, panel, [], columns=2)


def autocorrelation(
    samples: Any, names: Names = None, *, max_lag: int | None = None, labels: Labels = None, **options: Any
) -> Any:
    """How far each chain remembers where it was. The sooner the curves fall to zero, the better.

    `max_lag` is the longest distance in draws; by default the plot reaches past the point where the
    curves level off. The other arguments and the result are those of `trace`.
    """
    if max_lag is not None and not (isinstance(max_lag, int | np.integer) and max_lag > 0):
        raise ValueError(f"max_lag must be a whole number above 0, not {max_lag!r}.")
    samples = as_samples(samples)

    def panel(variable: Variable, label: str) -> figure:
        chains = (
            samples.draws.chains(variable.column)[:MOST_CHAINS] if variable.values.size else np.empty((0, 0))
        )
        with np.errstate(invalid="ignore"):
            curves = np.array([correlations.autocorrelation(chain) for chain in chains if chain.size])
        length = curves.shape[-1]
        lags = np.arange(min((max_lag or _window(curves)) + 1, length))
        lags = lags[:: max(1, -(-lags.size // _LAG_POINTS))]
        columns = {"lag": lags, **{f"chain {number}": curve[lags] for number, curve in enumerate(curves)}}
        lowest = min([-0.1, *(column.min() - 0.05 for column in columns.values() if column.size)])
        frame = {"width": 400, "height": 250, "y_range": Range1d(lowest, 1.05), "title": label}
        plot = new_figure(
            "lag", "autocorrelation", **{**frame, "x_range": Range1d(0, lags.max(initial=1)), **options}
        )
        plot.hspan(y=[0], line_color=INK)
        draw_chains(plot, {"autocorrelation": columns}, "autocorrelation", "lag", line_width=2)
        plot.legend.visible = False
        if frozen := sum(bool(np.isnan(curve[0])) for curve in curves) if not variable.is_constant else 0:
            add_notes(plot, [f"No curve for {frozen} of the chains: stuck, or not finite."])
        return plot

    notes = [] if samples.draws.weights is None else ["Weights count here only if they are repeats."]
    return _panels(samples, names, labels, panel, notes, columns=2)


def _panels(
    samples: Any,
    names: Names,
    labels: Labels,
    panel: Callable[[Variable, str], figure],
    notes: list[str],
    *,
    columns: int,
) -> Any:
    names, left_out = choose_names([samples], names, _DEFAULT_PARAMETERS)
    if (chains := samples.arrays.value.shape[0]) > MOST_CHAINS:
        notes = [f"{MOST_CHAINS} of {chains:,} chains are shown.", *notes]
    plots = []
    for name in names:
        variable = Variable(samples, name)
        plots.append(panel(variable, label_of(name, labels)))
        if variable.is_constant or not variable.values.size:
            add_notes(plots[-1], variable.notes(np.empty(0)))
    add_notes(
        plots[0], [*left_out, *notes] if columns > 1 else [" ".join([*left_out, *notes]).replace("\n", " ")]
    )
    if len(plots) == 1:
        return displayable(plots[0])
    if columns == 1:
        for plot in plots[1:]:
            plot.legend.visible = False
        for plot in plots[:-1]:
            plot.xaxis.axis_label = None
    toolbar = {"logo": None, "autohide": True}
    return displayable(gridplot(plots, ncols=columns, toolbar_location="right", toolbar_options=toolbar))


def _rank_shares(variable: Variable) -> np.ndarray:
    """The share of each chain's weight in each bin of the pooled, weighted ranks, as (chain, bin)."""
    draws = variable.samples.draws
    chains, length, _ = draws.arrays.value.shape
    chain = draws.flat(np.broadcast_to(np.arange(chains)[:, None], (chains, length)))
    weights = np.ones(chain.size) if variable.weights is None else variable.weights
    _, group = np.unique(variable.values, return_inverse=True)
    below = np.concatenate([[0.0], np.cumsum(np.bincount(group, weights))])
    shares = np.zeros((chains, _RANK_BINS))
    for number in np.unique(chain):
        own = np.bincount(group[chain == number], weights[chain == number], below.size - 1)
        # Equal values share the ranks that they span evenly, so that ties favour no bin.
        held = np.interp(
            np.linspace(0, below[-1], _RANK_BINS + 1), below, np.concatenate([[0.0], own.cumsum()])
        )
        shares[number] = np.diff(held) / own.sum()
    return shares


def _window(curves: np.ndarray) -> int:
    """Twice the lag at which the slowest chain first forgets."""
    moving = [curve for curve in curves if not np.isnan(curve[0])]
    return max([_SHORTEST_WINDOW, *(2 * int(np.argmax(curve < 0.05)) for curve in moving)])
