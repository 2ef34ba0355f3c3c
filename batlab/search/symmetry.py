"""Swapped labels: permutations of the parameters that leave the posterior as it is."""

import numpy as np

from batlab.model.target import Target
from batlab.search.basins import MOST_BASINS
from batlab.search.explorer import Explorer
from batlab.search.replay import Rounds

_COMPARED = 12  # of the heaviest basins


def permuted(target: Target, z: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Unbounded points with the values of their free parameters in another order; NaN outside the prior."""
    values, free = target.to_user(z)[0], target.layout.columns("free")
    values[:, free] = values[:, free][:, order]
    return target.to_unbounded(values)[0]


def find_symmetries(explorer: Explorer, known: list[np.ndarray]) -> Rounds[list[np.ndarray]]:
    """More permutations, guessed from tops of equal height and tested at points between the tops."""
    target, basins = explorer.target, explorer.basins.take(slice(_COMPARED))
    values = target.to_user(basins.tops)[0][:, target.layout.columns("free")]
    ranks, found = np.argsort(values, axis=1, kind="stable"), list(known)
    tests = basins.tops[0] + basins.widths[0] * np.random.default_rng(0).standard_normal(
        (3, target.dimension)
    )
    for other in np.flatnonzero(np.abs(basins.log_densities - basins.log_densities[0]) < 3)[1:]:
        order = ranks[0][np.argsort(ranks[other])]
        if (order == np.arange(len(order))).all() or any((order == one).all() for one in found):
            continue
        if np.isfinite(images := permuted(target, tests, order)).all():
            pairs = np.concatenate([tests, images])
            _, log_likelihood = yield from explorer.evaluate(pairs)
            before, after = np.split(log_likelihood, 2)
            if np.isfinite(before).any() and np.allclose(before, after, rtol=1e-10, atol=1e-6):
                found.append(order)
    return found


def add_images(explorer: Explorer, symmetries: list[np.ndarray], budget: float) -> Rounds[None]:
    """Climb from the images of the heavy tops, and from theirs, until no new basin appears."""
    done: set[bytes] = set()
    while explorer.calls < budget and len(explorer.basins.hits) < MOST_BASINS:
        basins = explorer.basins
        tops = [
            top for top in basins.tops[basins.shares > 1e-3 * basins.shares[0]] if top.tobytes() not in done
        ]
        if not tops:
            return
        done.update(top.tobytes() for top in tops)
        images = np.concatenate([permuted(explorer.target, np.array(tops), order) for order in symmetries])
        yield from explorer.climb(images[np.isfinite(images).all(axis=1)], found_at=0)


def exchangeable(target: Target, symmetries: list[np.ndarray]) -> list[list[str]]:
    """The groups of parameters that the permutations exchange."""
    free = target.layout.columns("free")
    label = np.arange(len(free))
    for order in symmetries:
        for first, second in enumerate(order):
            label[label == label[first]] = label[second]
    groups = (free[label == one] for one in dict.fromkeys(label))
    return [[target.layout.names[column] for column in group] for group in groups if len(group) > 1]
