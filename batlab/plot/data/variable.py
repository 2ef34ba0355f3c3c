"""One parameter's draws, ready to be binned."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batlab.plot.data.binning import bin_count, choose_edges, filled_bins
from batlab.results import Samples, estimates
from batlab.results.text.formatting import format_value

Bins = int | str | Sequence[float] | np.ndarray | None
Intervals = Sequence[tuple[float, float]]

_MOST_BINS = 1000
_MOST_REFINEMENT = 6
_MOSTLY = 0.9
_WORTH_A_NOTE = 0.003  # less than the widest usual region leaves out


@dataclass(frozen=True)
class Variable:
    """The column `name` of `samples`. An angle is unwrapped, so that a peak at 0 stays whole.

    A live view passes its own `ess`, since the exact one of every parameter costs too much for each update.
    """

    samples: Samples
    name: str
    ess: float | None = None

    @cached_property
    def column(self) -> int:
        return self.samples.column(self.name)

    @cached_property
    def values(self) -> np.ndarray:
        return self.samples.draws.column(self.column)

    @property
    def weights(self) -> np.ndarray | None:
        return self.samples.draws.weights

    @property
    def total(self) -> float:
        return float(self.samples.draws.filled_weights.sum())

    @property
    def is_fixed(self) -> bool:
        return self.samples.layout.column_entries[self.column].role == "fixed"

    @cached_property
    def is_constant(self) -> bool:
        return bool(self.values.size) and bool(np.all(self.values == self.values[0]))

    @cached_property
    def effective(self) -> float:
        """Roughly how many independent draws fill the bins."""
        size = self.samples.draws.kish_size
        # Narrow bins decorrelate faster than the mean does.
        if self.ess is not None:
            return float(np.fmin(size, 4 * self.ess))
        return float(np.fmin(size, max(4 * self.samples.diagnostics["ess_bulk"][self.column], size / 10)))

    def edges(self, bins: Bins, dimensions: int) -> np.ndarray:
        """The edges for a number of bins, a rule's name or given edges; for None, what suits the draws."""
        if bins is None:
            return self._suitable_edges(dimensions)
        if np.ndim(bins):
            edges = np.asarray(bins, dtype=float)
            if edges.ndim != 1 or edges.size < 2 or not np.isfinite(edges).all() or min(np.diff(edges)) <= 0:
                raise ValueError("Bin edges must be two or more finite numbers, each above the one before.")
            return edges
        low, high = choose_edges(self.values, self.weights, 1)[[0, -1]]
        inside = (low <= self.values) & (self.values <= high)
        if not inside.any():
            return np.array([low, high])
        weights = None if self.weights is None else self.weights[inside]
        count = estimates.bin_count(self.values[inside], weights, bins)  # type: ignore[arg-type]
        return choose_edges(self.values, self.weights, min(count, _MOST_BINS))

    def _suitable_edges(self, dimensions: int) -> np.ndarray:
        count = bin_count(self.effective, dimensions)
        edges = choose_edges(self.values, self.weights, count)
        # Narrow modes and long tails leave most bins nearly empty; a Gaussian fills over half of them.
        finer = min(0.4 * count / filled_bins(self.counts(edges)), _MOST_REFINEMENT / dimensions)
        if self.ess is None and dimensions == 1 and self.unresolved_mass(edges) > _MOSTLY:
            finer = _MOST_REFINEMENT
        return choose_edges(self.values, self.weights, int(finer * count)) if finer > 1 else edges

    def unresolved(self, edges: np.ndarray) -> np.ndarray:
        """Which of the samples' modes are narrower than these bins."""
        modes = self.samples.partition
        if len(modes) < 2 or self.is_constant or np.array_equal(self.values, np.rint(self.values)):
            return np.zeros(len(modes), bool)
        return 4 * modes.widths(self.column) < edges[1] - edges[0]

    def unresolved_mass(self, edges: np.ndarray) -> float:
        return float(self.samples.partition.masses[self.unresolved(edges)].sum())

    def counts(self, edges: np.ndarray) -> np.ndarray:
        """The weight in each bin."""
        # Unlike np.histogram, this does not take differences of cumulative sums, which lose small weights.
        return np.histogramdd(np.ravel(self.near(self.values, edges)), [edges], weights=self.weights)[0]

    def near(self, value: np.ndarray | float, edges: np.ndarray) -> np.ndarray | float:
        """`value`; for an angle, the copy that is nearest to the middle of these edges."""
        if not self.period:
            return value
        return value - self.period * np.round((value - (edges[0] + edges[-1]) / 2) / self.period)

    @cached_property
    def period(self) -> float:
        ends = self.samples.layout.column_entries[self.column].period
        return ends[1] - ends[0] if ends else 0.0

    def regions(self, levels: Sequence[float], kind: str, edges: np.ndarray) -> list[Intervals] | None:
        """The intervals that the summary reports; None where it has none, and the bins must tell."""
        if not np.isfinite(self.values).all():
            return None
        if self.is_constant:
            return [[(edges[0], edges[-1])] for _ in levels]
        # A whole number's bar is shaded whole.
        half = 0.5 if np.all(edges % 1 == 0.5) and np.all(self.values % 1 == 0) else 0.0
        turns = (-self.period, 0.0, self.period) if self.period else (0.0,)
        found = (self.samples.interval(self.name, level, kind) for level in levels)
        regions = [[(low - half + t, high + half + t) for low, high in each for t in turns] for each in found]
        if self.unresolved(edges).any():
            return [[_visible(piece, edges) for piece in each] for each in regions]
        return list(regions)

    def notes(self, edges: np.ndarray) -> list[str]:
        """What a histogram with these edges does not show by itself."""
        if not self.values.size:
            return ["There are no draws."]
        if self.is_constant:
            verb = "is fixed at" if self.is_fixed else "never moves from"
            return [f"{self.name} {verb} {format_value(self.values[0], 0)}."]
        notes = []
        broken = np.average(~np.isfinite(self.values), weights=self.weights)
        outside = 1 - self.counts(edges).sum() / self.total - broken
        if broken:
            percent = f"{100 * broken:.2g}".replace("1e+02", "100")
            notes.append(f"{self.name} is not finite in {percent}% of the draws.")
        if outside > _WORTH_A_NOTE:
            low, high = (format_value(end, np.ptp(edges)) for end in edges[[0, -1]])
            notes.append(f"{outside:.1%} of {self.name} lies beyond [{low}, {high}].")
        return notes


def _visible(piece: tuple[float, float], edges: np.ndarray) -> tuple[float, float]:
    """A piece that is narrower than a bin shades the bins that it lies in."""
    first, last = np.searchsorted(edges, piece)
    narrow = piece[1] - piece[0] < edges[1] - edges[0] and first > 0 and last < edges.size
    return (edges[first - 1], edges[last]) if narrow else piece
