"""One or several posteriors on the same axes, for single plots and corner plots alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from batlab.plot.data.chart import Chart, legend_of, numeric_range
from batlab.plot.data.colors import SERIES, Palette, Shade, fading, region_shades, series_color
from batlab.plot.data.contours import plane_chart
from batlab.plot.data.estimates import ReferencePoint, given_point, point_estimates
from batlab.plot.data.histogram import density_chart, histogram_marks, prior_line
from batlab.plot.data.marks import Columns, Mark, Points
from batlab.plot.data.pairs import Pair
from batlab.plot.data.priors import PriorCurves
from batlab.plot.data.subjects import Labels, checked_levels, label_of, true_values
from batlab.plot.data.variable import Bins, Variable
from batlab.results import Samples
from batlab.results.text.formatting import format_level, format_value

_MOST_DIVERGENCES = 200
_WORTH_A_NOTE = 0.01  # of the mass
_REGION_TITLES = {"upper": "upper limits", "lower": "lower limits", "central": "central intervals"}


@dataclass
class _Subject:
    """One posterior and its look."""

    label: str
    samples: Samples
    color: str
    shades: dict[float, Shade]
    estimates: list[ReferencePoint]
    prior: PriorCurves | None
    _variables: dict[str, Variable] = field(default_factory=dict)

    def variable(self, name: str) -> Variable:
        return self._variables.setdefault(name, Variable(self.samples, name))


class Overlay:
    """The posteriors of one plot. Its methods make charts of them, and collect `notes`."""

    def __init__(
        self,
        groups: dict[str, Samples],
        levels: float | Sequence[float] | None,
        marks: str | Sequence[str],
        truth: Any,
        palette: Palette,
        labels: Labels,
        *,
        kind: str = "smallest",
        prior: Any = False,
    ) -> None:
        self.kind, self.several, self._labels = kind, len(groups) > 1, labels
        self.levels = checked_levels(levels, kind, len(groups))
        self.truth = given_point("truth", true_values(list(groups.values()), truth))
        self.notes: dict[str, None] = {}
        self._edges: dict[tuple[str, str, int], np.ndarray] = {}
        self._subjects = []
        for number, (label, samples) in enumerate(groups.items()):
            if self.several:
                own = palette != "default"
                color = region_shades(palette, len(groups))[number].color if own else series_color(number)
                shades = fading(color, len(self.levels), 0.5)
            else:
                shades = region_shades(palette, len(self.levels))
                color = SERIES[0] if palette == "default" else SERIES[-1]
            curves = None if prior is False or prior is None else PriorCurves(samples, prior)
            fills, estimates = dict(zip(self.levels, shades)), point_estimates(samples, marks)
            self._subjects.append(_Subject(label, samples, color, fills, estimates, curves))

    @property
    def legend_title(self) -> str:
        """What the shading means."""
        regions = _REGION_TITLES.get(self.kind, "smallest regions")
        if self.several and self.levels:
            return f"{', '.join(map(format_level, self.levels))} {regions.split()[-1]}"
        return regions if self.levels else ""

    def marginal(self, name: str, bins: Bins, *, numbers: bool = False) -> Chart:
        """Histograms of `name`. With `numbers`, the legend gives each estimate's value."""
        marks: list[Mark] = []
        for subject in self._having(name):
            variable, edges = subject.variable(name), self._edges_of(subject, name, bins, 1)
            owner, color = (subject.label, subject.color) if self.several else (None, None)
            regions = variable.regions(self.levels, self.kind, edges)
            marks += histogram_marks(
                variable, edges, subject.shades, regions, kind=self.kind, color=subject.color, owner=owner
            )
            if variable.unresolved_mass(edges) > _WORTH_A_NOTE and numbers:
                self.notes["Some modes are narrower than a bin. x_range= zooms in on one."] = None
            if subject.prior and (curve := subject.prior.density(variable, edges)):
                marks.append(prior_line(*curve, subject.color, compared=bool(subject.label)))
            for estimate in subject.estimates:
                if np.isfinite(x := float(variable.near(estimate.value(name), edges))):
                    value = format_value(x, np.ptp(edges) / 10) if numbers and not self.several else ""
                    marks.append(estimate.line(x, color, value))
        if np.isfinite(x := float(variable.near(self.truth.value(name), edges))):
            marks.append(self.truth.line(x))
        chart = density_chart(label_of(name, self._labels), marks)
        chart.x.low, chart.x.high = self._extent(name, bins, 1)
        return chart

    def joint(self, x: str, y: str, bins: Sequence[Bins], *, heatmap: bool = False) -> Chart:
        """Regions, or a heat map, of `x` against `y`."""
        if heatmap and self.several:
            raise ValueError("A heat map shows one posterior. Leave out heatmap=True to compare several.")
        marks: list[Mark] = []
        truth: list[Mark] = []
        for subject in self._having(x, y):
            pair = subject.variable(x), subject.variable(y)
            edges = self._edges_of(subject, x, bins[0], 2), self._edges_of(subject, y, bins[1], 2)
            owner, color = (subject.label, subject.color) if self.several else (None, None)
            if heatmap:
                marks.append(Pair(pair, edges).heat_map())
            else:
                marks += Pair(pair, edges).regions(subject.shades, owner) + _divergences(pair, edges)
            marks += _narrow_modes(pair, edges, color)
            marks += _points(subject.estimates, pair, edges, color)
            truth = _points([self.truth], pair, edges, None)
        chart = plane_chart(label_of(x, self._labels), label_of(y, self._labels), marks + truth)
        chart.x.low, chart.x.high = self._extent(x, bins[0], 2)
        chart.y.low, chart.y.high = self._extent(y, bins[1], 2)
        return chart

    def annotated(self, chart: Chart) -> Chart:
        """The chart with a legend and the notes, to stand alone."""
        return replace(chart, legend=legend_of(chart.marks, self.legend_title), notes=list(self.notes))

    def _extent(self, name: str, bins: Bins, dimensions: int) -> tuple[float, float]:
        """An axis range that holds every posterior's bins, and the true value."""
        ends: list[float] = []
        margin = 0.02
        for subject in self._having(name):
            edges = self._edges_of(subject, name, bins, dimensions)
            ends += [edges[0], edges[-1], float(subject.variable(name).near(self.truth.value(name), edges))]
            margin = 0.07 if subject.variable(name).unresolved(edges).any() else margin  # room for a disc
        low, high = np.nanmin(ends), np.nanmax(ends)
        return low - margin * (high - low), high + margin * (high - low)

    def zoom(self, name: str, view: Any, dimensions: int) -> None:
        """Put all the bins inside `view`, if that is a (low, high) much narrower than the draws."""
        if not numeric_range(view):
            return
        for subject in self._having(name):
            variable = subject.variable(name)
            edges = variable.edges(None, dimensions)
            whole_numbers = np.all(edges % 1 == 0.5)
            if 0 < view[1] - view[0] < np.ptp(edges) / 2 and not whole_numbers:
                self._edges_of(subject, name, np.linspace(view[0], view[1], edges.size), dimensions)

    def _having(self, *names: str) -> list[_Subject]:
        """Those that have these parameters. One that fixes them is left out: its bar would dwarf the rest."""
        having = [subject for subject in self._subjects if all(name in subject.samples for name in names)]
        return [each for each in having if not any(each.variable(name).is_fixed for name in names)] or having

    def _edges_of(self, subject: _Subject, name: str, bins: Bins, dimensions: int) -> np.ndarray:
        key = subject.label, name, dimensions
        if key not in self._edges:
            edges = self._edges[key] = subject.variable(name).edges(bins, dimensions)
            lead = f"{subject.label}: " if subject.label else ""
            self.notes.update(dict.fromkeys(lead + note for note in subject.variable(name).notes(edges)))
        return self._edges[key]


