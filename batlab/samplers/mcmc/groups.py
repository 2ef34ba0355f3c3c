"""Telling from their recent draws which chains share a mode, and how much mass each mode holds."""

import numpy as np

from batlab.numerics.periodic import unwrap, wrap

_APART = 3.0  # centres further apart than this many combined spreads lie in different modes
_LEAST_CROSSINGS = 10


def locate(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's centre and spread, from quantiles, which heavy tails do not sway."""
    ordered, tail = np.sort(draws, axis=0), int(0.16 * len(draws))
    return ordered[len(draws) // 2], (ordered[-1 - tail] - ordered[tail]) / 2


def apart(centres: np.ndarray, spreads: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """For each pair of rows, whether some column separates them."""
    gaps = np.abs(wrap(centres[:, None] - centres, periods))
    return (gaps > _APART * np.hypot(spreads[:, None], spreads)).any(axis=-1)


def find_groups(z: np.ndarray, log_p: np.ndarray, periods: np.ndarray) -> list[list[int]]:
    """The chains of each mode, from z (chain, draw, dimension). Nested modes differ in `log_p` alone."""
    chains = np.array([unwrap(chain, periods) for chain in z])
    centres, spreads = locate(np.concatenate([chains, log_p[..., None]], axis=-1).swapaxes(0, 1))
    near = ~(apart(centres, spreads, np.append(periods, 0)) | _apart_obliquely(chains, periods))
    labels = np.arange(len(z))
    for neighbours in near:
        labels[np.isin(labels, labels[neighbours])] = labels[neighbours].min()
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def _apart_obliquely(chains: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Parallel ridges overlap in every coordinate, but not as the covariance within chains sees them."""
    count, length, dimension = chains.shape
    means = chains.mean(axis=1)
    within = (chains - means[:, None]).reshape(-1, dimension)
    spread = within.std(axis=0)
    if count * length < 8 * dimension or not (spread > 0).all():
        return np.zeros((count, count), bool)
    within /= spread
    values, vectors = np.linalg.eigh(within.T @ within / len(within))
    gaps = (wrap(means[:, None] - means, periods) / spread) @ vectors
    return (gaps**2 / np.maximum(values, 1e-14)).sum(axis=-1) > 4 * _APART**2 + 2 * dimension


def log_mass(z: np.ndarray, log_p: np.ndarray) -> float:
    """The mean log-density plus the entropy of a normal distribution fitted to the draws."""
    draws = z.reshape(-1, z.shape[-1])
    count, dimension = draws.shape
    spread = np.maximum(draws.std(axis=0), 1e-100)
    entropy = np.log(spread).sum() + dimension * 0.5 * (1 + np.log(2 * np.pi))
    if count > 4 * dimension:
        scaled = (draws - draws.mean(axis=0)) / spread
        entropy += 0.5 * np.log(np.maximum(np.linalg.eigvalsh(scaled.T @ scaled / count), 1e-14)).sum()
    return float(log_p.mean() + entropy)


def mixes_between(z: np.ndarray, centres: np.ndarray, spreads: np.ndarray, periods: np.ndarray) -> bool:
    """Whether every chain of z (chain, draw, dimension) enters every one of these modes again and again."""
    distances = [((wrap(z - c, periods) / s) ** 2).sum(axis=-1) for c, s in zip(centres, spreads)]
    nearest = np.argmin(distances, axis=0)
    inside = nearest == np.arange(len(centres))[:, None, None]
    return bool((inside[..., 1:] & ~inside[..., :-1]).sum(axis=-1).min() >= _LEAST_CROSSINGS)
