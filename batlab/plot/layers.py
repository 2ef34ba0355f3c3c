"""Draws one or several posteriors on the axes of a marginal, for single plots and corner plots alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from batlab.plot.marks import Mark, estimate_marks, point_mark
from batlab.plot.pairs import Pair
from batlab.plot.panels.contours import draw_heatmap, draw_joint
from batlab.plot.panels.histogram import Legend, draw_marginal, marginal_data
from batlab.plot.priors import PriorCurves
from batlab.plot.style import SERIES, Shade, fading, region_shades, series_color
from batlab.plot.subjects import checked_levels, true_values
from batlab.plot.variable import Bins, Variable
from batlab.results import Samples
from batlab.results.formatting import format_value

_MOST_DIVERGENCES = 200


@dataclass
class Layer:
    """One posterior and its look."""

    label: str
    samples: Samples
    color: str
    shades: list[Shade]
    marks: list[Mark]
    prior: PriorCurves | None
    _variables: dict[str, Variable] = field(default_factory=dict)

    def variable(self, name: str) -> Variable:
        return self._variables.setdefault(name, Variable(self.samples, name))


class Layers:
    """The posteriors of one figure. Its methods draw, return legend items, and collect `notes`."""

    def __init__(
        self,
        groups: dict[str, Samples],
        *,
        levels: float | Sequence[float] | None,
        marks: str | Sequence[str],
        truth: Any,
        palette: str | Sequence[str],
        kind: str = "smallest",
        prior: Any = False,
    ) -> None:
        self.kind, self.several = kind, len(groups) > 1
        self.levels = checked_levels(levels, kind, len(groups))
        self.truth = point_mark("truth", true_values(list(groups.values()), truth))
        self.notes: dict[str, None] = {}
        self._edges: dict[tuple[str, str, int], np.ndarray] = {}
        self._layers = []
        for number, (label, samples) in enumerate(groups.items()):
            if self.several:
                own = palette != "default"
                color = region_shades(palette, len(groups))[number].color if own else series_color(number)
                shades = fading(color, len(self.levels), 0.5)
            else:
                shades = region_shades(palette, len(self.levels))
                color = SERIES[0] if palette == "default" else SERIES[-1]
            curves = None if prior is False or prior is None else PriorCurves(samples, prior)
            self._layers.append(Layer(label, samples, color, shades, estimate_marks(samples, marks), curves))

    def marginal(self, plot: Any, name: str, bins: Bins, *, numbers: bool = False) -> Legend:
        """Histograms of `name`. With `numbers`, the legend gives each mark's value."""
        items: Legend = []
        for layer in self._having(name):
            variable = layer.variable(name)
            edges = self._edges_of(layer, name, bins, 1)
            data = marginal_data(
                edges,
                variable.counts(edges),
                total=variable.total,
                levels=self.levels,
                kind=self.kind,
                regions=variable.regions(self.levels, self.kind, edges),
                prior=layer.prior.density(variable, edges) if layer.prior else None,
            )
            items += self._legend(draw_marginal(plot, data, layer.shades, layer.color, layer.label))
            for mark in layer.marks:
                if np.isfinite(x := float(variable.near(mark.value(name), edges))):
                    value = format_value(x, np.ptp(edges) / 10) if numbers and not self.several else ""
                    items.append(
                        (f"{mark.label} {value}".strip(), mark.line(plot, x, self._mark_color(layer)))
                    )
        if np.isfinite(x := float(variable.near(self.truth.value(name), edges))):
            items.append((self.truth.label, self.truth.line(plot, x)))
        return items

    def joint(self, plot: Any, x: str, y: str, bins: tuple[Bins, Bins], *, heatmap: bool = False) -> Legend:
        """Regions, or a heat map, of `x` against `y`."""
        items: Legend = []
        place = None
        for layer in self._having(x, y):
            pair = layer.variable(x), layer.variable(y)
            edges = self._edges_of(layer, x, bins[0], 2), self._edges_of(layer, y, bins[1], 2)
            if heatmap:
                draw_heatmap(plot, *edges, Pair(pair, edges).counts())
            else:
                data = Pair(pair, edges).regions(self.levels)
                items += self._legend(draw_joint(plot, data, layer.shades, layer.label))
                items += _divergences(plot, pair, edges)
            for mark in (*layer.marks, self.truth):
                place = [float(v.near(mark.value(v.name), e)) for v, e in zip(pair, edges)]
                if mark is not self.truth and np.isfinite(place).all():
                    items.append((mark.label, mark.point(plot, place[0], place[1], self._mark_color(layer))))
        if place is not None and np.isfinite(place).all():
            items.append((self.truth.label, self.truth.point(plot, place[0], place[1])))
        return items

    def extent(self, name: str, bins: Bins, dimensions: int) -> tuple[float, float]:
        """An axis range that holds every posterior's bins, and the true value."""
        ends: list[float] = []
        for layer in self._having(name):
            edges = self._edges_of(layer, name, bins, dimensions)
            ends += [edges[0], edges[-1], float(layer.variable(name).near(self.truth.value(name), edges))]
        low, high = np.nanmin(ends), np.nanmax(ends)
        return low - 0.02 * (high - low), high + 0.02 * (high - low)

    def zoom(self, name: str, view: Any, dimensions: int) -> None:
        """Spend the automatic bins on `view`, where that is a (low, high) much narrower than they are."""
        if not isinstance(view, tuple | list) or len(view) != 2:
            return
        for layer in self._having(name):
            variable = layer.variable(name)
            edges = variable.edges(None, dimensions)
            whole_numbers = np.all(edges % 1 == 0.5)
            if 0 < view[1] - view[0] < np.ptp(edges) / 2 and not whole_numbers:
                self._edges_of(layer, name, np.linspace(view[0], view[1], edges.size), dimensions)

    def _having(self, *names: str) -> Iterator[Layer]:
        """The layers with all these parameters. Beside others that vary, a fixed one would flatten them."""
        having = [layer for layer in self._layers if all(name in layer.samples for name in names)]
        varying = [layer for layer in having if not any(layer.variable(name).is_fixed for name in names)]
        return iter(varying or having)

    def _edges_of(self, layer: Layer, name: str, bins: Bins, dimensions: int) -> np.ndarray:
        key = layer.label, name, dimensions
        if key not in self._edges:
            edges = self._edges[key] = layer.variable(name).edges(bins, dimensions)
            lead = f"{layer.label}: " if layer.label else ""
            self.notes.update(dict.fromkeys(lead + note for note in layer.variable(name).notes(edges)))
        return self._edges[key]

    def _legend(self, items: Legend) -> Legend:
        whole, *parts = items
        return [whole, *parts[len(self.levels) :]] if self.several else parts

    def _mark_color(self, layer: Layer) -> str | None:
        return layer.color if self.several else None


def _divergences(plot: Any, pair: Sequence[Variable], edges: Sequence[np.ndarray]) -> Legend:
    samples = pair[0].samples
    diverging = samples.arrays.statistics.get("diverging")
    if diverging is None or not (found := np.flatnonzero(samples.draws.flat(diverging))).size:
        return []
    shown = found[:: -(-found.size // _MOST_DIVERGENCES)]
    x, y = (variable.near(variable.values[shown], ends) for variable, ends in zip(pair, edges))
    return [
        (
            "divergence",
            plot.scatter(x, y, name="divergences", marker="x", size=9, line_width=2, color=SERIES[4]),
        )
    ]


def merged(items: Legend) -> Legend:
    """One legend item for each label."""
    renderers: dict[str, list[Any]] = {}
    for label, shown in items:
        renderers.setdefault(label, []).extend(shown if isinstance(shown, list) else [shown])
    return list(renderers.items())
