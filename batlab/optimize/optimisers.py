"""The algorithms that `find_mode` takes."""

from dataclasses import dataclass

import numpy as np

from batlab.optimize.objective import Loss
from batlab.settings import Algorithm, positive_number, satisfying

_SIMPLEX_DIMENSIONS = 30  # beyond this, Nelder-Mead is of no help to L-BFGS


@dataclass(frozen=True)
class BestDraw(Algorithm):
    """The draw of highest density. It needs no model, but in many dimensions it lies far from the mode."""


@dataclass(frozen=True, kw_only=True)
class Optimiser(Algorithm):
    """A local minimiser. `LocalSearch` scales the problem for it, and restarts it."""

    tolerance: float = 1e-9
    max_iterations: int = 20_000

    def __post_init__(self) -> None:
        self.check("tolerance", positive_number)
        self.check("max_iterations", satisfying, "a positive number", lambda n: 0 < n < np.inf)

    def minimise(self, loss: Loss, start: np.ndarray) -> tuple[np.ndarray, bool]:
        """The lowest point found, and whether the iterations sufficed."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class NelderMead(Optimiser):
    """SciPy's downhill simplex, which copes with kinks, steps and forbidden regions.

    Parameters
    ----------
    tolerance
        The search is restarted until the log-density gains less than this.
    max_iterations
        The most iterations between restarts.
    """

    def minimise(self, loss: Loss, start: np.ndarray) -> tuple[np.ndarray, bool]:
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
class LBFGS(Optimiser):
    """SciPy's L-BFGS, for smooth densities in any dimension. Nelder-Mead takes over at an edge or kink.

    `tolerance` and `max_iterations` are as for `NelderMead`.
    """

    def minimise(self, loss: Loss, start: np.ndarray) -> tuple[np.ndarray, bool]:
        from scipy.optimize import minimize

        iterations = int(self.max_iterations)
        options = {"ftol": self.tolerance / 1000, "gtol": 1e-7, "maxiter": iterations, "maxcor": 30}
        result = minimize(loss.with_gradient, start, jac=True, method="L-BFGS-B", options=options)
        if loss.is_stationary(result.x):
            return result.x, True
        if len(start) > _SIMPLEX_DIMENSIONS:
            return result.x, False
        return NelderMead(tolerance=self.tolerance, max_iterations=iterations).minimise(loss, result.x)
