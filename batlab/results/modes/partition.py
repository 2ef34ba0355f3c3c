"""The draws by mode, with each mode's mass and highest known point."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from batlab.numerics.periodic import sparsest_angle, wrap
from batlab.numerics.weights import systematic_resample
from batlab.results import estimates
from batlab.results.diagnostics.chains import ess_of_mean
from batlab.results.draws import Draws
from batlab.results.modes.clustering import apply_cuts, find_cuts
from batlab.results.modes.search_record import search_record
from batlab.results.provenance import Provenance

_MOST_DRAWS, _MOST_NUMBERS = 50_000, 2_000_000  # that are clustered; the others follow their cuts
_LEAST_DRAWS = 10
_IQR_OF_NORMAL = 1.349
_MARGIN = 1.5  # widths beyond its outermost draw that still belong to a mode


@dataclass(frozen=True, eq=False)
class Partition:
    """Modes that hold draws, heaviest first."""

    draws: Draws
    provenance: Provenance
    labels: np.ndarray  # the mode of each row of `draws.flat`
    masses: np.ndarray
    tops: np.ndarray  # (mode, column)
    log_densities: np.ndarray  # at the tops; NaN if the draws have none

    def __len__(self) -> int:
        return len(self.masses)

    def mass_error(self, mode: int) -> float:
        """The Monte Carlo error of a mode's mass."""
        draws, mass, inside = self.draws, self.masses[mode], self.labels == mode
        if len(self) == 1:
            return 0.0
        if self.provenance.independent:
            shares = draws.filled_weights / draws.filled_weights.sum()
            error = float(np.linalg.norm(shares * (inside - mass)))
        else:
            ess = np.fmin(ess_of_mean(draws.as_chains(inside)) * draws.ess_factor, draws.count)
            error = math.sqrt(mass * (1 - mass) / ess)
        return math.hypot(error, math.sqrt(mass * (1 - mass) / (self.provenance.ess_limit or math.inf)))

    @cached_property
    def _members(self) -> list[np.ndarray]:
        return np.split(np.argsort(self.labels, kind="stable"), np.cumsum(np.bincount(self.labels))[:-1])

    def widths(self, column: int) -> np.ndarray:
        """Each mode's width in a column, from its quartiles; the typical one where it has too few draws."""
        values, weights = self.draws.column(column), self.draws.weights
        parts = ((values[rows], None if weights is None else weights[rows]) for rows in self._members)
        with np.errstate(invalid="ignore"):
            widths = (
                np.diff([estimates.quantile(*part, (0.25, 0.75)) for part in parts])[:, 0] / _IQR_OF_NORMAL
            )
        known = (np.bincount(self.labels) >= _LEAST_DRAWS) & (widths > 0)
        return np.where(known, widths, np.median(widths[known])) if known.any() else widths

    def gaps(self, column: int) -> np.ndarray:
        """(gap, 2): the ends of the empty stretches between modes in a column, less a margin for each."""
        if len(self) < 2:
            return np.empty((0, 2))
        values = self.draws.column(column)
        order = np.argsort(values)
        values, labels = values[order], self.labels[order]
        margins = _MARGIN * self.widths(column)[labels]
        ends = np.column_stack([(values + margins)[:-1], (values - margins)[1:]])
        return ends[(labels[1:] != labels[:-1]) & (np.diff(ends)[:, 0] > margins[1:] + margins[:-1])]


def partition(draws: Draws, provenance: Provenance, effective: float) -> Partition:
    """By the sampler's labels, or else by clustering draws that are worth `effective` independent ones."""
    arrays, search = draws.arrays, search_record(provenance, draws.layout.size)
    log_density = None if arrays.log_density is None else draws.flat(arrays.log_density)
    tops = np.empty((0, draws.layout.size)) if search is None else search.tops
    if "mode" in arrays.statistics and search is not None:
        labels = np.clip(draws.flat(arrays.statistics["mode"]).astype(int), -1, len(tops)) + 1  # -1 is "none"
        top_labels = np.arange(len(tops)) + 1
    else:
        labels, top_labels = _clustered(draws, tops, effective)
    masses = np.bincount(labels, draws.weights) / (draws.filled_weights.sum() or 1.0)
    order = np.argsort(-masses, kind="stable")
    names = order[: np.count_nonzero(masses)]
    labels, masses = np.argsort(order)[labels], masses[names]
    points, log_densities = np.empty((len(names), draws.layout.size)), np.empty(len(names))
    for mode, name in enumerate(names):
        points[mode], log_densities[mode] = _best_draw(draws, np.flatnonzero(labels == mode), log_density)
        for top in np.flatnonzero(top_labels == name):
            if search is not None and search.log_densities[top] > log_densities[mode]:
                points[mode], log_densities[mode] = tops[top], search.log_densities[top]
    return Partition(draws, provenance, labels, masses, points, log_densities)


def _best_draw(draws: Draws, rows: np.ndarray, log_density: np.ndarray | None) -> tuple[np.ndarray, float]:
    """The highest of these draws; without log-densities, the one nearest to their middle."""
    if log_density is not None:
        best = rows[np.fmax(log_density[rows], -np.inf).argmax()]
        return draws.arrays.value[draws.index(best)], log_density[best]
    values = draws.arrays.value[draws.index(rows[systematic_resample(draws.filled_weights[rows], 1000)])]
    with np.errstate(all="ignore"):
        offsets = np.abs(values - np.median(values, axis=0))
        return values[np.nansum(offsets / offsets.mean(axis=0), axis=1).argmin()], math.nan


def _clustered(draws: Draws, tops: np.ndarray, effective: float) -> tuple[np.ndarray, np.ndarray]:
    """The labels of the draws, and those of the search's tops."""
    layout, free = draws.layout, draws.layout.columns("free")
    few = draws.representatives(max(1000, min(_MOST_DRAWS, _MOST_NUMBERS // max(layout.size, 1))))
    with np.errstate(all="ignore"):
        spans = np.ptp(few.value[0], axis=0) if draws.count else np.zeros(layout.size)
    free = free[(spans[free] > 0) & (spans[free] < np.inf)]
    origins, periods = few.value[0, :1].copy(), np.zeros(layout.size)
    for column in free:
        if ends := layout.column_entries[column].period:
            periods[column] = ends[1] - ends[0]
            origins[0, column] = (
                sparsest_angle(few.value[0, :, column], periods[column]) + periods[column] / 2
            )

    def coordinates(values: np.ndarray) -> np.ndarray:
        return wrap(values[:, free] - origins[:, free], periods[free]) / spans[free]

    weights = np.ones(few.value.shape[1]) if few.weight is None else few.weight[0]
    log_density = None if few.log_density is None else few.log_density[0]
    if not (cuts := free.size and find_cuts(coordinates(few.value[0]), weights, log_density, effective)):
        return np.zeros(draws.count, int), np.zeros(len(tops), int)
    parts = np.array_split(np.arange(draws.count), 1 + draws.count * layout.size // _MOST_NUMBERS)
    labels = [apply_cuts(cuts, coordinates(draws.arrays.value[draws.index(rows)])) for rows in parts]
    return np.concatenate(labels), apply_cuts(cuts, coordinates(tops))
