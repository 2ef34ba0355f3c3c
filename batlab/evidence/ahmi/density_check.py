"""A test that draws follow their stated log-density all over the reference density.

Draws weighted by reference / posterior are draws from the reference, which can also be sampled directly.
The two differ where the reference covers a hole in the support, or the log-density is not the draws' own.
"""

from itertools import combinations

import numpy as np

from batlab.evidence.variance import variance_of_sum

_SIGMAS = 5.5
_CELLS = 24  # along each axis of the grid over a pair of coordinates
_MAX_PAIRS = 120
_MAX_ROWS = 50_000


def deviating_coordinates(
    points: np.ndarray, mass: np.ndarray, chain: np.ndarray | None, probes: np.ndarray, error: float
) -> tuple[int, ...] | None:
    """The coordinates in which the draws, weighted by `mass`, clearly differ from the `probes`, if any.

    `error` is the relative error of Z: an empty region much smaller than that does not matter.
    """
    edges = np.quantile(probes, np.arange(1, _CELLS) / _CELLS, axis=1).T
    step = -(-len(mass) // _MAX_ROWS)
    mass, chain = mass[::step] / mass[::step].sum(), None if chain is None else chain[::step]
    drawn, probed = (np.array(list(map(np.searchsorted, edges, x))) for x in (points[:, ::step], probes))
    return _empty_cells(drawn, mass, chain, probed, error) or _shifted(drawn, mass, chain, probed)


def _empty_cells(
    drawn: np.ndarray, mass: np.ndarray, chain: np.ndarray | None, probed: np.ndarray, error: float
) -> tuple[int, ...] | None:
    """A pair of coordinates with cells that the reference fills and the draws leave nearly empty."""
    # Variance of a cell's mass per unit of mass, from an indicator with a cell's autocorrelation.
    parity = drawn[0] % 2 - 0.5
    noise = 4 * variance_of_sum(mass * (parity - mass @ parity), chain) + 1 / probed.shape[1]
    pairs = sorted(combinations(range(len(drawn)), 2), key=lambda pair: pair[1] - pair[0])[:_MAX_PAIRS]
    half = len(mass) // 2
    for i, j in pairs or [(0, 0)]:
        cell = drawn[i] * _CELLS + drawn[j]
        early = np.bincount(cell[:half], mass[:half], _CELLS**2)
        late = np.bincount(cell[half:], mass[half:], _CELLS**2)
        expected = np.bincount(probed[i] * _CELLS + probed[j], minlength=_CELLS**2) / probed.shape[1]
        for size in (1, 2, 4):
            coarse = np.reshape([early, late, expected], (3, _CELLS // size, size, -1, size)).sum(axis=(2, 4))
            if _missing_mass(*coarse, noise=noise) > error / 2:
                return (i, j) if i != j else (i,)
    return None


def _missing_mass(early: np.ndarray, late: np.ndarray, expected: np.ndarray, *, noise: float) -> float:
    """The mass that is expected in cells, but significantly absent from the two halves of the draws."""
    found = early + late
    # The square root makes the noise the same in every cell.
    lacking = 2 * (np.sqrt(expected) - np.sqrt(found)) > (_SIGMAS + 1) * np.sqrt(noise)
    # Small cells are tested together. The mass that each half of the draws has where the other has none
    # shows how much stays unvisited by chance.
    unvisited, chance = expected[found == 0].sum(), early[late == 0].sum() + late[early == 0].sum()
    clear = unvisited - chance > _SIGMAS * np.sqrt(noise * (chance + 2 * noise))
    return float(max((expected - found)[lacking].sum(), (unvisited - chance) * clear))


def _shifted(
    drawn: np.ndarray, mass: np.ndarray, chain: np.ndarray | None, probed: np.ndarray
) -> tuple[int, ...] | None:
    """A coordinate whose location or spread differs; or all of them, if their joint spread does."""
    found, wanted = ((cells + 0.5) / _CELLS - 0.5 for cells in (drawn, probed))
    checks: list[tuple[tuple[int, ...], np.ndarray, np.ndarray]]
    checks = [((j,), found[j] ** power, wanted[j] ** power) for j in range(len(found)) for power in (1, 2)]
    checks.append((tuple(range(len(found))), (found**2).sum(axis=0), (wanted**2).sum(axis=0)))
    for coordinates, values, expected in checks:
        mean = mass @ values
        variance = variance_of_sum(mass * (values - mean), chain) + expected.var() / len(expected)
        if (mean - expected.mean()) ** 2 > _SIGMAS**2 * variance:
            return coordinates
    return None
