"""Finding the highest point of a posterior, from its best draws.

The density that is maximised is likelihood x prior in the user's coordinates, with no Jacobian. The search
still moves in the unbounded ones, scaled by the draws, so that it keeps within bounds and ignores units.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from batlab.results import Mode, Samples

if TYPE_CHECKING:
    from batlab.model.target import Target

_ROUNDS = 12
_STARTS = 4
_SPREAD_ROWS = 2000
_FARTHEST = 64.0  # from its start, in a coordinate in which the prior is about one wide
_SIMPLEX_DIMENSIONS = 30  # beyond this, Nelder-Mead is of no help to L-BFGS

_Loss = Callable[[np.ndarray], np.ndarray]  # of (n, dimension) points; inf outside the support


@dataclass(frozen=True)
class BestDraw:
    """The draw of highest density. It needs no model, but in many dimensions it lies far from the mode."""


@dataclass(frozen=True, kw_only=True)
class _Optimiser:
    tolerance: float = 1e-9
    max_iterations: int = 20_000

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (isinstance(value, Real) and 0 < float(value) < np.inf):
                raise ValueError(f"{name} must be a positive number, not {value!r}.")

    def minimise(self, loss: _Loss, dimension: int, noise: float) -> np.ndarray:
        """Start from the origin, where `loss` is 0 and has unit scale. `noise` is its rounding error."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class NelderMead(_Optimiser):
    """SciPy's downhill simplex, which copes with kinks, steps and walls.

    Parameters
    ----------
    tolerance
        The search is restarted until the log-density gains less than this.
    max_iterations
        The most iterations between restarts.
    """

    def minimise(self, loss: _Loss, dimension: int, noise: float) -> np.ndarray:
        from scipy.optimize import minimize

        options = {
            "initial_simplex": np.vstack([np.zeros(dimension), 0.5 * np.eye(dimension)]),
            "adaptive": dimension > 2,
            "fatol": max(self.tolerance, noise),
            "xatol": np.inf,
            "maxiter": int(self.max_iterations),
        }
        return minimize(
            lambda w: loss(w[None])[0], np.zeros(dimension), method="Nelder-Mead", options=options
        ).x


@dataclass(frozen=True, kw_only=True)
class LBFGS(_Optimiser):
    """SciPy's L-BFGS, for smooth densities in any dimension. Nelder-Mead finishes if it meets a wall or kink.

    Parameters
    ----------
    tolerance
        The search is restarted until the log-density gains less than this.
    max_iterations
        The most iterations between restarts.
    """

    def minimise(self, loss: _Loss, dimension: int, noise: float) -> np.ndarray:
        from scipy.optimize import minimize

        step = max(noise, 1e-15) ** (1 / 3)
        offsets = np.vstack([np.zeros(dimension), step * np.eye(dimension), -step * np.eye(dimension)])

        def value_and_slope(w: np.ndarray) -> tuple[float, np.ndarray]:
            values = loss(w + offsets)
            if not np.isfinite(values[0]):
                return 10.0, np.zeros(dimension)  # worse than the start; the line search cannot take inf
            ahead, behind = np.where(np.isfinite(values), values, values[0])[1:].reshape(2, -1)
            return values[0], (ahead - behind) / (2 * step)

        options = {
            "ftol": 1e-3 * self.tolerance,
            "gtol": 1e-7,
            "maxiter": int(self.max_iterations),
            "maxcor": 30,
        }
        result = minimize(value_and_slope, np.zeros(dimension), jac=True, method="L-BFGS-B", options=options)
        around = loss(result.x + offsets)
        if dimension > _SIMPLEX_DIMENSIONS or np.all(np.abs(around - around[0]) < 0.01 * step):
            return result.x
        simplex = NelderMead(tolerance=self.tolerance, max_iterations=self.max_iterations)
        start = result.x if around[0] <= 0 else np.zeros(dimension)
        return start + simplex.minimise(lambda w: loss(start + w), dimension, noise)


Optimiser = BestDraw | NelderMead | LBFGS


def mode_of(samples: Samples, algorithm: Optimiser) -> Mode:
    """The best of the draws, refined with their model unless the algorithm is BestDraw."""
    values, rows = samples.arrays.value, _best_rows(samples)
    chain, draw = rows[0]
    assert samples.arrays.log_density is not None
    spread = _spread(samples)
    scales = dict(zip(samples.layout.names, spread.std(axis=0).tolist()))
    best = samples.layout.point(values[chain, draw]), float(samples.arrays.log_density[chain, draw])
    if isinstance(algorithm, BestDraw):
        inexact = (
            "The samples' log-density is not known to be likelihood x prior, so another draw may be higher."
        )
        return Mode(*best, algorithm, () if samples.provenance.exact_density else (inexact,), scales)
    target = samples.provenance.binding
    if target is None:
        raise ValueError(
            f"{type(algorithm).__name__} calls the model, and these samples carry none. Use BestDraw(), or "
            "give find_mode the Posterior itself."
        )
    starts = target.to_unbounded(np.array([values[row] for row in rows]))[0]
    basis = _basis(target.to_unbounded(spread)[0])
    searches = [_Search(target, np.clip(np.nan_to_num(z), -1e300, 1e300), basis) for z in starts]
    for search in searches:
        search.climb(algorithm)
    bounded = [search for search in searches if not search.runs_away()]
    if not bounded:
        doubt = (
            "The density has no maximum: it grows without limit towards "
            f"{target.describe(searches[0].z)[:300]}, as at a hierarchical scale of zero or a pole of the "
            "prior. This is the best draw instead; marginal modes or medians describe such a posterior "
            "better."
        )
        return Mode(*best, algorithm, (doubt,), scales)
    top = max(bounded, key=lambda search: search.height)
    if top.height < best[1]:
        return Mode(*best, algorithm, (), scales)
    unsettled = (
        "The log-density was still rising when the search ended. Raise max_iterations, or try LBFGS()."
    )
    point = samples.layout.point(target.to_user(top.z[None])[0][0])
    return Mode(point, top.height, algorithm, () if top.settled else (unsettled,), scales)


