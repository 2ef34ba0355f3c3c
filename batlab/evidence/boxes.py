"""AHMI's boxes: grown around seeds while the density ratio stays bounded, then weighted.

The boxes live in the warped space. Volume there is standard normal probability, so a posterior that the
warp fits perfectly is flat, and one box covers it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

_SEED_RATIOS = (1.5, 3.0, 8.0)  # how far the density in a box may fall below its seed's
_LOOSE_RATIO = 30.0  # stands in for the box without faces, where no model guards that
_DRAWS_PER_SEED = 100
_CONTENDERS = 8  # a seed is the densest of this many draws that no box serves yet


@dataclass(frozen=True)
class Boxes:
    """Overlapping boxes, each with its share of a normalised density."""

    low: np.ndarray  # (boxes, dimension)
    high: np.ndarray
    share: np.ndarray

    @staticmethod
    def everywhere(dimension: int) -> "Boxes":
        return Boxes(np.full((1, dimension), -np.inf), np.full((1, dimension), np.inf), np.ones(1))

    def density(self, y: np.ndarray) -> np.ndarray:
        """The density at (dimension, n) points, relative to the standard normal."""
        return (self.share / _volumes(self.low, self.high)) @ _membership(y, self.low, self.high)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        box = rng.choice(len(self.share), count, p=self.share)
        low, high = ndtr(self.low.T)[:, box], ndtr(self.high.T)[:, box]
        return ndtri(np.clip(low + (high - low) * rng.random(low.shape), 1e-300, 1 - 1e-16))


def _volumes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.prod(ndtr(high) - ndtr(low), axis=1)


def _membership(y: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """(boxes, n): which points each box holds."""
    return np.array([((y >= a[:, None]) & (y <= b[:, None])).all(axis=0) for a, b in zip(low, high)])


def fit_boxes(
    y: np.ndarray, level: np.ndarray, *, seeds: int, max_ratio: float, guarded: bool, rng: np.random.Generator
) -> Boxes | None:
    """Grow boxes on every other stretch of the draws, and weigh them on the rest. None if none holds up.

    Parameters
    ----------
    y
        Warped draws, (dimension, n).
    level
        Their log-density relative to the standard normal.
    guarded
        Whether the target will cut away the parts of a box where the ratio exceeds `max_ratio`. If not,
        only a box's faces keep such parts out.
    """
    grows = np.arange(len(level)) * 16 // len(level) % 2 == 0
    seeds = min(seeds, 1 + len(level) // (2 * _DRAWS_PER_SEED))
    ratios = _SEED_RATIOS if guarded else (*_SEED_RATIOS, _LOOSE_RATIO)
    low, high = _grow_boxes(y[:, grows].copy(), level[grows], seeds, ratios, rng)
    if guarded:
        whole = Boxes.everywhere(len(y))
        low, high = np.vstack([low, whole.low]), np.vstack([high, whole.high])
    elif not len(low):
        return None
    inverse = np.exp(np.minimum(np.median(level) - level[~grows], 100))
    terms = _membership(y[:, ~grows].copy(), low, high) * inverse
    if guarded:
        terms *= inverse <= ceiling(inverse, max_ratio)
    else:
        terms *= _trustworthy(terms, max_ratio)[:, None]
    mass = _least_variance(terms) * _volumes(low, high)
    if not mass.sum() > 0:
        return None
    kept = mass > 0.01 * mass.max()
    return Boxes(low[kept], high[kept], mass[kept] / mass[kept].sum())


def ceiling(terms: np.ndarray, max_ratio: float) -> float:
    """`max_ratio` times the mean of the positive terms, which a few huge ones do not inflate."""
    positive = terms[terms > 0]
    if not len(positive):
        return 0.0
    return max_ratio * float(np.minimum(positive, np.quantile(positive, 0.99)).mean())


def _grow_boxes(
    y: np.ndarray, level: np.ndarray, seeds: int, ratios: tuple[float, ...], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    log_density = level - 0.5 * (y**2).sum(axis=0)
    unserved = np.ones(len(level), dtype=bool)
    seed, faces = int(log_density.argmax()), []
    for _ in range(seeds):
        for ratio in ratios:
            floor = level[seed] - np.log(ratio)
            low, high = _grow(y[:, seed], y[:, level < floor])
            inside = ((y > low[:, None]) & (y < high[:, None])).all(axis=0)
            if inside.sum() >= 4 * len(y) + 4:
                # Faces go back to the outermost draws: nothing is known of the space beyond them.
                held = y.compress(inside, axis=1)
                faces.append(np.r_[held.min(axis=1), held.max(axis=1)])
                unserved &= ~(inside & (level < floor + 2 * np.log(ratios[0])))
        unserved[seed] = False
        if unserved.mean() < 0.02:
            break
        contenders = rng.choice(np.flatnonzero(unserved), _CONTENDERS)
        seed = contenders[log_density[contenders].argmax()]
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


def _trustworthy(terms: np.ndarray, max_ratio: float) -> np.ndarray:
    """Which boxes keep their ratio on new draws. Failing all, those that come nearest."""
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
