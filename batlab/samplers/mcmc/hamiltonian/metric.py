"""The metric of Hamiltonian samplers, learnt from draws and their gradients.

It is the linear map that brings the posterior closest to a standard normal in Fisher divergence, as in
nutpie. For a normal posterior that is exact from a few more draws than dimensions, however little they moved.
"""

from typing import NamedTuple

import numpy as np

_MOST_ROWS = 300  # of a fit in a subspace, which costs their cube


class Metric(NamedTuple):
    """The map from whitened to unbounded space: stretch along a few directions, then scale the axes.

    With no directions it is diagonal, with as many as dimensions dense.
    """

    scales: np.ndarray
    directions: np.ndarray  # orthonormal rows
    stretches: np.ndarray  # each direction's factor, less 1

    def extents(self, z: np.ndarray, gradient: np.ndarray) -> tuple[float, float]:
        """How wide and how stiff centred draws look once whitened; a trajectory costs their product."""
        x, g = z / self.scales, gradient * self.scales
        if len(self.stretches):
            x -= (x @ self.directions.T * (self.stretches / (1 + self.stretches))) @ self.directions
            g += (g @ self.directions.T * self.stretches) @ self.directions
        return _extent(x), _extent(g)


def diagonal_metric(scales: np.ndarray) -> Metric:
    return Metric(np.array(scales), np.empty((0, len(scales))), np.empty(0))


def fit_metric(z: np.ndarray, gradient: np.ndarray, old: Metric, kind: str, walled: bool) -> Metric:
    """From centred draws and gradients (n, dimension); `walled` if walls, unseen by gradients, matter."""
    variances, stiffness = (
        np.einsum("nd,nd->d", z, z) / len(z),
        np.einsum("nd,nd->d", gradient, gradient) / len(z),
    )
    least = 1 / variances if walled else 0.02 * np.minimum(variances, 1 / variances)
    scales = (variances / np.maximum(stiffness, least)) ** 0.25
    if not (np.isfinite(scales) & (scales > 0)).all():
        return old
    count, dimension = z.shape
    if kind == "diagonal" or dimension == 1 or count < 16:
        return diagonal_metric(scales)
    x, g = z / scales, gradient * scales
    rows = _MOST_ROWS if kind == "dense" else min(48 + 4 * len(old.stretches), _MOST_ROWS)
    if count > 1.5 * dimension + 4 and (dimension <= 2 * rows or kind == "dense"):
        if walled:
            g = g - x @ np.linalg.pinv(x.T @ x / count, hermitian=True)
        directions, chance = _principal_directions(x, g, 1e-13), 2.5 * np.sqrt(dimension / count)
    else:
        # With so few draws any direction fits by chance, so other draws must confirm it.
        fitted = np.linspace(0, 2 * count // 3 - 1, min(rows, 2 * count // 3)).astype(int)
        basis = np.linalg.qr(np.concatenate([x[fitted], g[fitted]]).T)[0]
        directions = _principal_directions(x[fitted] @ basis, g[fitted] @ basis, 1e-5) @ basis.T
        x, g = x[2 * count // 3 :], g[2 * count // 3 :]
        chance = 5 / np.sqrt(len(x))
    x, g = x @ directions.T, g @ directions.T
    xx, gg, xg = (np.einsum("nd,nd->d", a, b) for a, b in ((x, x), (g, g), (x, g)))
    logs = np.log(xx / gg) / 2  # of each direction's variance
    if not np.isfinite(logs).all():
        return diagonal_metric(scales)
    bulk = np.sort(logs)[len(logs) // 2]
    # A direction costs 4 x dimension operations a step, so it must be worth more the more there are.
    worth = 0.0 if kind == "dense" else np.log(1.4 + min(dimension / 150, 0.8))
    kept = np.abs(logs - bulk) > np.maximum(worth, chance * np.sqrt(np.abs(1 - xg**2 / (xx * gg))))
    if not kept.any():
        return diagonal_metric(scales)
    return Metric(
        scales * np.exp(bulk / 2), np.ascontiguousarray(directions[kept]), np.expm1((logs[kept] - bulk) / 2)
    )


def _principal_directions(x: np.ndarray, g: np.ndarray, ridge: float) -> np.ndarray:
    """The eigenvectors, as rows, of the S that solves S cov(g) S = cov(x)."""
    spread, stiffness = x.T @ x, g.T @ g
    floor = ridge * np.trace(spread) / len(spread)
    spread.flat[:: len(spread) + 1] += floor
    values, vectors = np.linalg.eigh(stiffness)
    roots = np.sqrt(np.maximum(values, 0) + floor)
    values, inner = np.linalg.eigh((vectors * roots).T @ spread @ (vectors * roots))
    half = (vectors / roots) @ (inner * np.abs(values) ** 0.25)
    return np.linalg.eigh(half @ half.T)[1].T


def _extent(rows: np.ndarray) -> float:
    """The fourth root of the sum of the covariance's squared eigenvalues, up to a constant."""
    gram = rows.T @ rows if rows.shape[1] < len(rows) else rows @ rows.T
    return float(np.vdot(gram, gram)) ** 0.25
