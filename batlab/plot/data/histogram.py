"""A one-dimensional marginal: a histogram shaded by region."""

from collections.abc import Sequence

import numpy as np

from batlab.plot.data.chart import Axis, Chart
from batlab.plot.data.colors import SERIES, Shade
from batlab.plot.data.marks import DASHED, Area, Bars, Columns, Line, Mark
from batlab.plot.data.variable import Intervals, Variable
from batlab.results.regions import histogram_intervals
from batlab.results.text.formatting import format_level


def density_chart(label: str, marks: Sequence[Mark]) -> Chart:
    """Axes for a density."""
    return Chart(Axis(label, padding=0.04, grid=False), Axis("probability density", 0, padding=0.12), marks)


def histogram_marks(
    variable: Variable,
    edges: np.ndarray,
    shades: dict[float, Shade],
    regions: Sequence[Intervals] | None = None,
    *,
    kind: str = "smallest",
    color: str = SERIES[0],
    owner: str | None = None,
) -> list[Mark]:
    """A histogram, as a density.

    Parameters
    ----------
    shades
        The fill of each region, by its mass, rising.
    regions, kind
        The intervals of each region. By default the bins tell, for this kind of region.
    owner
        In a comparison, the posterior's label, which the legend shows in place of the masses.
    """
    counts = variable.counts(edges)
    mass = counts / (variable.total or 1.0)
    density = mass / np.diff(edges)
    if regions is None:
        shares = np.minimum(np.divide(list(shades), mass.sum() or 1.0), 1.0)
        regions = [histogram_intervals(mass, edges, share, kind, variable.effective) for share in shares]
    marks: list[Mark] = []
    cuts = np.union1d(edges, np.clip([end for r in regions for pair in r for end in pair], *edges[[0, -1]]))
    middles = (cuts[1:] + cuts[:-1]) / 2
    unpainted = density[np.clip(np.searchsorted(edges, middles) - 1, 0, density.size - 1)]
    for (level, shade), intervals in zip(shades.items(), regions):
        inside = np.zeros(middles.size, bool)
        for low, high in intervals:
            inside |= (low <= middles) & (middles <= high)
        steps = _steps(cuts, np.where(inside, unpainted, 0.0), f"region {format_level(level)}")
        marks.append(Area(steps, color=shade.color, alpha=shade.alpha, label=owner or format_level(level)))
        unpainted = np.where(inside, 0.0, unpainted)
    bars = Columns({"left": edges[:-1], "right": edges[1:], "top": density, "mass": mass}, "bars")
    tooltip = (owner or "probability", "{mass:.2%}"), ("between", "{left:edge} and {right:edge}")
    outline = Line(_steps(edges, density, "outline"), color=color, width=1.5, label=owner)
    return [*marks, outline, Bars(bars, color=color, alpha=0, tooltip=tooltip)]


def prior_line(x: np.ndarray, y: np.ndarray, color: str = SERIES[0], *, compared: bool = False) -> Line:
    """The prior beside a histogram of this colour: in another one, or dashed if there are several."""
    columns = Columns({"x": x, "y": y}, "prior")
    if compared:
        return Line(columns, color=color, dash=DASHED, width=2.5, label="prior")
    return Line(columns, color=SERIES[1] if color == SERIES[0] else SERIES[0], width=2.5, label="prior")


def _steps(edges: np.ndarray, heights: np.ndarray, name: str) -> Columns:
    """A staircase that starts and ends on the axis, with no corner between equal steps."""
    heights = np.concatenate([[0.0], heights, [0.0]])
    corners = heights[1:] != heights[:-1]
    y = np.column_stack([heights[:-1], heights[1:]])[corners]
    return Columns({"x": np.repeat(edges[corners], 2), "y": y.ravel()}, name)
