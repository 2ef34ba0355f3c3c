"""Fit a distribution to weighted draws, keeping their bounds, skew, modes and correlations."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.model.distributions.bijections import Standardised
from batlab.model.distributions.fitted.copula import Fitted, NormalScores
from batlab.model.distributions.formulas import Array, special
from batlab.model.distributions.multivariate import Shares
from batlab.model.layout import Entry
from batlab.numerics.weights import kish_size

_FEWEST_DRAWS = 20
_SUMMARY_POINTS = 1000  # quantiles that stand for a column while its mixture is fitted
_MOST_COMPONENTS = 8
_BLENDS = np.array([[2.0], [50.0]])
_LAST_FITTED, _FARTHEST = 8.0, 1e6  # between these scores a table's tails are straight lines

Table = tuple[np.ndarray, np.ndarray]


class Linear:
    """The standardisation of elements that have no bound."""

    def __init__(self, centre: np.ndarray, spread: np.ndarray) -> None:
        self.centre, self.spread = centre, spread

    def forward(self, z: Array) -> tuple[Array, Array]:
        return self.centre + self.spread * z, np.log(self.spread)

    def inverse(self, x: Array) -> Array:
        return (x - self.centre) / self.spread


def fit_distribution(
    values: np.ndarray,
    weights: np.ndarray | None,
    entries: Sequence[Entry],
    bounds: tuple[np.ndarray, np.ndarray] | None = None,
) -> Fitted:
    """A Gaussian copula over marginals that are mixtures of normals, away from their bounds.

    Parameters
    ----------
    values : ndarray, shape (draws, columns)
    weights : ndarray, shape (draws,), or None
    entries : sequence of Entry
        What the columns belong to, in order.
    bounds : pair of ndarray, shape (columns,), optional
        The known limits of each column. A sharp edge in the draws is found without them.
    """
    weights = np.ones(len(values)) if weights is None else np.asarray(weights, dtype=float)
    values, weights = np.asarray(values, dtype=float)[weights > 0], weights[weights > 0] / weights.sum()
    effective = kish_size(weights)
    if effective < max(_FEWEST_DRAWS, 2 * values.shape[1]):
        raise ModelError(f"{effective:.0f} effective draws are too few to fit a prior to. Sample for longer.")
    parts, scores, start = [], [], 0
    for entry in entries:
        columns = slice(start, start := start + entry.size)
        block = values[:, columns]
        if not np.isfinite(block).all() or np.any(np.ptp(block, axis=0) == 0):
            raise ModelError(
                f"{entry.name!r} is constant or not finite, so no distribution fits it. Leave it out."
            )
        known = None if bounds is None else np.array([bounds[0][columns], bounds[1][columns]], dtype=float)
        with np.errstate(all="ignore"):
            block, bijection = _bijection_for(entry, block, weights, known)
            free = _finite(bijection.inverse(block))
            parts.append(NormalScores(entry, bijection, _tables(free, bijection, weights, effective)))
        scores += [np.interp(column, table[1], table[0]) for column, table in zip(free.T, parts[-1].tables)]
    covariance = np.atleast_2d(np.cov(scores, aweights=weights))
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    if np.linalg.eigvalsh(correlation)[0] < 1e-13:
        raise ModelError(
            "One of these parameters follows from the others, so they have no joint density. Leave it out."
        )
    return Fitted(parts, correlation)


def _finite(free: np.ndarray) -> np.ndarray:
    """A draw that lies on a bound counts as the most extreme of the others."""
    finite = np.where(np.isfinite(free), free, np.nan)
    return np.fmin(np.fmax(free, np.nanmin(finite, axis=0)), np.nanmax(finite, axis=0))


def _bijection_for(
    entry: Entry, block: np.ndarray, weights: np.ndarray, known: np.ndarray | None
) -> tuple[np.ndarray, Any]:
    """The draws, and a bijection onto their support with that support as its `ends`."""
    bijection: Any
    if entry.simplex and len(entry.shape) == 1:
        bijection, ends = Shares(entry.size), np.array([[0.0], [1.0]])
    else:
        if entry.period:
            block, ends = _unwrap(block, weights, *entry.period)
        else:
            limits = [None] * entry.size if known is None else known.T
            ends = np.array([_ends(x, limit) for x, limit in zip(block.T, limits)]).T
            ends = np.where(np.isfinite(ends).all(axis=1, keepdims=True), ends, [[-np.inf], [np.inf]])
        centre = weights @ block
        spread = np.sqrt(weights @ (block - centre) ** 2)
        bijection = Linear(centre, spread)
        if np.isfinite(ends).any():
            bijection = Standardised(ends[0], ends[1], centre, spread, True)
    bijection.ends = ends
    return block, bijection


def _unwrap(block: np.ndarray, weights: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Angles within half a period of their circular mean."""
    period = high - low
    turns = np.angle(weights @ np.exp(2j * np.pi * (block - low) / period)) / (2 * np.pi)
    start = low + period * (np.where(turns < -0.1, turns + 1, turns) - 0.5)
    return start + (block - start) % period, np.array([start, start + period])


