"""The long search, which goes on while the landscape gives reason to."""

import itertools
from dataclasses import dataclass

import numpy as np

from batlab.search.explorer import Explorer
from batlab.search.mixture.weighing import NEGLIGIBLE
from batlab.search.replay import Rounds
from batlab.search.scans import resolve_axis
from batlab.search.symmetry import add_images, find_symmetries, permuted

_WATCHED = 8  # the search goes on while one of so many highest tops is new
_MANY_PEAKS = 5


@dataclass
class Escalation:
    """Rounds of dense scans and random climbs, each about as long as all before it.

    Parameters
    ----------
    axes
        The coordinates to scan densely.
    least, most
        The calls to make in any case, and those allowed if basins keep turning up.
    """

    explorer: Explorer
    rng: np.random.Generator
    axes: list[int]
    least: float
    most: float

    def __post_init__(self) -> None:
        self.symmetries: list[np.ndarray] = []
        self._rugged: set[int] = set()
        self._scanned: list[float] = []  # the log-densities of those tops, which symmetric copies share
        self._resolved = True

    def rounds(self) -> Rounds[bool]:
        """Returns whether the search is complete: nothing of weight turned up in its second half."""
        explorer = self.explorer
        while explorer.calls < self.most:
            yield from self._follow_symmetries()
            if (rank := self._unscanned()) is not None:
                yield from self._scan_from(rank)
            elif explorer.calls < self.least or self._is_still_finding():
                yield from self._climb_at_random(min(0.6 * explorer.calls, self.most - explorer.calls))
            else:
                break
        return self._resolved and self._unscanned() != 0 and self._late_share() < 0.04

    def _are_late(self) -> np.ndarray:
        basins = self.explorer.basins
        return basins.are_tops & (basins.found_at > self.explorer.calls / 2)

    def _late_share(self) -> float:
        basins = self.explorer.basins
        return float(basins.shares[self._are_late()].sum())

    def _is_still_finding(self) -> bool:
        basins = self.explorer.basins
        highest = np.argsort(-basins.log_densities, kind="stable")[:_WATCHED]
        # Dense scans are exhaustive, so after them only new mass is a reason to go on.
        is_rugged = not self._rugged and basins.hits[highest].sum() < 0.2 * self.explorer.climbs
        return bool(is_rugged and self._are_late()[highest].any()) or self._late_share() > 0.015

    def _unscanned(self) -> int | None:
        """The rank of a heavy basin to scan from."""
        basins = self.explorer.basins
        for rank, log_p in enumerate(basins.log_densities[:3] if self.axes else ()):
            heavy = rank == 0 or (basins.shares[rank] > 0.02 and len(self._rugged) > 1)
            if heavy and all(abs(log_p - other) > 0.5 for other in self._scanned):
                return rank
        return None

    def _scan_from(self, rank: int) -> Rounds[None]:
        explorer, basin = self.explorer, self.explorer.basins.take(rank)
        self._scanned.append(float(basin.log_densities))
        resolved = True
        for axis in self.axes:
            allowed = (self.most - explorer.calls) / 3
            first = 32 if explorer.target.costly else 256
            scan = yield from resolve_axis(explorer, basin, axis, first, allowed)
            # A signal of another phase than the top's shows as a trough, until the rest is refitted.
            starts = np.concatenate([scan.peaks, scan.troughs])
            affordable = int(allowed / explorer.calls_per_refit)
            resolved = resolved and scan.resolved and len(starts) <= max(affordable, 3)
            if len(scan.peaks) >= _MANY_PEAKS:
                self._rugged.add(axis)
                starts = yield from explorer.refit(starts[:affordable], basin.widths, [axis])
                worthwhile = max(len(starts) // 30, 3 * _WATCHED)
                yield from explorer.climb(starts[:worthwhile])
                # Where many peaks hold mass, as for a weak signal, all must be listed.
                if (explorer.basins.shares > NEGLIGIBLE).sum() > worthwhile / 3:
                    yield from explorer.climb(starts[worthwhile : int(allowed / explorer.calls_per_climb)])
            elif len(scan.peaks) > 1:
                yield from explorer.climb(scan.peaks)
        self._resolved = resolved if rank == 0 else self._resolved
        yield from self._swap_rugged_values()

    def _swap_rugged_values(self) -> Rounds[None]:
        """Two periods may fit as well the other way round, which no scan of one of them would find."""
        explorer, target = self.explorer, self.explorer.target
        if len(target.layout.columns("free")) != target.dimension:
            return
        for pair in itertools.islice(itertools.combinations(sorted(self._rugged), 2), 20):
            order = np.arange(target.dimension)
            order[list(pair)] = pair[::-1]
            if np.isfinite(swapped := permuted(target, explorer.basins.tops[:1], order)).all():
                count = 8 if target.costly else 128
                redrawn = self.rng.random((count, target.dimension)) < self.rng.random((count, 1))
                redrawn[:, sorted(self._rugged)] = False
                yield from explorer.climb(np.where(redrawn, target.sample_prior(count, self.rng), swapped))

    def _climb_at_random(self, calls: float) -> Rounds[None]:
        """Start from the prior, from heavy tops with some coordinates drawn anew, and from near those."""
        explorer, rng, basins = self.explorer, self.rng, self.explorer.basins
        count = int(np.clip(0.8 * calls / explorer.calls_per_climb, 4, 50_000))
        starts = explorer.target.sample_prior(count, rng)
        chosen = rng.choice(len(basins.hits), count // 3, p=basins.shares)
        kept = rng.random(starts[: len(chosen)].shape) < rng.random((len(chosen), 1))
        kept[np.arange(len(chosen)), rng.integers(starts.shape[1], size=len(chosen))] = False
        starts[: len(chosen)][kept] = basins.tops[chosen][kept]
        yield from explorer.climb(starts[np.isfinite(starts).all(axis=1)])
        # A spike on a mode shows as a point that is higher than its distance from the top would suggest.
        chosen = rng.choice(
            len(basins.hits), int(min(0.2 * calls, 2e6 / starts.shape[1])) + 1, p=basins.shares
        )
        noise = rng.standard_normal((len(chosen), starts.shape[1]))
        points = basins.points[chosen] + basins.widths[chosen] * noise
        log_p, _ = yield from explorer.evaluate(points)
        excess = log_p - basins.log_densities[chosen]
        for score in (excess, excess + 0.5 * (noise**2).sum(axis=1)):
            yield from explorer.climb(points[np.argsort(-score, kind="stable")[: 1 + count // 100]])

    def _follow_symmetries(self) -> Rounds[None]:
        if len(self.explorer.basins.hits) > 1:
            self.symmetries = yield from find_symmetries(self.explorer, self.symmetries)
        if self.symmetries:
            yield from add_images(self.explorer, self.symmetries, self.most)