def _points(
    points: Sequence[ReferencePoint], pair: Sequence[Variable], edges: Sequence[np.ndarray], color: str | None
) -> list[Mark]:
    places = [[float(v.near(each.value(v.name), ends)) for v, ends in zip(pair, edges)] for each in points]
    return [each.point(x, y, color) for each, (x, y) in zip(points, places) if np.isfinite([x, y]).all()]


def _narrow_modes(pair: Sequence[Variable], edges: Sequence[np.ndarray], color: str | None) -> list[Mark]:
    """Discs on the modes that the bins cannot show, the larger the more mass they hold."""
    modes = pair[0].samples.partition
    narrow = np.logical_or(*(variable.unresolved(ends) for variable, ends in zip(pair, edges)))
    if not (shown := np.flatnonzero(narrow & (modes.masses > _WORTH_A_NOTE))).size:
        return []
    x, y = (v.near(modes.tops[shown, v.column], ends) for v, ends in zip(pair, edges))
    mass = modes.masses[shown]
    columns = Columns({"x": x, "y": y, "mode": shown, "mass": mass, "size": 5 + 17 * np.sqrt(mass)})
    look: dict[str, Any] = {"size": "size", "color": color or SERIES[1], "alpha": 0.8, "edge_color": "white"}
    return [
        Points(columns, label="narrow mode", tooltip=(("mode", "{mode}"), ("mass", "{mass:.1%}")), **look)
    ]


def _divergences(pair: Sequence[Variable], edges: Sequence[np.ndarray]) -> list[Mark]:
    samples = pair[0].samples
    diverging = samples.arrays.statistics.get("diverging")
    if diverging is None or not (found := np.flatnonzero(samples.draws.flat(diverging))).size:
        return []
    shown = found[:: -(-found.size // _MOST_DIVERGENCES)]
    x, y = (variable.near(variable.values[shown], ends) for variable, ends in zip(pair, edges))
    look: dict[str, Any] = {"marker": "x", "size": 9, "width": 2, "color": SERIES[4]}
    return [Points(Columns({"x": x, "y": y}), label="divergence", name="divergences", **look)]
