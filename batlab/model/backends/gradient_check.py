"""Compare the traced gradient with finite differences of the traced value, along a few random directions.

Differences are the less trustworthy of the two. Kinks, walls, curvature and rounding all spoil them, so
they overrule the gradient only where they have clearly converged to something else.
"""

from collections.abc import Iterable

import numpy as np

from batlab.compiler.runtime.native import Native
from batlab.model.backends.plain import PythonBackend
from batlab.model.prior.hierarchy import describe

_FIRST_STEP = 1e-5  # nearly always this one step shows agreement
_STEPS = np.geomspace(1e-2, 1e-10, 9)
_RELATIVE, _ABSOLUTE = 0.01, 1e-3  # the error in a slope that counts, in units of the prior's spread
_LEAST_WEIGHT = 1e-3
_NUDGE = 1e-3


def gradient_mismatch(backend: PythonBackend, points: np.ndarray) -> str | None:
    """The first of these points at which the backend's gradient is wrong, as text."""
    rng = np.random.default_rng(0)
    for point, directions in _suspicious(backend, points, rng):
        # Exactly on a kink any slope will do, so the fault must also show beside the point. There it is
        # sought axis by axis, since a short step along a steep axis can be lost to rounding.
        nudged = point + _NUDGE * backend.scales * rng.uniform(-1, 1, len(point))
        axes = (np.eye(1, len(point), axis)[0] * backend.scales for axis in range(len(point)))
        if _is_wrong(backend, point, directions) and _is_wrong(backend, nudged, axes):
            values = backend.space.evaluate(point).point
            return describe({name: values[name] for name in backend.space.hierarchy.free})
    return None


def _rows(native: Native, points: np.ndarray) -> np.ndarray:
    """The outputs, with NaN for the rows from the first at which the model raises."""
    _, done, out = native.batch(points.reshape(-1, points.shape[-1]))
    out[done:] = np.nan
    return out.reshape(*points.shape[:-1], native.outputs)


def _directions(gradients: np.ndarray, scales: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Two for each gradient. The second is short along steep axes, which would hide a fault in the others."""
    plain = rng.uniform(0.5, 1, gradients.shape) * rng.choice([-1, 1], gradients.shape) * scales
    weights = np.fmax(_LEAST_WEIGHT, 1 / (1 + np.abs(gradients * scales)))
    return np.stack([plain, plain * weights * rng.choice([-1, 1], gradients.shape)])


def _tolerance(terms: np.ndarray) -> np.ndarray:
    return _RELATIVE * np.linalg.norm(np.where(np.isfinite(terms), terms, 0), axis=-1) + _ABSOLUTE


@np.errstate(all="ignore")
def _suspicious(backend: PythonBackend, points: np.ndarray, rng: np.random.Generator) -> list[tuple]:
    """Each point of finite density at which a quick comparison shows no agreement, with its directions."""
    out = _rows(backend.density_gradient, points)
    points, gradients = points[np.isfinite(out[:, 0])], out[np.isfinite(out[:, 0]), 2:]
    directions = _directions(gradients, backend.scales, rng)
    ahead, behind = _rows(backend.density, points + np.multiply.outer([1, -1], _FIRST_STEP * directions))[
        ..., 0
    ]
    terms = gradients * directions
    agrees = np.abs((ahead - behind) / (2 * _FIRST_STEP) - terms.sum(axis=-1)) <= _tolerance(terms)
    return [(points[row], directions[:, row]) for row in np.flatnonzero(~agrees.all(axis=0))]


@np.errstate(all="ignore")
def _is_wrong(backend: PythonBackend, point: np.ndarray, directions: Iterable[np.ndarray]) -> bool:
    out = _rows(backend.density_gradient, point)
    value, gradient = out[0], out[2:]
    for direction in directions:
        moved = point + np.multiply.outer(np.outer(_STEPS[::-1], [1, -1]), direction)
        ahead, behind = _rows(backend.density, moved)[::-1, :, 0].T  # the shortest first, in case one raises
        central = (ahead - behind) / (2 * _STEPS)
        errors = (np.abs(ahead + behind - 2 * value) + 8 * np.spacing(abs(value))) / _STEPS
        terms = np.where(direction != 0, gradient * direction, 0.0)
        if _contradicts(central, errors, terms.sum(), _tolerance(terms)):
            return True
    return False


def _contradicts(central: np.ndarray, errors: np.ndarray, slope: float, tolerance: np.ndarray) -> bool:
    """Whether three steps in a row settle on another slope, and no step comes nearer to this one."""
    for first in range(len(central) - 2):
        settled = central[first + 1]
        error = np.ptp(central[first : first + 3]) + errors[first + 1]
        gap = abs(settled - slope) if np.isfinite(slope) else np.inf
        if error <= _RELATIVE * abs(settled) + _ABSOLUTE and gap > max(10 * error, tolerance):
            misses = np.abs(central - slope)
            return not np.any((misses + errors < gap / 2) | (misses < gap / 10))
    return False
