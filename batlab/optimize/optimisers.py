"""Finding the highest point of a posterior, from its best draws.

The density that is maximised is likelihood x prior in the user's coordinates, with no Jacobian. The search
still moves in the unbounded ones, scaled by the draws, so that it keeps within bounds and ignores units.
"""

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from batlab.results import Mode, Samples

if TYPE_CHECKING:
    from batlab.model.target import Target

_ROUNDS = 12
_STARTS = 4
_SPREAD_ROWS = 2000
_FARTHEST = 64.0  # from the draws, in a coordinate in which the prior is about one wide
_SIMPLEX_DIMENSIONS = 30  # beyond this, Nelder-Mead is of no help to L-BFGS


class _Loss:
    """How far the log-density lies below a search's present point, in steps of the peak's width."""

    def __init__(self, search: "_Search", steps: np.ndarray) -> None:
        self._search, self._steps = search, steps
        self.noise = search.noise
        self._nudges = max(self.noise, 1e-15) ** (1 / 3) * np.eye(len(steps))

    def __call__(self, w: np.ndarray) -> np.ndarray:
        """At (n, dimension) points; inf outside the support."""
        return self._search.height - self._search.heights(self._search.z + w @ self._steps)

    def with_slope(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        value = float(self(w[None])[0])
        if value == np.inf:
            return 10.0, np.zeros(len(w))  # worse than the start; a line search cannot take inf
        exact = self._search.exact_slope(self._search.z + w @ self._steps)
        if exact is not None:
            return value, -self._steps @ exact
        ahead, behind = (np.nan_to_num(self(w + side * self._nudges), posinf=value) for side in (1, -1))
        return value, (ahead - behind) / (2 * self._nudges[0, 0])

    def is_level(self, w: np.ndarray) -> bool:
        """False on a slope, at a kink and against a wall."""
        around = self(np.vstack([w, w + self._nudges, w - self._nudges]))
        return bool(np.isfinite(around).all() and np.ptp(around) < 0.01 * self._nudges[0, 0])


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

    def minimise(self, loss: _Loss, start: np.ndarray) -> tuple[np.ndarray, bool]:
        """The lowest point found, and whether the iterations sufficed."""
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

    def minimise(self, loss: _Loss, start: np.ndarray) -> tuple[np.ndarray, bool]:
        from scipy.optimize import minimize

        options = {
            "initial_simplex": np.vstack([start, start + np.eye(len(start)) / 2]),
            "adaptive": len(start) > 2,
            "fatol": max(self.tolerance, loss.noise),
            "xatol": 0.01,
            "maxiter": int(self.max_iterations),
        }
        result = minimize(lambda w: loss(w[None])[0], start, method="Nelder-Mead", options=options)
        return result.x, result.success


@dataclass(frozen=True, kw_only=True)
class LBFGS(_Optimiser):
    """SciPy's L-BFGS, for smooth densities in any dimension. Nelder-Mead finishes if it meets a wall or kink.

    `tolerance` and `max_iterations` are as for `NelderMead`.
    """

    def minimise(self, loss: _Loss, start: np.ndarray) -> tuple[np.ndarray, bool]:
        from scipy.optimize import minimize

        iterations = int(self.max_iterations)
        options = {"ftol": self.tolerance / 1000, "gtol": 1e-7, "maxiter": iterations, "maxcor": 30}
        result = minimize(loss.with_slope, start, jac=True, method="L-BFGS-B", options=options)
        if loss.is_level(result.x):
            return result.x, True
        if len(start) > _SIMPLEX_DIMENSIONS:
            return result.x, False
        return NelderMead(tolerance=self.tolerance, max_iterations=iterations).minimise(loss, result.x)


Optimiser = BestDraw | NelderMead | LBFGS


def mode_of(samples: Samples, algorithm: Optimiser) -> Mode:
    """The best of the draws, refined with their model unless the algorithm is BestDraw."""
    values, rows = samples.arrays.value, _best_rows(samples)
    chain, draw = rows[0]
    assert samples.arrays.log_density is not None
    spread = _spread(samples)
    scales = dict(zip(samples.layout.names, (spread - spread[0]).std(axis=0).tolist()))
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
    shape = _shape(target.to_unbounded(spread)[0])
    starts = target.to_unbounded(np.array([values[row] for row in rows]))[0]
    searches = [_Search(target, z, *shape) for z in starts]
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
    if top.height < best[1] - 1e-6:
        return Mode(*best, algorithm, (), scales)
    unsettled = "The search ended before it had settled. Raise max_iterations, or try the other optimiser."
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
    usable = np.fmax(log_density if weight is None else np.where(weight > 0, log_density, -np.inf), -np.inf)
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


def _shape(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The draws' median, and rows that step one standard deviation, uncorrelated as far as they can tell."""
    z = np.nan_to_num(z)
    centre, scale = np.median(z, axis=0), z.std(axis=0)
    if not scale.all() or len(np.unique(z[:, 0])) < 3 * len(scale):
        return centre, np.diag(np.where(scale > 0, scale, 1.0))
    correlation = np.atleast_2d(np.corrcoef(z.T))
    return centre, np.linalg.cholesky(correlation + 1e-12 * np.eye(len(scale))).T * scale


class _Search:
    """One climb, from the draw at `z`. `centre` and `basis` give the place and shape of all the draws."""

    def __init__(self, target: "Target", z: np.ndarray, centre: np.ndarray, basis: np.ndarray) -> None:
        self.target, self.z, self.settled = target, z, False
        self._centre, self._basis = centre, basis
        self._reach = np.abs(z - centre) + _FARTHEST * np.maximum(1, np.abs(basis).max(axis=0))
        self._differentiable = target.smooth and target.exact_gradient
        self.height = float(self.heights(z[None])[0])

    @property
    def noise(self) -> float:
        """The rounding error of the height."""
        return 4e-16 * max(1.0, abs(self.height))

    def heights(self, z: np.ndarray) -> np.ndarray:
        """ln(likelihood x prior) at (n, dimension) points, as far as the search may go."""
        found = np.full(len(z), -np.inf)
        near = (np.abs(z - self._centre) <= self._reach).all(axis=1)
        if near.any():
            with np.errstate(invalid="ignore"):
                found[near] = self.target.log_likelihood(z[near]) + self.target.to_user(z[near])[1]
        return np.where(np.isfinite(found), found, -np.inf)

    def exact_slope(self, z: np.ndarray) -> np.ndarray | None:
        """The model's gradient less that of its Jacobian, whose differences cost no likelihood calls."""
        if not self._differentiable:
            return None
        status, out = self.target.density_gradient(z)
        if status:
            raise self.target.failure(z)
        nudges = 1e-5 * np.eye(len(z))
        slope = out[2:] - (self.target.log_jacobian(z + nudges) - self.target.log_jacobian(z - nudges)) / 2e-5
        return slope if np.isfinite(slope).all() else None

    def climb(self, optimiser: _Optimiser) -> None:
        """Restart the optimiser, with fresh scales, until it gains nothing."""
        for _ in range(_ROUNDS if self.height > -np.inf else 0):
            before, steps = self.height, self._steps()
            w, finished = optimiser.minimise(_Loss(self, steps), np.zeros(len(self.z)))
            self._move_if_higher(self.z + w @ steps)
            self._stride()
            still = self.height - before <= max(optimiser.tolerance, 10 * self.noise)
            self.settled = still and finished
            if still or self.runs_away():
                return

    def _steps(self) -> np.ndarray:
        """The basis, shortened where draws from several modes or a funnel's mouth outspread the peak."""
        steps = self._basis.copy()
        for _ in range(20):
            steep = np.maximum(self.heights(self.z + steps), self.heights(self.z - steps)) < self.height - 4
            if not steep.any():
                break
            steps[steep] /= 4
        return steps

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
        """Whether it has gone far along an axis, where the density neither falls nor levels off."""
        way = self.z - self._centre
        far = np.diag(way)[np.abs(way) > _FARTHEST / 8]
        # Not too far out, where rounding onto a bound levels even a pole off.
        halfway = self.z - far + np.clip(far / 2, -16, 16)
        ahead, behind = self.heights(self.z + np.sign(far)), self.heights(halfway)
        return bool(np.any((behind < self.height - 0.05) & ((ahead >= self.height) | (ahead == -np.inf))))
