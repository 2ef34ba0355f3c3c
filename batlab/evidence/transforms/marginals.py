"""Maps of each coordinate by itself: a piecewise-linear one to a standard normal, and the logarithm."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

_CANDIDATES = 20  # knots on each of three grids: even in the normal score, in probability and in value
_WIDE_RANGE = 4.0  # a positive coordinate that varies by this factor looks like a scale or a rate


@dataclass(frozen=True)
class MarginalMap:
    """Each coordinate goes through its own knots, and straight on beyond the outer ones."""

    values: tuple[np.ndarray, ...]
    scores: tuple[np.ndarray, ...]

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        y, log_jacobian = np.empty_like(x), np.zeros(x.shape[1])
        for j, (values, scores) in enumerate(zip(self.values, self.scores)):
            y[j], log_slope = _through(x[j], values, scores)
            log_jacobian += log_slope
        return y, log_jacobian

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return np.array([_through(*row)[0] for row in zip(y, self.scores, self.values)])


def _through(x: np.ndarray, source: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    slope = np.diff(image) / np.diff(source)
    # Counting beats a binary search here: the knots are few, and there is no branch to mispredict.
    piece = (x >= source[1:-1, None]).sum(axis=0, dtype=np.uint8).astype(np.intp) if len(slope) > 1 else 0
    return image[piece] + slope[piece] * (x - source[piece]), np.log(slope)[piece]


def fit_marginals(x: np.ndarray, redundancy: float) -> MarginalMap:
    """Choose the knots by penalised likelihood, so that a normal marginal gets none."""
    penalty = 0.5 * redundancy * np.log(x.shape[1] / redundancy + 10)
    values, scores = zip(*(_fit_knots(row, penalty) for row in np.sort(x, axis=1)))
    return MarginalMap(values, scores)


def _fit_knots(ordered: np.ndarray, penalty: float) -> tuple[np.ndarray, np.ndarray]:
    mean, deviation = ordered.mean(), ordered.std()
    straight = np.array([mean, mean + deviation]), np.array([0.0, 1.0])
    values = _candidate_knots(ordered)
    if len(values) < 3:
        return straight
    below, up_to = np.searchsorted(ordered, values), np.searchsorted(ordered, values, side="right")
    scores = ndtri((below + up_to) / (2 * len(ordered)))
    path, best = _best_path(_piece_likelihoods(ordered, values, scores, below) - penalty)
    inner = (ordered[below[0] : below[-1]] - mean) / deviation
    if best <= -len(inner) * np.log(deviation) - inner @ inner / 2:
        return straight
    return values[path], scores[path]


def _candidate_knots(ordered: np.ndarray) -> np.ndarray:
    count = len(ordered)
    reach = -ndtri(2 / max(count, 8))
    levels = np.r_[ndtr(np.linspace(-reach, reach, _CANDIDATES)), np.linspace(0, 1, _CANDIDATES)[1:-1]]
    across = np.linspace(ordered[count // 20], ordered[-1 - count // 20], _CANDIDATES)
    # The draws on either side of a value, so that a gap between modes gets a knot at each end.
    after = np.searchsorted(ordered, across)
    ranks = np.r_[(levels * count).astype(int), after, after - 1]
    return np.unique(ordered[np.clip(ranks, 1, count - 2)])


def _piece_likelihoods(
    ordered: np.ndarray, values: np.ndarray, scores: np.ndarray, below: np.ndarray
) -> np.ndarray:
    """[end, start]: the log-likelihood of the draws between two knots that a straight piece joins."""
    middle = ordered[len(ordered) // 2]
    centred, start = ordered - middle, values - middle
    first, second = (np.r_[0, np.cumsum(power)][below] for power in (centred, centred**2))
    count, first, second, width, rise = (v[:, None] - v for v in (below, first, second, values, scores))
    with np.errstate(all="ignore"):
        # Moments of the position within the piece, held to their range against cancellation.
        mean = np.clip((first / count - start) / width, 0, 1)
        square = np.clip(((second - 2 * start * first) / count + start**2) / width**2, mean**2, mean)
        score_square = scores**2 + 2 * scores * rise * mean + rise**2 * square
        likelihood = count * (np.log(rise / width) - score_square / 2)
    return np.where((width > 0) & np.isfinite(likelihood), likelihood, -np.inf)


def _best_path(gains: np.ndarray) -> tuple[list[int], float]:
    """The knots from first to last whose pieces gain most, by dynamic programming."""
    best, previous = np.zeros(len(gains)), [0]
    for end in range(1, len(gains)):
        totals = best + gains[end]
        previous.append(int(totals.argmax()))
        best[end] = totals[previous[-1]]
    path = [len(gains) - 1]
    while path[-1]:
        path.append(previous[path[-1]])
    return path[::-1], float(best[-1])


@dataclass(frozen=True)
class LogMap:
    """A value that is not positive maps to NaN, and so gets no density."""

    axes: np.ndarray

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        y = x.copy()
        y[self.axes] = np.log(x[self.axes])
        return y, -y[self.axes].sum(axis=0)

    def inverse(self, y: np.ndarray) -> np.ndarray:
        x = y.copy()
        x[self.axes] = np.exp(y[self.axes])
        return x


def fit_logarithms(x: np.ndarray) -> LogMap | None:
    """For scales and rates in draws that come without their model. None if there seem to be none."""
    low, high = x.min(axis=1), x.max(axis=1)
    axes = np.flatnonzero((low > 0) & (high > _WIDE_RANGE * low))
    return LogMap(axes) if len(axes) else None