def _ends(x: np.ndarray, known: np.ndarray | None) -> tuple[float, float]:
    """A column's limits: a sharp edge in its draws, else those known, else 0 and 1 if it nears them."""
    spread, positive = np.std(x), x.min() >= 0
    if known is None:
        is_share = positive and 0 <= 1 - x.max() < spread / 2
        nears_zero = is_share or (positive and x.min() < spread)
        known = np.array([0.0 if nears_zero else -np.inf, 1.0 if is_share else np.inf])
    return _edge(x, known[0]), -_edge(-x, -known[1])


def _edge(x: np.ndarray, known: float) -> float:
    least, first, second = np.quantile(x, [0, 0.02, 0.1])
    is_abrupt = len(np.unique(x)) >= 1000 and first - least < 0.4 * (second - first)
    gap = (second - least) * 10 / min(len(x), 4000)  # about that between neighbouring draws
    if not is_abrupt or gap == 0 or least - known < 20 * gap:
        return known
    return 0.0 if 0 <= least < 20 * gap else least - 2 * gap


def _tables(free: np.ndarray, bijection: Any, weights: np.ndarray, effective: float) -> list[Table]:
    """Each column's normal scores and the unbounded values that have them."""
    levels = (np.arange(_SUMMARY_POINTS) + 0.5) / _SUMMARY_POINTS
    summary = np.quantile(free, levels, axis=0, weights=weights, method="inverted_cdf")
    reach = np.linspace(-1.5, 2.5, _SUMMARY_POINTS)[:, None] * np.ptp(summary, axis=0) + summary[0]
    grid = np.sort(np.vstack([reach, summary[::2]]), axis=0)
    count = min(effective / 2, 1e4)  # neighbouring draws of a chain are alike
    fits = [[_mixture_scores(y, np.zeros_like(y), at, count)] for y, at in zip(summary.T, grid.T)]
    if isinstance(bijection, Standardised):
        # Normal tails in a logarithm are heavy in the value. So try coordinates that are logarithmic only
        # near a bound, too: the unbounded one plus a multiple of the value.
        values, log_slopes = bijection.forward(summary)
        middle, on_grid = values.mean(axis=0), bijection.forward(grid)[0]
        for unit in values.std(axis=0) / _BLENDS:
            blended, blended_grid = summary + (values - middle) / unit, grid + (on_grid - middle) / unit
            stretches = np.log1p(np.exp(log_slopes) / unit)
            for found, y, stretch, at in zip(fits, blended.T, stretches.T, blended_grid.T):
                found.append(_mixture_scores(y, stretch, at, count))
    return [_table(min(found, key=lambda fit: fit[0])[1], at) for found, at in zip(fits, grid.T)]


def _table(scores: np.ndarray, grid: np.ndarray) -> Table:
    usable = np.abs(scores) < _LAST_FITTED
    scores, grid = scores[usable], grid[usable]
    rising = np.concatenate([[True], np.diff(np.maximum.accumulate(scores)) > 1e-9])
    scores, grid = scores[rising], grid[rising]
    beyond = (np.diff(grid) / np.diff(scores))[[0, -1]] * _FARTHEST
    knots = np.r_[scores[0] - _FARTHEST, scores, scores[-1] + _FARTHEST]
    return knots, np.r_[grid[0] - beyond[0], grid, grid[-1] + beyond[1]]


def _mixture_scores(
    y: np.ndarray, log_jacobian: np.ndarray, grid: np.ndarray, count: float
) -> tuple[float, np.ndarray]:
    """The best mixture's Bayesian information criterion, and its normal scores on `grid`."""
    best: tuple[np.ndarray, ...] = ()
    least, misses = np.inf, 0
    for components in range(1, _MOST_COMPONENTS + 1):
        mean_log_density, mixture = _fit_mixture(y, components)
        criterion = -2 * count * (mean_log_density + log_jacobian.mean()) + 3 * components * np.log(count)
        best, least, misses = (mixture, criterion, 0) if criterion < least else (best, least, misses + 1)
        if misses == 2:
            break
    share, mean, width = best
    below, above = (special().ndtr(sign * (grid[:, None] - mean) / width) @ share for sign in (1, -1))
    return least, np.sign(above - below) * special().ndtri(np.minimum(below, above))


def _fit_mixture(y: np.ndarray, components: int) -> tuple[float, tuple[np.ndarray, ...]]:
    """Expectation-maximisation on sorted values, from equal blocks of them."""
    belongs = np.eye(components)[:, np.arange(len(y)) * components // len(y)]
    narrowest, fit = 1e-8 * np.var(y), -np.inf
    for _ in range(300):
        size = belongs.sum(axis=1) + 1e-300
        mean = belongs @ y / size
        squares = (y - mean[:, None]) ** 2
        variance = np.sum(belongs * squares, axis=1) / size + narrowest
        terms = np.log(size / np.sqrt(variance))[:, None] - squares / (2 * variance[:, None])
        peak = terms.max(axis=0)
        belongs = np.exp(terms - peak)
        density = belongs.sum(axis=0)
        belongs /= density
        fit, before = float(np.mean(peak + np.log(density))), fit
        if fit - before < 1e-7:
            break
    is_spike = size.min() < 5 or np.any(variance < 2 * narrowest)  # around a few draws, or a repeated one
    return -np.inf if is_spike else fit, (size / len(y), mean, np.sqrt(variance))
