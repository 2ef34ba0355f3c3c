"""The BAT.jl paper's R of (chain, draw, column) values. It is the square of the usual factor."""

import math

import numpy as np


def gelman_rubin(values: np.ndarray) -> np.ndarray:
    """(n - 1)/n + B/W for each column; not finite for one that never moves."""
    within, between = _deviations(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.einsum("cp,cp->p", between, between) / np.einsum("np,np->p", within, within)
    return 1 - 1 / values.shape[1] + ratio


def brooks_gelman(values: np.ndarray) -> float:
    """The multivariate R, for the direction that mixes worst; NaN if a column never moves."""
    within, between = _deviations(values)
    spread = np.sqrt(np.einsum("np,np->p", within, within))
    if not (spread.size and np.isfinite(between).all() and (spread > 0).all()):
        return math.nan
    within /= spread
    variances, directions = np.linalg.eigh(within.T @ within)
    # A simplex has a direction in which nothing can move, and in which the chains agree.
    whitened = between / spread @ directions / np.sqrt(np.maximum(variances, 1e-12 * variances[-1]))
    largest = np.linalg.eigvalsh(whitened @ whitened.T)[-1]
    return float(1 - 1 / values.shape[1] + (1 + 1 / len(values)) * largest)


def _deviations(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows whose summed products are the covariances within and between chains, in one unit by column."""
    chains, draws, columns = values.shape
    if chains < 2 or draws < 2:
        return np.full((1, columns), np.nan), np.full((1, columns), np.nan)
    within = values - values[:, :1]  # makes a frozen chain's variance exactly zero
    drift = within.mean(axis=1)
    within -= drift[:, None]
    between = values[:, 0] - values[0, 0] + drift
    between -= between.mean(axis=0)
    within = within.reshape(chains * draws, columns)
    unit = np.abs(between).max(axis=0) + np.abs(within[:: len(within) // 16 + 1]).max(axis=0)
    unit[unit == 0] = 1.0
    within /= unit * math.sqrt(chains * (draws - 1))
    return within, between / (unit * math.sqrt(chains - 1))
