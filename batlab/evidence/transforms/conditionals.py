"""Maps that straighten ridges and funnels: each coordinate is standardised given the earlier ones."""

from dataclasses import dataclass

import numpy as np

_PARENTS = 3  # the most coordinates that join each kind of term in a round
_ROUNDS = 2
_CLIP = 5.0  # beyond this many standard deviations a parent's square and scale terms level off


@dataclass(frozen=True)
class _Regression:
    """The mean of one coordinate is quadratic in its parents, and its log-scale is linear."""

    column: int
    linear: list[int]
    squared: list[int]
    scaling: list[int]
    mean: np.ndarray
    log_scale: np.ndarray

    def location_and_log_scale(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        location = self.mean @ _mean_terms(x, self.linear, self.squared)
        return location, np.clip(self.log_scale @ _scale_terms(x, self.scaling), -50, 50)


@dataclass(frozen=True)
class ConditionalMap:
    """A triangular map, so its Jacobian is the product of the scales."""

    regressions: tuple[_Regression, ...]  # parents first

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        y, log_jacobian = x.copy(), np.zeros(x.shape[1])
        for regression in self.regressions:
            location, log_scale = regression.location_and_log_scale(x)
            y[regression.column] = (x[regression.column] - location) * np.exp(-log_scale)
            log_jacobian -= log_scale
        return y, log_jacobian

    def inverse(self, y: np.ndarray) -> np.ndarray:
        x = y.copy()
        for regression in self.regressions:
            location, log_scale = regression.location_and_log_scale(x)
            x[regression.column] = location + y[regression.column] * np.exp(log_scale)
        return x


def _mean_terms(x: np.ndarray, linear: list[int], squared: list[int]) -> np.ndarray:
    return np.vstack([np.ones(x.shape[1]), x[linear], np.minimum(x[squared] ** 2, _CLIP**2)])


def _scale_terms(x: np.ndarray, scaling: list[int]) -> np.ndarray:
    return np.vstack([np.ones(x.shape[1]), np.clip(x[scaling], -_CLIP, _CLIP)])


def fit_conditionals(x: np.ndarray, redundancy: float, *, backwards: bool = False) -> ConditionalMap | None:
    """Keep only the terms that are clearly significant. None if there are none."""
    dimension, count = x.shape
    order = np.arange(dimension)[::-1] if backwards else np.arange(dimension)
    clipped = np.clip(x[order], -_CLIP, _CLIP)
    linear, squares = _unit_rows(clipped), _unit_rows(clipped**2)
    threshold = np.sqrt(redundancy * (8 + 2 * np.log(3 * dimension)) / count)
    regressions = (
        _select_parents(x, int(order[j]), order[:j], linear[:j], squares[:j], threshold)
        for j in range(1, dimension)
    )
    found = tuple(regression for regression in regressions if regression)
    return ConditionalMap(found) if found else None


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    centred = rows - rows.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.sqrt((centred**2).sum(axis=-1, keepdims=True)), 1e-300)


def _select_parents(
    x: np.ndarray, column: int, earlier: np.ndarray, linear: np.ndarray, squares: np.ndarray, threshold: float
) -> _Regression | None:
    """Add the parents that correlate with the residuals or with their size, refit, and look again."""
    regression, residual = None, x[column]
    parents: tuple[list[int], ...] = ([], [], [])
    for _ in range(_ROUNDS):
        clipped = np.clip(residual, -3, 3)
        signed, size = _unit_rows(clipped), _unit_rows(np.abs(clipped - clipped.mean()))
        wider = tuple(
            sorted({*chosen, *earlier[_strongest(np.abs(correlation), threshold)].tolist()})
            for chosen, correlation in zip(parents, (linear @ signed, squares @ signed, linear @ size))
        )
        if wider == parents:
            break
        parents = wider
        regression, residual = _regress(x, column, *parents)
    return regression


def _strongest(strength: np.ndarray, threshold: float) -> np.ndarray:
    best = np.argsort(-strength)[:_PARENTS]
    return best[strength[best] > threshold]


def _regress(
    x: np.ndarray, column: int, linear: list[int], squared: list[int], scaling: list[int]
) -> tuple[_Regression, np.ndarray]:
    """Normal maximum likelihood, alternating between mean and scale, and the standardised residuals."""
    mean_terms, scale_terms = _mean_terms(x, linear, squared), _scale_terms(x, scaling)
    log_scale, precision = np.zeros(len(scale_terms)), np.ones(x.shape[1])
    for turn in range(3 if scaling else 1):
        mean = _least_squares(mean_terms * precision, x[column] * precision)
        residual = (x[column] - mean @ mean_terms) * precision
        # Fisher scoring overshoots from far away, where a fit to the log of the residuals does not.
        working = (np.minimum(residual**2, 16) - 1) / 2 if turn else np.log(np.abs(residual) + 1e-12)
        log_scale += _least_squares(scale_terms, working)
        rescaled = np.exp(-np.clip(log_scale @ scale_terms, -50, 50))
        residual *= rescaled / precision
        size = max(np.sqrt(np.mean(residual**2)), 1e-12)
        log_scale[0] += np.log(size)
        precision = rescaled / size
    return _Regression(column, linear, squared, scaling, mean, log_scale), residual / size


def _least_squares(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    gram = terms @ terms.T
    return np.linalg.solve(gram + np.diag(1e-12 * np.diag(gram) + 1e-300), terms @ values)
