"""Credible regions of one- and two-dimensional distributions."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from batlab.settings import one_of, satisfying

LEVELS = (0.683, 0.955, 0.997)
KINDS = ("smallest", "central", "upper", "lower")

Interval = tuple[float, float]

_STEPS = 1000  # probability is shared out among modes in this many steps
_MERGE_RATIO = 1.01  # two pieces stay apart only if one piece would be this much longer


def check_region(level: float, kind: str) -> None:
    """Raise ValueError unless these describe a credible region."""
    level = level[()] if isinstance(level, np.ndarray) else level
    satisfying("level", level, "a probability above 0 and at most 1, such as 0.683", lambda p: 0 < p <= 1)
    one_of("kind", kind, KINDS)


def tail_probabilities(level: float, kind: str) -> Interval:
    """The cumulative probabilities at the ends of a central interval, an upper limit or a lower limit."""
    start = {"central": (1 - level) / 2, "upper": 0.0, "lower": 1 - level}[kind]
    return start, min(start + level, 1.0)


def histogram_intervals(
    heights: np.ndarray, edges: np.ndarray, level: float, kind: str = "smallest", effective: float = math.inf
) -> list[Interval]:
    """The credible region of a histogram whose `heights` are the weights in its bins.

    `effective` is the number of independent draws behind it: dips that their noise explains
    do not split a smallest region.
    """
    check_region(level, kind)
    filled = np.flatnonzero(heights)
    if not filled.size:
        return []
    first, last = filled[0], filled[-1] + 1
    cumulative = np.concatenate([[0.0], np.cumsum(heights[first:last])])
    curve = _QuantileCurve(cumulative / cumulative[-1], np.asarray(edges[first : last + 1], dtype=float))
    spans = curve.smallest(level, effective) if kind == "smallest" else [tail_probabilities(level, kind)]
    return [(float(curve.at(start)), float(curve.at(end))) for start, end in spans]


def smallest_intervals(
    values: np.ndarray, weights: np.ndarray | None, level: float, effective: float, gaps: Any = ()
) -> list[Interval]:
    """The shortest set of intervals that holds `level` of the weight of these draws.

    No interval reaches into the `gaps`, a rising list of (low, high) that are known to be empty.
    """
    if weights is None:
        points, masses = np.unique(values, return_counts=True)
    else:
        points, position = np.unique(values, return_inverse=True)
        masses = np.bincount(position, weights)
    if points.size == 1:
        return [(float(points[0]), float(points[0]))]
    whole = np.array_equal(points, np.rint(points))
    if len(gaps) and not whole:
        return _between_gaps(points, masses, level, effective, np.asarray(gaps))
    # Each value gets a cell that reaches halfway to its neighbours, so a grid's points have a density too.
    half_gaps = np.diff(points) / 2
    edges = np.concatenate([points[:1] - half_gaps[0], points[:-1] + half_gaps, points[-1:] + half_gaps[-1]])
    ends = np.clip(histogram_intervals(masses, edges, level, "smallest", effective), points[0], points[-1])
    if whole:
        cells = [np.searchsorted(edges, ends[:, 0], "right"), np.searchsorted(edges, ends[:, 1], "left")]
        ends = points[_trimmed(np.clip(np.column_stack(cells) - 1, 0, points.size - 1), masses, level)]
    return [(low, high) for low, high in ends.tolist()]


def _between_gaps(
    points: np.ndarray, masses: np.ndarray, level: float, effective: float, gaps: np.ndarray
) -> list[Interval]:
    """Close the gaps, find the region with a valley at each of them, and open them again."""
    closed = np.append(0.0, np.cumsum(np.diff(gaps)))  # the length taken out before each stretch of draws
    after = np.searchsorted(points, gaps[:, 0])
    moved, seams = points - closed[np.searchsorted(gaps[:, 0], points)], gaps[:, 0] - closed[:-1]
    edges = np.concatenate([moved[:1], (moved[1:] + moved[:-1]) / 2, moved[-1:]])
    edges[after] = seams
    curve = _QuantileCurve(np.append(0.0, np.cumsum(masses)) / masses.sum(), edges)
    ends = curve.at(np.array(curve.smallest(level, effective, curve.probabilities[after].tolist())))
    bounds = np.concatenate([[-np.inf], seams, [np.inf]])
    low, high = (np.clip(end[:, None], bounds[:-1], bounds[1:]) for end in ends.T)  # (span, stretch)
    held = np.diff(np.interp([low, high], edges, curve.probabilities), axis=0)[0] > 1e-9
    return list(zip((low + closed)[held].tolist(), (high + closed)[held].tolist()))


def _trimmed(cells: np.ndarray, masses: np.ndarray, level: float) -> np.ndarray:
    """Ranges of whole cells, without the outer cells that `level` does not need."""
    spare = sum(masses[first : last + 1].sum() for first, last in cells) - level * masses.sum()
    for end in np.argsort(masses[cells], axis=None):
        piece, side = divmod(end, 2)
        if cells[piece, 0] < cells[piece, 1] and masses[cells[piece, side]] <= spare:
            spare -= masses[cells[piece, side]]
            cells[piece, side] += -1 if side else 1
    return cells


class _QuantileCurve:
    """A piecewise linear quantile function. A span is a range of cumulative probability."""

    def __init__(self, probabilities: np.ndarray, positions: np.ndarray) -> None:
        self.probabilities, self.positions = probabilities, positions

    def at(self, probability: np.ndarray | float) -> np.ndarray:
        return np.interp(probability, self.probabilities, self.positions)

    def length(self, span: Interval) -> float:
        return float(self.at(span[1]) - self.at(span[0]))

    def smallest(self, level: float, effective: float, known: Sequence[float] = ()) -> list[Interval]:
        """The spans of the smallest region: at most one for each mode that stands out of the noise.

        `known` are the probabilities at further valleys.
        """
        cuts = sorted({*self._valleys(effective), *known} - {0.0, 1.0})
        if not cuts:
            return [self._shortest(level, 0.0, 1.0, noise=0.5 / math.sqrt(max(effective, 1)))]
        modes = list(pairwise([0.0, *cuts, 1.0]))
        shares = self._shares(modes, level)
        return self._joined([self._shortest(share, *mode) for share, mode in zip(shares, modes) if share > 0])

    def _shortest(self, mass: float, low: float, high: float, noise: float = 0.0) -> Interval:
        """The shortest span of this mass; lengths within a relative `noise` of each other count as equal."""
        starts = np.linspace(low, max(low, high - mass), 2 * _STEPS + 1)
        lengths = self.at(starts + mass) - self.at(starts)
        start = float(starts[lengths.argmin()])
        if (tolerance := noise * lengths.min()) > 0:
            # Noise decides where so flat a minimum lies. Average the near-minima, unless one is at an end.
            excess = (lengths - lengths.min()) / tolerance
            at_end = starts[[0, -1]][excess[[0, -1]] < 0.5]
            start = float(at_end[0] if at_end.size == 1 else np.average(starts, weights=np.exp(-excess)))
        return start, min(start + mass, high)

    def _valleys(self, effective: float) -> list[float]:
        """Where the density dips by more than noise explains, at the resolution that shows most dips."""
        best: list[float] = []
        for slices in (4, 8, 16, 32, 64, 128, 256, 512):
            if effective < 8 * slices:
                break
            edges = self.at(np.linspace(0, 1, slices + 1))
            log_widths = np.log(np.maximum(np.diff(edges), np.finfo(float).tiny))
            # The expected range of that many normal deviates, and a margin.
            noise = (2 * math.sqrt(2 * math.log(slices)) + 1.5) * math.sqrt(slices / effective)
            found = _peaks(log_widths, max(noise, 0.02))
            if len(found) >= len(best):
                middles = [(edges[index] + edges[index + 1]) / 2 for index in found]
                best = np.interp(middles, self.positions, self.probabilities).tolist()
        return best

    def _shares(self, modes: list[Interval], level: float) -> np.ndarray:
        """How much of `level` each mode holds when the total length is least, by dynamic programming."""
        steps = int(np.clip(20 * len(modes), _STEPS, 4 * _STEPS))
        step, counts = level / steps, np.arange(steps + 1)
        least = np.where(counts == 0, 0.0, np.inf)
        choices = []
        for low, high in modes:
            ends = self.at(np.arange(low + min(step, high - low) / 4, high, step))
            lengths = np.array([np.min(ends[n:] - ends[: ends.size - n]) for n in counts[: ends.size]])
            before = counts[:, None] - counts[: lengths.size]
            totals = np.where(before >= 0, least[before] + lengths, np.inf)
            choices.append(totals.argmin(axis=1))
            least = totals.min(axis=1)
        left = int(np.flatnonzero(np.isfinite(least))[-1])
        shares = np.zeros(len(modes))
        for index in reversed(range(len(modes))):
            shares[index] = choices[index][left] * step
            left -= choices[index][left]
        # Near level 1, whole steps do not fit into the modes: the remainder goes where there is room.
        room = np.array([high - low for low, high in modes]) - shares
        missing = level - shares.sum()
        return shares + room * missing / room.sum() if missing > step / 2 else shares

    def _joined(self, spans: list[Interval]) -> list[Interval]:
        """The spans, with neighbours merged where that adds almost no length."""
        spans, index = list(spans), 0
        while index + 1 < len(spans):
            left, right = spans[index : index + 2]
            low = spans[index - 1][1] if index else 0.0
            high = spans[index + 2][0] if index + 2 < len(spans) else 1.0
            single = self._shortest(left[1] - left[0] + right[1] - right[0], low, high)
            if self.length(single) <= _MERGE_RATIO * (self.length(left) + self.length(right)):
                spans[index : index + 2], index = [single], max(index - 1, 0)
            else:
                index += 1
        return spans


def _peaks(heights: np.ndarray, prominence: float) -> list[int]:
    """The indices of peaks that rise by `prominence` above a point on each side."""
    if heights.size < 3:
        return []
    floor = np.maximum(np.minimum.accumulate(heights), np.minimum.accumulate(heights[::-1])[::-1])
    top = int(np.argmax(heights - floor))
    if heights[top] - floor[top] <= prominence:
        return []
    after = [top + 1 + index for index in _peaks(heights[top + 1 :], prominence)]
    return [*_peaks(heights[:top], prominence), top, *after]
