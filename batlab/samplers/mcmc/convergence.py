"""The tests that end burn-in, as in section 3 of the BAT.jl paper."""

from dataclasses import dataclass

import numpy as np

from batlab.results.diagnostics.scale_reduction import brooks_gelman, gelman_rubin
from batlab.settings import Algorithm, number_between


@dataclass(frozen=True, kw_only=True)
class ConvergenceTest(Algorithm):
    """A statistic that falls to 1 as chains come to agree, and the value at which burn-in may end."""

    threshold: float = 1.1

    def __post_init__(self) -> None:
        self.check("threshold", number_between, 1)

    def statistic(self, draws: np.ndarray) -> float:
        """The statistic of draws shaped (chain, draw, parameter); infinite if a parameter never moved."""
        draws = np.asarray(draws, float)
        if draws.ndim != 3 or min(draws.shape[:2]) < 2:
            raise ValueError(f"Need (chain, draw, parameter) with two chains and draws, not {draws.shape}.")
        statistic = self._statistic(draws)
        return np.inf if np.isnan(statistic) else statistic

    def _statistic(self, draws: np.ndarray) -> float:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class GelmanRubin(ConvergenceTest):
    """The largest (n - 1)/n + B/W over the parameters, for chains of n draws.

    W is the mean of the chains' variances and B the variance of their means. As in BAT.jl this is the
    square of the usual scale reduction factor.

    Parameters
    ----------
    threshold
        Burn-in may end when the statistic is at most this.
    """

    def _statistic(self, draws: np.ndarray) -> float:
        return float(gelman_rubin(draws).max())


@dataclass(frozen=True, kw_only=True)
class BrooksGelman(ConvergenceTest):
    """The multivariate test: (n - 1)/n + (1 + 1/m) times the largest eigenvalue of W^-1 B, for m chains.

    W and B are the covariance matrices within and between chains, so it sees disagreement in any linear
    combination of the parameters. It is stricter than `GelmanRubin`, the more so the more parameters.

    Parameters
    ----------
    threshold
        Burn-in may end when the statistic is at most this.
    """

    def _statistic(self, draws: np.ndarray) -> float:
        return brooks_gelman(draws)
