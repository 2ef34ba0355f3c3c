"""The search for modes: from draws of the prior to a short list of basins.

Draws are evaluated, and climbs start from the promising ones. Line scans from the highest top look for more
basins to climb in. The ends are sorted into modes and, if wanted, each mode's curvature is measured.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from batlab.errors import ModelError
from batlab.kernels.tasks import Batch, NaNs
from batlab.model.target import Target
from batlab.search.basins import mass_margin, sort_into_basins
from batlab.search.batches import RowWork, joined
from batlab.search.climb import WAYPOINTS, climb_rows
from batlab.search.curvature import covariance_factor, stencil
from batlab.search.forbidden import forbidden_level
from batlab.search.line_scans import axis_scans, random_scans, steepest_rises
from batlab.search.replay import Rounds
from batlab.search.starts import choose_starts, evaluate_rows
from batlab.seeds import generator

_LARGEST_STENCIL = 64  # dimensions
_LARGEST_RUGGED = 12  # in more dimensions, climbs that end apart have mostly just stopped early
_SCAN_ROUND = 1 << 17  # coordinates of the points on random lines in one round


class Modes(NamedTuple):
    """The modes found, heaviest first, in unbounded space."""

    points: np.ndarray
    factors: np.ndarray  # of each one's covariance, or just its widths along the axes
    log_masses: np.ndarray  # rough
    prior_draws: int
    nans: NaNs  # among the prior draws; a climb's wild guesses are nobody's concern


@dataclass
class ModeSearch:
    """One search. `rounds` yields its batches and returns the Modes.

    Parameters
    ----------
    init
        Unbounded points to climb from as well.
    prior_draws, climbs
        By default they follow the dimension and the cost of a call.
    use_gradient
        If not, the modes' curvatures are measured too, which a random walk needs.
    thorough
        Whether several modes are suspected.
    """

    target: Target
    seed: int
    init: np.ndarray
    prior_draws: int | None = None
    climbs: int | None = None
    use_gradient: bool = False
    thorough: bool = False

    def __post_init__(self) -> None:
        self._tries, self._nans = 0, NaNs()
        # Where only values matter, a joint gradient still costs less than compiling a second function.
        self._evaluation = RowWork(evaluate_rows, self.use_gradient and self.target.joint_gradient)
        self._paths = np.empty((0, WAYPOINTS, self.target.dimension))
        self._path_densities = np.empty((0, WAYPOINTS))

    def rounds(self) -> Rounds[Modes]:
        dimension, costly, draws = self.target.dimension, self.target.costly, self.prior_draws
        if draws is None:  # they reveal small basins only in few dimensions
            draws = 256 if costly or dimension > 6 else 2048 if dimension <= 4 else 1024
        climbs = self.climbs or (16 if costly else 24)
        limit = max(draws, 4096 if costly else 16384) if draws else 0
        widenings = 0 if not draws or dimension > _LARGEST_RUGGED else 1 if costly else 3
        for widening in range(widenings + 1):
            starts = yield from self._choose_starts(draws * 2**widening, climbs * 3**widening, limit)
            yield from self._climb(starts)
            tops = self._path_densities[:, -1]
            # If few climbs reached the highest top, there may well be a higher one that none reached.
            if not (len(tops) > 8 and tops[0] - tops[2] > 0.15 + 0.03 * dimension):
                break
        scan_points = min(draws // 4, 12 if costly else max(8, min(64, 256 // dimension)))
        if scan_points >= 2:
            rises = yield from self._scan(scan_points, min(climbs, 16 if self.thorough else 3))
            if len(rises):
                yield from self._climb(rises)
        points, factors, log_masses = yield from self._sort_into_modes()
        if not self.use_gradient and 1 < dimension <= _LARGEST_STENCIL:
            batch = yield from self._evaluate(np.concatenate(list(map(stencil, points, factors))))
            around = joined(batch, "log_densities").reshape(len(points), -1)
            factors = np.array(list(map(covariance_factor, around, factors)))
        return Modes(points, factors, log_masses, self._tries, self._nans)

    def _evaluate(self, points: np.ndarray) -> Rounds[Batch]:
        room = np.zeros(len(points))
        yield (
            batch := self._evaluation.batch(
                self.target, points=points, log_densities=room, log_likelihoods=room
            )
        )
        return batch

    def _choose_starts(self, draws: int, climbs: int, limit: int) -> Rounds[np.ndarray]:
        target, init, count = self.target, self.init, draws
        points, log_densities = np.empty((0, target.dimension)), np.empty((0, 2))
        while True:
            tried = np.concatenate([init, self._draw(count)])
            batch = yield from self._evaluate(tried)
            found, self._nans = joined(batch, "log_densities"), self._nans.including(target, batch.states)
            for z in init[found[: len(init)] == -np.inf]:
                raise ModelError(
                    f"The likelihood is zero or NaN at init ({target.describe(z)}). Start elsewhere."
                )
            usable = len(init) + np.flatnonzero(found[len(init) :] > -np.inf)
            points = np.concatenate([points, tried[usable]])
            log_densities = np.concatenate(
                [log_densities, np.c_[found, joined(batch, "log_likelihoods")][usable]]
            )
            forbidden = forbidden_level(log_densities[:, 1])
            allowed = log_densities[:, 1] > forbidden
            if len(init) or allowed.sum() >= min(climbs, draws) or self._tries >= limit:
                break
            count = min(self._tries, limit - self._tries, 4096)
        if not len(init) + len(points) + len(self._paths):
            nans = self._nans.calls
            what = f"NaN at {nans:,} and zero at the rest" if nans else "zero (its logarithm -inf) at all"
            raise ModelError(
                f"No starting point was found in {self._tries} tries: the likelihood is {what} of these "
                "draws from the prior. Check the likelihood, or pass a point where it is finite as init=."
            )
        if allowed.any() or (joined(batch, "log_likelihoods")[: len(init)] > forbidden).any():
            points, log_densities = points[allowed], log_densities[allowed]
            self._evaluation = replace(self._evaluation, forbidden=max(forbidden, self._evaluation.forbidden))
        starts = choose_starts(points, log_densities[:, 0], climbs)
        return np.concatenate([np.unique(init, axis=0), starts]) if len(init) else starts

    def _draw(self, count: int) -> np.ndarray:
        # A Latin hypercube leaves no gap along any axis for a small basin to hide in.
        rng, shape = generator(self.seed, "search", self._tries), (self.target.dimension, count)
        cells = (rng.permuted(np.broadcast_to(np.arange(count), shape), axis=1) + rng.random(shape)).T
        draws = self.target.from_unit_cube(cells / count) if count else cells
        self._tries += count
        return draws[np.isfinite(draws).all(axis=1)]

    def _climb(self, starts: np.ndarray) -> Rounds[None]:
        """Add the paths from these starts to the others, the highest end first."""
        paths = np.repeat(starts[:, None], WAYPOINTS, axis=1)
        work = RowWork(
            climb_rows, self.use_gradient and self.target.exact_gradient, self._evaluation.forbidden
        )
        yield (batch := work.batch(self.target, paths=paths, log_densities=np.zeros(paths.shape[:2])))
        paths = np.concatenate([self._paths, joined(batch, "paths")])
        log_densities = np.concatenate([self._path_densities, joined(batch, "log_densities")])
        order = np.argsort(-log_densities[:, -1], kind="stable")
        self._paths, self._path_densities = paths[order], log_densities[order]

    def _scan(self, points: int, climbs: int) -> Rounds[np.ndarray]:
        """Points where the density rises along a line from the highest top."""
        dimension, top = self.target.dimension, self._paths[0, -1]
        left, operations = (8192, 2e6) if 1 < dimension <= 4 else (0, 0)  # the budget for random lines
        if self.thorough:
            left, operations = 1 << (10 + 2 * dimension if dimension <= 5 else 17), 1e9
        left = min(left, int(operations / (self._evaluation.native(self.target).operations + 10 * dimension)))
        rises, number = np.empty((0, dimension)), 0
        lines = axis_scans(top, points, generator(self.seed, "rays", number))
        while True:
            batch = yield from self._evaluate(lines.reshape(-1, dimension))
            log_densities = joined(batch, "log_densities").reshape(lines.shape[:2])
            rises = np.concatenate([rises, steepest_rises(lines, log_densities, climbs)])
            if left < 256 or len(rises) >= 4 * climbs:
                return rises
            count, number = min(left, max(256, _SCAN_ROUND // dimension)), number + 1
            lines, left = random_scans(top, count, generator(self.seed, "rays", number)), left - count

    def _sort_into_modes(self) -> Rounds[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        count, dimension = len(self._paths), self.target.dimension
        arrays = {"paths": self._paths, "log_densities": self._path_densities}
        arrays |= {"modes": np.zeros((count, 2, dimension)), "masses": np.zeros(count)}
        work = replace(self._evaluation, function=sort_into_basins)
        yield (batch := work.batch(self.target, whole=True, **arrays))
        modes, masses = joined(batch, "modes"), joined(batch, "masses")
        if not masses.max() > -np.inf:
            raise ModelError("The likelihood gave different values at the same point. It must not be random.")
        order = np.argsort(-masses, kind="stable")
        order = order[masses.max() - masses[order] < mass_margin(dimension)]
        return modes[order, 0], modes[order, 1], masses[order]
