"""Marginal distributions of one parameter and of two."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from batlab.plot.data.chart import Chart, legend_of
from batlab.plot.data.colors import Palette
from batlab.plot.data.overlay import Overlay
from batlab.plot.data.subjects import Labels, as_groups, choose_names, single_name
from batlab.plot.data.variable import Bins
from batlab.plot.drawing import drawn


@drawn
def marginal(
    samples: Any,
    name: str | None = None,
    *,
    kind: str = "smallest",
    levels: float | Sequence[float] | None = None,
    marks: str | Sequence[str] | None = None,
    truth: Any = None,
    prior: Any = False,
    bins: Bins = None,
    labels: Labels = None,
    palette: Palette = "default",
    **options: Any,
) -> Chart:
    """The distribution of one parameter, shaded by credible region.

    Parameters
    ----------
    samples
        Samples, a Prior or a distribution; or a dict of them by label, to compare.
    name
        A flat name, such as "B[0]". By default the first free parameter.
    kind : {"smallest", "central", "upper", "lower"}
        The kind of region, as for `Samples.interval`, which gives the same ends.
    levels
        The masses of the regions. By default 68.3, 95.5 and 99.7%; the first two in a comparison.
    marks
        Any of "mean", "median", "marginal_mode" and "global_mode". By default the first two for a
        single posterior.
    truth
        The true value, or a dict of them by name.
    prior
        True to draw the prior's density too; or the Prior, for samples from a file.
    bins
        Their number, a rule as for `Samples.marginal_mode`, or their edges.
    labels
        Axis labels by name. LaTeX goes between dollar signs.
    palette
        "default" (safe for colour-blind readers), "bat" (green, yellow, red), or a colour for each level.
        In a comparison, a colour for each posterior.
    **options
        For ``bokeh.plotting.figure``, such as `title`, `width` or `x_range`.
    """
    groups = as_groups(samples)
    every = list(groups.values())
    name = choose_names(every, None, 1)[0][0] if name is None else single_name(every, name)
    if marks is None:
        marks = ("mean", "median") if len(groups) == 1 else ()
    truth = {name: truth} if isinstance(truth, int | float | np.number) else truth
    overlay = Overlay(groups, levels, marks, truth, palette, labels, kind=kind, prior=prior)
    if bins is None:
        overlay.zoom(name, options.get("x_range"), 1)
    return overlay.annotated(overlay.marginal(name, bins, numbers=True)).with_options(options)


@drawn
def joint(
    samples: Any,
    x: str | None = None,
    y: str | None = None,
    *,
    heatmap: bool = False,
    levels: float | Sequence[float] | None = None,
    marks: str | Sequence[str] = (),
    truth: Any = None,
    bins: int | tuple[Bins, Bins] | None = None,
    labels: Labels = None,
    palette: Palette = "default",
    **options: Any,
) -> Chart:
    """The distribution of two parameters: its smallest credible regions, or a heat map.

    Crosses mark where NUTS diverged. The arguments not listed are those of `marginal`.

    Parameters
    ----------
    x, y
        Flat names. By default the first two free parameters.
    heatmap
        Whether to show each bin's density in place of the regions.
    bins
        Their number on each axis, or a pair of what `marginal` takes.
    """
    groups = as_groups(samples)
    every = list(groups.values())
    given = [single_name(every, name) for name in (x, y) if name is not None]
    spare = [name for name in choose_names(every, None, 2)[0] if name not in given]
    if len(given) + len(spare) < 2:
        raise ValueError("A joint plot needs two parameters. For one, use plot.marginal.")
    x, y = (spare.pop(0) if name is None else given.pop(0) for name in (x, y))
    if not any(x in each and y in each for each in every):
        raise KeyError(f"None of these samples has both {x!r} and {y!r}.")
    pair = tuple(bins) if isinstance(bins, tuple | list) and len(bins) == 2 else (bins, bins)
    overlay = Overlay(groups, levels, marks, truth, palette, labels)
    if bins is None:
        overlay.zoom(x, options.get("x_range"), 2)
        overlay.zoom(y, options.get("y_range"), 2)
    chart = overlay.annotated(overlay.joint(x, y, pair, heatmap=heatmap))
    if heatmap:
        chart.legend, chart.color_bar = legend_of(chart.marks), "density, relative to the peak"
    return chart.with_options(options)
