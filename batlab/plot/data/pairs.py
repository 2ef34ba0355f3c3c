"""Two parameters' draws, binned so that their regions hold the right mass."""

from collections.abc import Sequence

import numpy as np

from batlab.plot.data.binning import choose_edges, with_tails
from batlab.plot.data.colors import Shade
from batlab.plot.data.contours import heat_map, region_outlines
from batlab.plot.data.marks import Columns, HeatMap, Mark, Polygons
from batlab.plot.data.variable import Variable
from batlab.results.text.formatting import format_level

_THIN = 0.9  # a correlation beyond which upright bins are too coarse across the ridge
_NO_WIDTH = 1e-9  # of the range: what is left of an exact linear relation after rounding
_LEAST_DRAWS = 100


class Pair:
    """Two variables of the same samples, and the edges of the bins in view for each."""

    def __init__(self, variables: Sequence[Variable], edges: Sequence[np.ndarray]) -> None:
        self._x, self._y = (np.asarray(v.near(v.values, ends)) for v, ends in zip(variables, edges))
        self._x_edges, self._y_edges = edges
        self._weights, self._total = variables[0].weights, variables[0].total
        self._effective = min(variable.effective for variable in variables)

    def heat_map(self) -> HeatMap:
        """The density of each bin in view."""
        return heat_map(self._x_edges, self._y_edges, self._counts(self._y, self._x_edges, self._y_edges))

    def regions(
        self, shades: dict[float, Shade], owner: str | None = None, *, crop: bool = False
    ) -> list[Mark]:
        """The smallest regions; the first two arguments are those of `histogram_marks`.

        Draws out of view count too. `crop` ends the regions at the edges, for axes that follow the data.
        """
        marks: list[Mark] = []
        for columns, (level, shade) in zip(self._outlines(list(shades), crop), shades.items()):
            mass = format_level(level)
            tooltip = ((owner or "inside", f"the smallest region holding {mass}"),)
            marks.append(
                Polygons(columns, color=shade.color, alpha=shade.alpha, label=owner or mass, tooltip=tooltip)
            )
        return marks

    def _outlines(self, levels: Sequence[float], crop: bool) -> list[Columns]:
        middle, slope = (self._x_edges[0] + self._x_edges[-1]) / 2, self._slope()
        y, y_edges = self._y, self._y_edges
        low, high = np.array([-np.inf, -np.inf]), np.array([np.inf, np.inf])
        if slope:
            across = y - slope * (self._x - middle)
            across_edges = choose_edges(across, self._weights, y_edges.size - 1)
            if np.ptp(across_edges) > _NO_WIDTH * np.ptp(y_edges) and np.ptp(across[np.isfinite(across)]):
                low[1], high[1] = np.nanmin(y), np.nanmax(y)  # a slanted bin may reach past a bound
                y, y_edges = across, across_edges
            else:
                slope = 0.0
        if crop:
            low, high = np.column_stack([self._x_edges[[0, -1]], self._y_edges[[0, -1]]])

        def place(points: np.ndarray) -> np.ndarray:
            return np.clip(points + np.outer(points[:, 0] - middle, [0, slope]), low, high)

        edges = with_tails(self._x_edges, self._x), with_tails(y_edges, y)
        counts = self._counts(y, *edges)
        return region_outlines(
            *edges, counts, total=self._total, levels=levels, effective=self._effective, place=place
        )

    def _counts(self, y: np.ndarray, x_edges: np.ndarray, y_edges: np.ndarray) -> np.ndarray:
        return np.histogram2d(self._x, y, (x_edges, y_edges), weights=self._weights)[0]

    def _slope(self) -> float:
        """The slope of a thin straight ridge; 0 if the draws in view form none."""
        spans = np.ptp(self._x_edges), np.ptp(self._y_edges)
        unit = np.array([(self._x - self._x_edges[0]) / spans[0], (self._y - self._y_edges[0]) / spans[1]])
        seen = np.all((unit >= 0) & (unit <= 1), axis=0)
        weights = None if self._weights is None else self._weights[seen]
        # Sheared bins would cut across the rows of a grid, or of whole numbers.
        on_lattice = np.unique(unit[1, seen][:10_000]).size < max(_LEAST_DRAWS, 2 * self._y_edges.size)
        if on_lattice or np.ptp(unit[0, seen]) == 0:
            return 0.0
        (xx, xy), (_, yy) = np.cov(unit[:, seen], aweights=weights, ddof=0)
        return xy / xx * spans[1] / spans[0] if xy**2 > _THIN**2 * xx * yy else 0.0
