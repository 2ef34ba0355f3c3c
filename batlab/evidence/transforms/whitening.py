"""Affine maps that give draws zero mean and unit covariance."""

from dataclasses import dataclass

import numpy as np

_IQR_OF_NORMAL = 1.349
_MANY_DIMENSIONS = 8


@dataclass(frozen=True)
class Scaling:
    """y = (x - centre) / scale."""

    centre: np.ndarray  # (dimension, 1)
    scale: np.ndarray

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        return (x - self.centre) / self.scale, -float(np.log(self.scale).sum())

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * y


@dataclass(frozen=True)
class Whitening:
    """x = centre + factor y, with a lower triangular factor."""

    centre: np.ndarray  # (dimension, 1)
    factor: np.ndarray
    inverse_factor: np.ndarray

    def forward(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        return self.inverse_factor @ (x - self.centre), -float(np.log(np.diag(self.factor)).sum())

    def inverse(self, y: np.ndarray) -> np.ndarray:
        return self.centre + self.factor @ y


def fit_scaling(x: np.ndarray) -> Scaling | None:
    """Scale by quartiles, which heavy tails leave alone. None if a coordinate is constant."""
    low, centre, high = np.quantile(x, [0.25, 0.5, 0.75], axis=1, keepdims=True)
    scale = np.where(high > low, (high - low) / _IQR_OF_NORMAL, np.ptp(x, axis=1, keepdims=True))
    return Scaling(centre, scale) if scale.all() else None


def fit_whitening(x: np.ndarray, redundancy: float) -> Whitening | None:
    """Cholesky whitening. None if the draws are too few for a covariance, or it is singular."""
    dimension, count = x.shape
    if count < 2 * dimension * redundancy:
        return None
    centre = x.mean(axis=1, keepdims=True)
    centred = x - centre
    try:
        factor = np.linalg.cholesky(centred @ centred.T / count)
    except np.linalg.LinAlgError:
        # Forming the covariance squares the condition number, which a thin ridge does not survive.
        factor = np.transpose(np.linalg.qr(centred.T, mode="r")) / np.sqrt(count)
        factor *= np.sign(np.diag(factor))
    if not np.all(np.diag(factor) > 1e-13 * centred.std(axis=1)):
        return None
    return Whitening(centre, factor, np.linalg.inv(factor))


def fit_main_axes(x: np.ndarray, redundancy: float) -> Whitening | None:
    """Whitening for few draws per dimension, which ignores correlations that chance could explain."""
    dimension, count = x.shape
    if dimension < _MANY_DIMENSIONS:
        return None
    centre = x.mean(axis=1, keepdims=True)
    covariance = (x - centre) @ (x - centre).T / count
    scale = np.sqrt(np.diag(covariance))
    if not np.all((scale > 0) & (scale < np.inf)):
        return None
    values, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    # Equal eigenvalues scatter over the Marchenko-Pastur range.
    reach, typical = 1.2 * np.sqrt(dimension * redundancy / count), np.median(values)
    bulk = (values < typical * (1 + reach) ** 2) & (values >= typical * max(0, 1 - reach) ** 2)
    if bulk.sum() < dimension / 2:
        return None
    values[bulk] = values[bulk].mean()
    if values.min() < 1e-10:
        return None
    factor = scale[:, None] * np.linalg.cholesky((axes * values) @ axes.T)
    return Whitening(centre, factor, np.linalg.inv(factor))
