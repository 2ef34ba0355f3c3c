"""A mode's covariance from second differences of the log-density: a random walk's first proposal."""

import numpy as np

_REACH = 0.5  # in conditional standard deviations
_LEAST_PRECISION = 0.4  # the prior's is about 1


def stencil(centre: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The d^2 + d + 1 points whose log_densities `covariance_factor` needs."""
    axes = np.diag(_REACH * widths)
    first, second = np.triu_indices(len(centre), 1)
    offsets = np.concatenate([axes, axes[first] + axes[second]])
    return centre + np.concatenate([np.zeros((1, len(centre))), offsets, -offsets])


def covariance_factor(log_densities: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """A matrix F with covariance F F'; diagonal where a wall spoils the differences."""
    if not np.isfinite(log_densities).all():
        return np.diag(widths)
    dimension = len(widths)
    sags = -(log_densities[1:] - log_densities[0]).reshape(2, -1).sum(axis=0) / _REACH**2
    first, second = np.triu_indices(dimension, 1)
    precision = np.diag(sags[:dimension])
    precision[first, second] = precision[second, first] = (sags[dimension:] - sags[first] - sags[second]) / 2
    # A flat top shows no curvature, yet its widths hold.
    precision[np.diag_indices(dimension)] = np.maximum(sags[:dimension], 0.5)
    values, vectors = np.linalg.eigh(precision)
    directions = widths[:, None] * vectors
    return directions / np.sqrt(np.maximum(np.abs(values), _LEAST_PRECISION * (directions**2).sum(axis=0)))