def _best_rows(samples: Samples) -> list[tuple[int, int]]:
    """(chain, draw) of the best draw of the best few chains, the highest first."""
    log_density, weight = samples.arrays.log_density, samples.arrays.weight
    if log_density is None:
        raise ValueError(
            "These samples have no log-density, so no draw is known to be the best. Use "
            "samples.marginal_mode(), or give find_mode the Posterior itself."
        )
    usable = np.where(
        log_density > -np.inf if weight is None else (log_density > -np.inf) & (weight > 0),
        log_density,
        -np.inf,
    )
    tops = usable.max(axis=1, initial=-np.inf)
    chains = [int(chain) for chain in np.argsort(-tops)[:_STARTS] if tops[chain] > -np.inf]
    if not chains:
        raise ValueError("These samples hold no draw of non-zero density to start from.")
    return [(chain, int(usable[chain].argmax())) for chain in chains]


def _spread(samples: Samples) -> np.ndarray:
    """Some rows that show the posterior's shape, chosen by weight."""
    values, weight = samples.arrays.value, samples.arrays.weight
    cumulative = np.cumsum(np.ones(values.shape[:2]) if weight is None else weight)
    rows = np.searchsorted(cumulative, (np.arange(_SPREAD_ROWS) + 0.5) / _SPREAD_ROWS * cumulative[-1])
    return values[np.divmod(rows, values.shape[1])]


def _basis(z: np.ndarray) -> np.ndarray:
    """Rows are steps of one standard deviation, uncorrelated as far as the draws can tell."""
    z = z[np.isfinite(z).all(axis=1)]
    scale = z.std(axis=0) if len(z) else np.zeros(z.shape[1])
    if not scale.all() or len(np.unique(z[:, 0])) < 3 * len(scale):
        return np.diag(np.where(scale > 0, scale, 1.0))
    correlation = np.atleast_2d(np.corrcoef(z.T))
    return np.linalg.cholesky(correlation + 1e-12 * np.eye(len(scale))).T * scale


@dataclass
class _Search:
    """One climb, from one draw."""

    target: "Target"
    z: np.ndarray
    basis: np.ndarray
    start: np.ndarray = field(init=False)
    height: float = field(init=False)
    settled: bool = False

    def __post_init__(self) -> None:
        self.start = self.z
        self.height = float(self.heights(self.z[None])[0])

    def heights(self, z: np.ndarray) -> np.ndarray:
        """ln(likelihood x prior) at (n, dimension) points, as far as the search may go."""
        found = np.full(len(z), -np.inf)
        near = (np.abs(z - self.start) <= _FARTHEST * self._width).all(axis=1)
        if near.any():
            with np.errstate(invalid="ignore"):
                found[near] = self.target.log_likelihood(z[near]) + self.target.to_user(z[near])[1]
        return np.where(np.isfinite(found), found, -np.inf)

    @property
    def _width(self) -> np.ndarray:
        return np.maximum(1, np.maximum(np.abs(self.start), np.abs(self.basis).max(axis=0)))

    def climb(self, optimiser: _Optimiser) -> None:
        """Restart the optimiser, with fresh scales, until it gains nothing."""
        for _ in range(_ROUNDS if self.height > -np.inf else 0):
            before, noise = self.height, 4e-16 * max(1.0, abs(self.height))
            self._run(optimiser, noise)
            self._stride()
            self.settled = self.height - before <= max(optimiser.tolerance, 10 * noise)
            if self.settled or self.runs_away():
                return

    def _run(self, optimiser: _Optimiser, noise: float) -> None:
        steps = self.basis.copy()
        # Draws from several modes, or from a funnel's mouth, spread far wider than the peak.
        for _ in range(20):
            drop = self.height - np.maximum(self.heights(self.z + steps), self.heights(self.z - steps))
            if not (drop > 4).any():
                break
            steps[drop > 4] /= 4
        w = optimiser.minimise(lambda w: self.height - self.heights(self.z + w @ steps), len(self.z), noise)
        self._move_if_higher(self.z + w @ steps)

    def _stride(self) -> None:
        """Go along each axis in doubling strides. A bound lies at infinity, where slopes fade to nothing."""
        axes = np.vstack([np.eye(len(self.z)), -np.eye(len(self.z))]) / 2
        for stride in axes[self.heights(self.z + axes) > self.height]:
            while self._move_if_higher(self.z + stride):
                stride = 2 * stride

    def _move_if_higher(self, z: np.ndarray) -> bool:
        height = float(self.heights(z[None])[0])
        higher = height > self.height
        if higher:
            self.z, self.height = z, height
        return higher

    def runs_away(self) -> bool:
        """Whether it has gone very far along an axis, and the density has not levelled off as at a bound."""
        way = self.z - self.start
        back = -np.diag(way / 8)[np.abs(way) > _FARTHEST / 4 * self._width]
        return bool(np.any(self.heights(self.z + back) < self.height - 1e-3))
