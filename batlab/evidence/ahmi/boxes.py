"""AHMI's boxes: grown around seeds while the density ratio stays bounded, then weighted.

The boxes lie in the coordinates of the transport map. Volume there is standard normal probability, so
a posterior that the map fits perfectly is flat, and one box covers it.
"""

import numpy as np

from batlab.evidence.reference import Boxes, box_membership, box_volumes

_SEED_RATIOS = (1.5, 3.0, 8.0)  # how far the density in a box may fall below its seed's
_LOOSE_RATIO = 30.0  # for a wide box, which replaces the unbounded one where there is no model
_DRAWS_PER_SEED = 100
_CANDIDATES = 8  # a seed is the densest of this many draws that no box covers yet


def fit_boxes(
    y: np.ndarray,
    log_ratio: np.ndarray,
    *,
    seeds: int,
    max_ratio: float,
    has_model: bool,
    rng: np.random.Generator,
) -> Boxes | None:
    """Grow boxes on half of the draws, and weigh them on the other half. None if no box is usable.

    Parameters
    ----------
    y
        Mapped draws, (dimension, n).
    log_ratio
        Their log-density relative to the standard normal.
    has_model
        Whether the model will cut away the parts of a box where the ratio exceeds `max_ratio`. If not,
        only a box's faces keep such parts out.
    """
    fitting = np.arange(len(log_ratio)) * 16 // len(log_ratio) % 2 == 0
    seeds = min(seeds, 1 + len(log_ratio) // (2 * _DRAWS_PER_SEED))
    ratios = _SEED_RATIOS if has_model else (*_SEED_RATIOS, _LOOSE_RATIO)
    low, high = _grow_boxes(y[:, fitting].copy(), log_ratio[fitting], seeds, ratios, rng)
    if has_model:
        whole = Boxes.everywhere(len(y))
        low, high = np.vstack([low, whole.low]), np.vstack([high, whole.high])
    elif not len(low):
        return None
    inverse = np.exp(np.minimum(np.median(log_ratio) - log_ratio[~fitting], 100))
    terms = box_membership(y[:, ~fitting].copy(), low, high) * inverse
    if has_model:
        terms *= inverse <= ratio_cap(inverse, max_ratio)
    else:
        terms *= _within_ratio(terms, max_ratio)[:, None]
    mass = _least_variance(terms) * box_volumes(low, high)
    if not mass.sum() > 0:
        return None
    kept = mass > 0.01 * mass.max()
    return Boxes(low[kept], high[kept], mass[kept] / mass[kept].sum())


def ratio_cap(terms: np.ndarray, max_ratio: float) -> float:
    """`max_ratio` times the mean of the positive terms, which a few huge ones do not inflate."""
    positive = terms[terms > 0]
    if not len(positive):
        return 0.0
    return max_ratio * float(np.minimum(positive, np.quantile(positive, 0.99)).mean())


def _grow_boxes(
    y: np.ndarray, log_ratio: np.ndarray, seeds: int, ratios: tuple[float, ...], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    log_density = log_ratio - 0.5 * (y**2).sum(axis=0)
    uncovered = np.ones(len(log_ratio), dtype=bool)
    seed, faces = int(log_density.argmax()), []
    for _ in range(seeds):
        for ratio in ratios:
            floor = log_ratio[seed] - np.log(ratio)
            low, high = _grow(y[:, seed], y[:, log_ratio < floor])
            inside = ((y > low[:, None]) & (y < high[:, None])).all(axis=0)
            if inside.sum() >= 4 * len(y) + 4:
                # Faces go back to the outermost draws: nothing is known of the space beyond them.
                held = y.compress(inside, axis=1)
                faces.append(np.r_[held.min(axis=1), held.max(axis=1)])
                uncovered &= ~(inside & (log_ratio < floor + 2 * np.log(ratios[0])))
        uncovered[seed] = False
        if uncovered.mean() < 0.02:
            break
        candidates = rng.choice(np.flatnonzero(uncovered), _CANDIDATES)
        seed = candidates[log_density[candidates].argmax()]
    distinct = np.unique(np.reshape(faces, (-1, 2 * len(y))), axis=0)
    return distinct[:, : len(y)], distinct[:, len(y) :]


def _grow(seed: np.ndarray, obstacles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inflate a cube around the seed; each face stops at the first obstacle that it meets."""
    offsets = obstacles - seed[:, None]
    beyond = np.vstack([-offsets, offsets])  # how far each face must move to reach each obstacle
    distance = beyond.max(axis=0, initial=0.0)
    reach = np.full(len(beyond), np.inf)
    while distance.min(initial=np.inf) < np.inf:
        nearest = distance.argmin()
        face = beyond[:, nearest].argmax()
        reach[face] = distance[nearest]
        distance[beyond[face] >= reach[face]] = np.inf
    reach *= 1 - 1e-12
    return seed - reach[: len(seed)], seed + reach[len(seed) :]


def _within_ratio(terms: np.ndarray, max_ratio: float) -> np.ndarray:
    """Which boxes stay below `max_ratio` on held-out draws; if none does, those that come nearest."""
    count = (terms > 0).sum(axis=1)
    ratio = np.where(count >= 4, terms.max(axis=1) * count / np.maximum(terms.sum(axis=1), 1e-300), np.inf)
    return np.isfinite(ratio) & (ratio <= max(max_ratio, 1.5 * ratio.min()))


def _least_variance(terms: np.ndarray) -> np.ndarray:
    """The non-negative combination of the rows that varies least for its mean."""
    from scipy.optimize import nnls

    norm = np.where(terms.any(axis=1), np.linalg.norm(terms, axis=1).clip(1e-150), np.inf)
    unit = terms / norm[:, None]
    factor = np.linalg.cholesky(unit @ unit.T + 1e-6 * np.eye(len(unit)))
    weights = nnls(factor.T, np.linalg.solve(factor, unit.sum(axis=1)), maxiter=100 * len(unit))[0]
    return weights / norm
