"""The search for modes: a quick look, a long search if that raises suspicion, and then weighing.

docs/samplers.md describes the steps. Budgets follow the Target's nominal cost and never a clock, so that a
seed fixes the result.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from batlab.errors import ModelError
from batlab.kernels.tasks import NaNs
from batlab.model.target import Target
from batlab.search.basins import MOST_BASINS, Basins, mass_margin
from batlab.search.batches import joined
from batlab.search.curvature import covariance_factor, stencil
from batlab.search.escalation import Escalation
from batlab.search.explorer import Explorer
from batlab.search.forbidden import forbidden_level
from batlab.search.mixture.weighing import NEGLIGIBLE, WeighedModes, weigh
from batlab.search.replay import Rounds
from batlab.search.scans import find_slab, scan_axes
from batlab.search.starts import choose_starts
from batlab.search.symmetry import exchangeable
from batlab.seeds import generator

_LARGEST_STENCIL = 64  # dimensions
_LARGEST_WEIGHED = 24  # in more dimensions, chains must first show that the modes are separate
_MOST_SCANNED = 128  # axes
_SLOW = 2e-3  # nominal seconds a call, from which even a quick look is kept small
# Nominal seconds: for a glance at a suspicious graph, the least once several modes are known, and the most.
_GLANCE, _SUSPICIOUS, _LONGEST = 0.004, 0.3, 20.0
_THOROUGH = 20  # times the least effort, and a quarter of that times the most


class Modes(NamedTuple):
    """What a search found, in unbounded space. The basins that may matter come heaviest first."""

    points: np.ndarray
    factors: np.ndarray  # of each one's covariance, or just its widths along the axes
    log_masses: np.ndarray  # rough
    log_likelihoods: np.ndarray  # at the points
    weighed: WeighedModes | None  # if several modes hold mass
    report: dict[str, Any]  # plain figures, which become ``metadata["search"]``
    nans: NaNs  # among the prior draws; a climb's wild guesses are nobody's concern


@dataclass
class ModeSearch:
    """One search. `rounds` yields its batches and returns the Modes.

    Parameters
    ----------
    init
        Unbounded points to climb from as well.
    effort
        "quick", "auto" or "thorough".
    prior_draws, climbs
        The size of the quick look. By default they follow the dimension and the cost of a call.
    use_gradient
        If not, a single mode's curvature is measured too, which a random walk needs.
    separate
        Whether chains at the points of `init` have failed to meet.
    """

    target: Target
    seed: int
    init: np.ndarray
    effort: str = "auto"
    prior_draws: int | None = None
    climbs: int | None = None
    use_gradient: bool = False
    separate: bool = False

    def __post_init__(self) -> None:
        self._tries, self._nans = 0, NaNs()
        self.explorer = Explorer(self.target, use_gradient=self.use_gradient)
        self._covered = Basins.spare(0, self.target.dimension)
        self._cost = self.target.cost + 3e-8 * self.target.dimension + 4e-7  # with a climb's own work
        self._rng = generator(self.seed, "search", "escalation")

    def rounds(self) -> Rounds[Modes]:
        explorer, dimension = self.explorer, self.target.dimension
        axes = yield from self._look_quickly()
        report: dict[str, Any] = {"effort": "quick", "complete": True}
        if self.effort != "quick" and self.prior_draws != 0:
            report |= yield from self._escalate(axes)
        elif axes and self._is_rugged():
            report["complete"] = self.prior_draws == 0
        basins = yield from self._with_slabs()
        basins = basins.take(basins.log_masses >= basins.log_masses[0] - mass_margin(dimension))
        rivals = basins.take(basins.log_masses >= basins.log_masses[0] + np.log(NEGLIGIBLE) - 4 - dimension)
        tops = rivals.are_tops.sum()
        weighed, factors = None, basins.widths
        if tops > 1 and (dimension <= _LARGEST_WEIGHED or self.separate):
            basins = rivals
            factors = yield from self._curvatures(basins)
            log_masses = basins.log_masses + np.linalg.slogdet(factors)[1] - np.log(basins.widths).sum(axis=1)
            weighed = yield from weigh(
                self.target, self.seed, basins.points, factors, log_masses, self._calls(1.5)
            )
            explorer.calls += weighed.calls
            leaders = [rows[0] for rows in weighed.basins]
            shares = np.exp(weighed.log_masses - np.logaddexp.reduce(weighed.log_masses))
            if shares[1:].sum() < NEGLIGIBLE and len(weighed.basins[0]) <= 3:
                leaders, weighed = leaders[:1], None
            elif len(basins.hits) >= MOST_BASINS and shares[-len(shares) // 4 :].sum() > 0.01:
                report["complete"] = False  # more basins hold mass than can be listed
            basins = basins.take(np.array(leaders))
            factors = basins.widths if self.use_gradient else factors[leaders]
            basins = basins._replace(log_masses=np.log(shares[: len(leaders)]))
        else:
            basins = basins.take(~basins.are_tops | (basins.log_masses >= rivals.log_masses[-1])).take(
                slice(8)
            )
            factors = basins.widths if self.use_gradient else (yield from self._curvatures(basins))
        _, log_likelihoods = yield from explorer.evaluate(basins.points)
        report |= {"calls": explorer.calls, "climbs": explorer.climbs, "basins": len(explorer.basins.hits)}
        report |= {"prior_draws": self._tries} | ({} if len(basins.hits) > 1 else {"swapped": []})
        return Modes(basins.points, factors, basins.log_masses, log_likelihoods, weighed, report, self._nans)

    def _calls(self, seconds: float) -> float:
        """The calls that take so long, or if that is more, a quarter of those of a default run."""
        target = self.target
        run = (1000 if target.costly else 4000) * (5 if self.use_gradient else 8 + 4 * target.dimension)
        return max(0 if target.costly else seconds / self._cost, run / 4)

    def _look_quickly(self) -> Rounds[list[int]]:
        """Climb from prior draws, then from the peaks along each axis. Returns the axes that had several."""
        explorer, dimension, draws = self.explorer, self.target.dimension, self.prior_draws
        costly, slow = self.target.costly, self._cost > _SLOW
        if draws is None:  # they reveal small basins only in few dimensions
            draws = 64 if slow else 256 if costly or dimension > 6 else 2048 if dimension <= 4 else 1024
        climbs = self.climbs or (8 if slow else 16 if costly else 24)
        starts = yield from self._choose_starts(
            draws, climbs, max(draws, 4096 if costly else 16384) * (draws > 0)
        )
        yield from explorer.climb(starts)
        if not explorer.basins.log_masses.max(initial=-np.inf) > -np.inf:
            raise ModelError("The likelihood gave different values at the same point. It must not be random.")
        wavy: list[int] = []
        if (count := min(draws // 4, 16 if costly or slow else max(12, min(128, 512 // dimension)))) >= 4:
            axes = np.sort(self._rng.permutation(dimension)[: min(_MOST_SCANNED, 1 + 2**15 // dimension)])
            peaks = yield from scan_axes(explorer, explorer.basins.points[0], axes, count)
            wavy = [int(axis) for axis, found in zip(axes, peaks) if len(found) > 1]
            if wavy:
                yield from explorer.climb(
                    np.concatenate([found[:3] for found in peaks if len(found) > 1])[:climbs]
                )
        yield from self._polish()
        return wavy

    def _polish(self) -> Rounds[None]:
        if self.explorer.basins.are_tops[:8].sum() > 1:
            yield from self.explorer.polish(8 if self.target.costly or self._cost > _SLOW else 64)

    def _is_rugged(self) -> bool:
        """Whether so few climbs reached the heaviest top that a heavier one may have had none."""
        basins = self.explorer.basins
        return bool(basins.are_tops[0] and len(basins.hits) > 4 and basins.hits[0] < 0.15 * basins.hits.sum())

    def _escalate(self, wavy: list[int]) -> Rounds[dict[str, Any]]:
        explorer, target, landscape = self.explorer, self.target, self.target.landscape
        thorough, hinted = self.effort == "thorough", [int(axis) for axis in landscape.rugged_axes]
        yield from self._climb_components()
        if landscape.mixes_terms and (
            count := min(int(_GLANCE / 4 / self._cost / explorer.calls_per_climb), 200)
        ):
            yield from explorer.climb(target.sample_prior(count, self._rng))
        if (glanced := [axis for axis in hinted if axis not in wavy]) and not thorough:
            count = int(np.clip(_GLANCE / self._cost / len(glanced), 24, 20_000))
            peaks = yield from scan_axes(explorer, explorer.basins.points[0], np.array(glanced), count)
            wavy = wavy + [axis for axis, found in zip(glanced, peaks) if len(found) > 1]
        several = explorer.basins.shares[explorer.basins.are_tops][1:].sum() > NEGLIGIBLE / 100
        suspicious = thorough or several or self._is_rugged() or bool(landscape.components)
        opaque = target.compiled and not target.joint_gradient  # no graph to show what to suspect
        if not (suspicious or wavy or opaque):
            return {}
        explorer.use_gradient = target.exact_gradient
        least = self._calls(_SUSPICIOUS) if suspicious or opaque else 0
        if target.costly:
            least = 0
        most = max(self._calls(_LONGEST), 1.2 * explorer.calls)
        axes = (
            sorted({*wavy, *hinted})
            if target.joint_gradient or not suspicious
            else list(range(target.dimension))
        )
        if thorough:
            least, most = _THOROUGH * self._calls(_SUSPICIOUS) / 4, _THOROUGH * most / 4
        escalation = Escalation(explorer, self._rng, axes[:_MOST_SCANNED], least, explorer.calls + most)
        complete = yield from escalation.rounds()
        yield from self._polish()
        return {
            "effort": "thorough",
            "complete": complete,
            "swapped": exchangeable(target, escalation.symmetries),
        }

    def _climb_components(self) -> Rounds[None]:
        """Where the likelihood is a sum of a few alternatives, climb each alone: its basin may be tiny."""
        explorer, target = self.explorer, self.target
        for component in range(len(target.landscape.components)):
            alone = Explorer(target, use_gradient=True, component=component)
            yield from alone.climb(
                np.concatenate([explorer.basins.tops[:1], target.sample_prior(3, self._rng)])
            )
            if len(alone.basins.hits):
                yield from alone.polish(4)
                basin = alone.basins.take(slice(1))
                yield from explorer.climb(alone.basins.points, found_at=0)
                whole, _ = yield from explorer.evaluate(basin.points)
                if whole[0] > basin.log_densities[0] + 1:  # another alternative covers its top
                    self._covered = self._covered.joined(basin)
            explorer.calls += alone.calls

    def _with_slabs(self) -> Rounds[Basins]:
        basins = self.explorer.basins
        # Widths along the axes understate a tilted mode, so its mass gets the benefit of the doubt.
        found = basins.joined(
            self._covered._replace(log_masses=self._covered.log_masses + basins.tops.shape[1])
        )
        for rank in range(min(4, int((basins.shares > 0.01).sum())) if self.prior_draws != 0 else 0):
            slab = yield from find_slab(self.explorer, basins.take(rank))  # type: ignore[arg-type]
            found = found.joined(slab)
        return found.heaviest_first()

    def _curvatures(self, basins: Basins) -> Rounds[np.ndarray]:
        """A factor of each basin's covariance."""
        if not 1 < self.target.dimension <= _LARGEST_STENCIL:
            return np.array(list(map(np.diag, basins.widths)))
        around, _ = yield from self.explorer.evaluate(
            np.array(list(map(stencil, basins.points, basins.widths)))
        )
        around[around[:, 0] > basins.log_densities + 1] = -np.inf  # a slab's centre lies in its spike
        return np.array(list(map(covariance_factor, around, basins.widths)))

    def _choose_starts(self, draws: int, climbs: int, limit: int) -> Rounds[np.ndarray]:
        target, init, count = self.target, self.init, draws
        points, log_densities = np.empty((0, target.dimension)), np.empty((0, 2))
        while True:
            tried = np.concatenate([init, self._draw(count)])
            batch = yield from self.explorer.evaluated(tried)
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
        if not len(init) + len(points):
            nans = self._nans.calls
            what = f"NaN at {nans:,} and zero at the rest" if nans else "zero (its logarithm -inf) at all"
            advice = "Check the likelihood, or pass a point where it is finite as init=."
            raise ModelError(
                f"No starting point was found in {self._tries} tries: the likelihood is {what} of these "
                f"draws from the prior. {self.target.why_zero() or advice}"
            )
        if allowed.any() or (joined(batch, "log_likelihoods")[: len(init)] > forbidden).any():
            points, log_densities = points[allowed], log_densities[allowed]
            self.explorer.evaluation = replace(
                self.explorer.evaluation, forbidden=max(forbidden, self.explorer.evaluation.forbidden)
            )
        starts = choose_starts(points, log_densities[:, 0], climbs)
        return np.concatenate([np.unique(init, axis=0), starts]) if len(init) else starts

    def _draw(self, count: int) -> np.ndarray:
        # A Latin hypercube leaves no gap along any axis for a small basin to hide in.
        rng, shape = generator(self.seed, "search", self._tries), (self.target.dimension, count)
        cells = (rng.permuted(np.broadcast_to(np.arange(count), shape), axis=1) + rng.random(shape)).T
        draws = self.target.from_unit_cube(cells / count) if count else cells
        self._tries += count
        return draws[np.isfinite(draws).all(axis=1)]
