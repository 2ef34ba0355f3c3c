"""Learning a random walk's proposal from its draws."""

import numpy as np

from batlab.samplers.mcmc.groups import locate

_OUTLYING = 4.0  # spreads from the centre; a rare long excursion must not set the proposal


def improve_factor(factor: np.ndarray, z: np.ndarray, moves: int) -> tuple[np.ndarray, np.ndarray]:
    """A better covariance factor from draws (n, dimension), and the log of each axis's change in variance.

    Only those differences from the present shape are adopted that stand out from the noise. So a good
    guess survives a short cycle, while an axis that is much too short grows as fast as the chains spread.
    """
    count, dimension = z.shape
    centre, spread = locate(z)
    if not (spread > 0).all():
        return factor, np.zeros(dimension)
    whitened = np.linalg.solve(factor, (z - centre).T)
    radii = np.sqrt(np.einsum("dn,dn->n", whitened, whitened))
    whitened *= np.minimum(
        1, _OUTLYING * np.partition(radii, count // 2)[count // 2] / np.maximum(radii, 1e-300)
    )
    whitened -= whitened.mean(axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(whitened @ whitened.T / count)
    logs = np.log(np.maximum(values, 1e-8 * values[-1]))
    logs -= logs[(dimension - 1) // 2 : dimension // 2 + 1].mean()
    independent = 1 / (1 / count + dimension / (0.6 * moves))  # for second moments, under a tuned walk
    noise = 4 * dimension / independent  # the square of the largest log that chance alone would give
    changes = logs * np.maximum(0, 1 - 0.7 * noise / np.maximum(logs**2, 1e-300))
    changes = np.maximum(changes, logs * min(0.5, 0.1 / noise), where=logs > 0, out=changes)
    return factor @ (vectors * np.exp(changes / 2)), changes


def factor_from_user(covariance: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """The factor in unbounded space of a covariance in the user's, given d(user)/dz."""
    scale = np.sqrt(np.diag(covariance))
    root = np.linalg.cholesky(covariance / np.outer(scale, scale))
    return np.linalg.cholesky((half := np.linalg.pinv(jacobian / scale[:, None]) @ root) @ half.T)
