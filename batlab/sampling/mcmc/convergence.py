"""The tests that end burn-in, as in section 3 of the BAT.jl paper."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class ConvergenceTest:
    """A statistic that falls to 1 as chains come to agree, and the value at which burn-in may end."""

    threshold: float = 1.1

    def __post_init__(self) -> None:
        if not (isinstance(self.threshold, int | float) and self.threshold > 1):
            raise ValueError(f"threshold must be a number above 1, not {self.threshold!r}.")

    def statistic(self, draws: np.ndarray) -> float:
        """The statistic of draws shaped (chain, draw, parameter); infinite if a parameter never moved."""
        draws = np.asarray(draws, float)
        if draws.ndim != 3 or min(draws.shape[:2]) < 2:
            raise ValueError(f"Need (chain, draw, parameter) with two chains and draws, not {draws.shape}.")
        shifted = draws - draws[:, :1]  # makes a frozen chain's variance exactly zero
        drift = shifted.mean(axis=1)
        within = shifted - drift[:, None]
        chains, length, _ = draws.shape
        spread = np.sqrt(np.einsum("cnp,cnp->p", within, within) / (chains * (length - 1)))
        if not (spread > 0).all():
            return np.inf
        means = draws[:, 0] + drift
        between = (means - means.mean(axis=0)) / (spread * np.sqrt(chains - 1))
        return (length - 1) / length + float(self._excess(between, within, spread))

    def _excess(self, between: np.ndarray, within: np.ndarray, spread: np.ndarray) -> float:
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

    def _excess(self, between: np.ndarray, within: np.ndarray, spread: np.ndarray) -> float:
        return (between**2).sum(axis=0).max()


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

    def _excess(self, between: np.ndarray, within: np.ndarray, spread: np.ndarray) -> float:
        chains, length, dimension = within.shape
        flat = within.reshape(-1, dimension) / spread
        values, vectors = np.linalg.eigh(flat.T @ flat / (chains * (length - 1)))
        if values[0] < 1e-14:
            return np.inf
        whitened = between @ vectors / np.sqrt(values)
        return (1 + 1 / chains) * np.linalg.eigvalsh(whitened @ whitened.T)[-1]
