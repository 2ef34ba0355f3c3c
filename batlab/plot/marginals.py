"""Marginal distributions of one parameter and of two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh.models import ColorBar, NumeralTickFormatter, Range1d
from bokeh.plotting import figure

from batlab.plot.display import displayable
from batlab.plot.layers import Layers, merged
from batlab.plot.panels.contours import plane_figure
from batlab.plot.panels.histogram import density_figure
from batlab.plot.style import FONT, INK, add_legend, add_notes
from batlab.plot.subjects import Labels, as_groups, choose_names, label_of, single_name
from batlab.plot.variable import Bins
from batlab.results.formatting import format_level

_REGION_TITLES = {"upper": "upper limits", "lower": "lower limits", "central": "central intervals"}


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
    palette: str | Sequence[str] = "default",
    **options: Any,
) -> figure:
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
    layers = Layers(groups, levels=levels, marks=marks, truth=truth, palette=palette, kind=kind, prior=prior)
    if bins is None:
        layers.zoom(name, options.get("x_range"), 1)
    span = Range1d(*layers.extent(name, bins, 1))
    plot = density_figure(label_of(name, labels), **{"x_range": span, **options})
    items = layers.marginal(plot, name, bins, numbers=True)
    return _finished(plot, layers, items)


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
    palette: str | Sequence[str] = "default",
    **options: Any,
) -> figure:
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
    if heatmap and len(groups) > 1:
        raise ValueError("A heat map shows one posterior. Leave out heatmap=True to compare several.")
    pair = tuple(bins) if isinstance(bins, tuple | list) and len(bins) == 2 else (bins, bins)
    layers = Layers(groups, levels=levels, marks=marks, truth=truth, palette=palette)
    if bins is None:
        layers.zoom(x, options.get("x_range"), 2)
        layers.zoom(y, options.get("y_range"), 2)
    spans = {
        "x_range": Range1d(*layers.extent(x, pair[0], 2)),
        "y_range": Range1d(*layers.extent(y, pair[1], 2)),
    }
    plot = plane_figure(label_of(x, labels), label_of(y, labels), **{**spans, **options})
    items = layers.joint(plot, x, y, (pair[0], pair[1]), heatmap=heatmap)
    if heatmap:
        plot.add_layout(_color_bar(plot), "right")
    return _finished(plot, layers, items, titled=not heatmap)


def legend_title(layers: Layers) -> str:
    """What the shading means."""
    regions = _REGION_TITLES.get(layers.kind, "smallest regions")
    if layers.several and layers.levels:
        return f"{', '.join(map(format_level, layers.levels))} {regions.split()[-1]}"
    return regions if layers.levels else ""


def _finished(plot: figure, layers: Layers, items: Any, *, titled: bool = True) -> figure:
    if items:
        add_legend(plot, merged(items), title=legend_title(layers) if titled else None)
    add_notes(plot, list(layers.notes))
    return displayable(plot)


def _color_bar(plot: figure) -> ColorBar:
    text = {"text_color": INK, "text_font": FONT, "text_font_size": "13px", "text_font_style": "normal"}
    return ColorBar(
        color_mapper=plot.select_one({"name": "heat map"}).glyph.color_mapper,
        title="density, relative to the peak",
        formatter=NumeralTickFormatter(format="0%"),
        background_fill_color=None,
        width=14,
        **{f"{part}_{key}": value for part in ("title", "major_label") for key, value in text.items()},
    )
