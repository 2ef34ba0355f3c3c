"""The search for modes: a quick look, a long search if that raises suspicion, and then weighing.

docs/multimodal.md describes the steps.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from batlab.errors import ModelError
from batlab.kernels.tasks import NaNs
from batlab.model.target import Target
from batlab.numerics.weights import shares_from_logs
from batlab.search.basins import MOST_BASINS, Basins, mass_margin
from batlab.search.budget import plan_budget
from batlab.search.curvature import covariance_factor, stencil
from batlab.search.escalation import Escalation
from batlab.search.explorer import Explorer
from batlab.search.mixture.weighing import NEGLIGIBLE, WeighedModes, weigh
from batlab.search.prior_draws import draw_starts
from batlab.search.replay import Rounds
from batlab.search.scans import find_slab, scan_axes
from batlab.search.symmetry import exchangeable
from batlab.seeds import generator

_LARGEST_STENCIL = 64  # dimensions
_LARGEST_WEIGHED = 24  # in more dimensions, chains must first show that the modes are separate
_MOST_SCANNED = 128  # axes
_MOST_UNWEIGHED = 8  # basins, each of which costs burn-in a chain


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
        The size of the quick look. With no prior draws, the search keeps to `init`.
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
        sizes = {"prior_draws": self.prior_draws, "climbs": self.climbs}
        thorough = self.effort == "thorough"
        self._budget = plan_budget(self.target, uses_gradient=self.use_gradient, thorough=thorough, **sizes)
        self._explorer = Explorer(self.target, use_gradient=self.use_gradient)
        self._rng = generator(self.seed, "search", "escalation")
        self._report: dict[str, Any] = {"effort": "quick", "complete": True}
        self._hidden = Basins.spare(0, self.target.dimension)  # modes without a top of their own

    def rounds(self) -> Rounds[Modes]:
        explorer, report = self._explorer, self._report
        starts = yield from draw_starts(explorer, self.seed, self.init, self._budget)
        wavy = yield from self._look_quickly(starts.points)
        if self.prior_draws != 0:
            if self.effort != "quick":
                yield from self._look_further(wavy)
            elif wavy and self._is_rugged():
                report["complete"] = False
            yield from self._find_slabs()
        basins, factors, weighed = yield from self._weigh(
            explorer.basins.joined(self._hidden).heaviest_first()
        )
        _, log_likelihoods = yield from explorer.evaluate(basins.points)
        report.update(calls=explorer.calls, climbs=explorer.climbs, basins=len(explorer.basins.hits))
        report.update(
            prior_draws=starts.tries, swapped=report.get("swapped", []) if len(basins.hits) > 1 else []
        )
        return Modes(basins.points, factors, basins.log_masses, log_likelihoods, weighed, report, starts.nans)

    def _look_quickly(self, starts: np.ndarray) -> Rounds[list[int]]:
        """Climb from the starts, then from the peaks along each axis. Returns the axes that had several."""
        explorer, dimension = self._explorer, self.target.dimension
        yield from explorer.climb(starts)
        if not explorer.basins.log_masses.max(initial=-np.inf) > -np.inf:
            raise ModelError("The likelihood gave different values at the same point. It must not be random.")
        axes = np.sort(self._rng.permutation(dimension)[: min(_MOST_SCANNED, 1 + 2**15 // dimension)])
        peaks = yield from scan_axes(explorer, axes.tolist(), self._budget.scan_points)
        if peaks:
            yield from explorer.climb(
                np.concatenate([some[:3] for some in peaks.values()])[: self._budget.climbs]
            )
        yield from explorer.polish(self._budget.polished)
        return list(peaks)

    def _is_rugged(self) -> bool:
        """Whether so few climbs reached the heaviest top that a heavier one may have had none."""
        basins = self._explorer.basins
        return bool(basins.are_tops[0] and len(basins.hits) > 4 and basins.hits[0] < 0.15 * basins.hits.sum())

    def _look_further(self, wavy: list[int]) -> Rounds[None]:
        """Follow the graph's hints, and go on to a long search if anything points to several modes."""
        explorer, target, budget, landscape = self._explorer, self.target, self._budget, self.target.landscape
        yield from self._climb_components()
        if landscape.mixes_terms:
            count = min(int(budget.glance / 4 / explorer.calls_per_climb), 200)
            yield from explorer.climb(target.sample_prior(count, self._rng) if count else self.init[:0])
        hinted = [axis for axis in landscape.rugged_axes if axis not in wavy][:_MOST_SCANNED]
        points = int(np.clip(budget.glance / max(len(hinted), 1), budget.scan_points, 20_000))
        wavy = wavy + list((yield from scan_axes(explorer, hinted, points)))
        several = explorer.basins.shares[explorer.basins.are_tops][1:].sum() > NEGLIGIBLE / 100
        suspicious = self.effort == "thorough" or several or self._is_rugged() or bool(landscape.components)
        has_graph = target.joint_gradient
        if suspicious or (target.compiled and not has_graph):
            least = budget.least
        elif wavy:
            least = 0
        else:
            return
        axes = list(range(target.dimension)) if suspicious and not has_graph else sorted({*wavy, *hinted})
        most = explorer.calls + max(budget.most, 1.2 * explorer.calls)
        explorer.use_gradient = target.exact_gradient
        escalation = Escalation(explorer, self._rng, axes[:_MOST_SCANNED], least, most)
        complete = yield from escalation.rounds()
        yield from explorer.polish(budget.polished)
        self._report.update(
            effort="thorough", complete=complete, swapped=exchangeable(target, escalation.symmetries)
        )

    def _climb_components(self) -> Rounds[None]:
        """Where the likelihood is a sum of a few alternatives, climb each alone: its basin may be tiny."""
        explorer, target = self._explorer, self.target
        for component in range(len(target.landscape.components)):
            alone = Explorer(target, use_gradient=True, component=component)
            yield from alone.climb(
                np.concatenate([explorer.basins.tops[:1], target.sample_prior(3, self._rng)])
            )
            yield from alone.polish(4)
            yield from explorer.climb(alone.basins.points, found_at=0)
            basin = alone.basins.take(slice(1))
            whole, _ = yield from explorer.evaluate(basin.points)
            if (whole > basin.log_densities + 1).any():  # another alternative covers its top
                # Widths along the axes understate a tilted mode, so its mass gets the benefit of the doubt.
                self._hidden = self._hidden.joined(
                    basin._replace(log_masses=basin.log_masses + target.dimension)
                )
            explorer.calls += alone.calls

    def _find_slabs(self) -> Rounds[None]:
        basins = self._explorer.basins
        for rank in range(min(4, int((basins.shares > 0.01).sum()))):
            self._hidden = self._hidden.joined((yield from find_slab(self._explorer, basins.take(rank))))

    def _weigh(self, basins: Basins) -> Rounds[tuple[Basins, np.ndarray, WeighedModes | None]]:
        """The modes, their factors and, if several hold mass, their mixture. Chains judge doubtful ones."""
        dimension, below = self.target.dimension, basins.log_masses[0] - basins.log_masses
        are_rivals = below <= 4 + dimension - np.log(NEGLIGIBLE)
        are_certain = (are_rivals & basins.are_tops).sum() > 1 and dimension <= _LARGEST_WEIGHED
        if not (are_certain or (self.separate and are_rivals.sum() > 1)):
            are_possible = are_rivals | (~basins.are_tops & (below <= mass_margin(dimension)))
            basins = basins.take(np.flatnonzero(are_possible)[:_MOST_UNWEIGHED])
            return basins, basins.widths if self.use_gradient else (yield from self._curvatures(basins)), None
        basins = basins.take(are_rivals)
        factors = yield from self._curvatures(basins)
        guesses = basins.log_masses + np.linalg.slogdet(factors)[1] - np.log(basins.widths).sum(axis=1)
        weighed = yield from weigh(
            self.target, self.seed, basins.points, factors, guesses, self._budget.weighing
        )
        self._explorer.calls += weighed.calls
        shares = shares_from_logs(weighed.log_masses)
        if len(basins.hits) >= MOST_BASINS and shares[-len(shares) // 4 :].sum() > 0.01:
            self._report["complete"] = False  # more basins hold mass than can be listed
        # One mode with many tops, such as a ring or a jagged peak, is still best crossed by jumps.
        is_simple = shares[1:].sum() < NEGLIGIBLE and (len(weighed.basins[0]) <= 3 or self.separate)
        leaders = np.array([rows[0] for rows in weighed.basins[: 1 if is_simple else None]])
        basins = basins.take(leaders)._replace(log_masses=weighed.log_masses[: len(leaders)])
        return (
            basins,
            basins.widths if self.use_gradient else factors[leaders],
            None if is_simple else weighed,
        )

    def _curvatures(self, basins: Basins) -> Rounds[np.ndarray]:
        """A factor of each basin's covariance."""
        if not 1 < self.target.dimension <= _LARGEST_STENCIL:
            return np.array(list(map(np.diag, basins.widths)))
        stencils = np.array(list(map(stencil, basins.points, basins.widths)))
        around, _ = yield from self._explorer.evaluate(stencils)
        around[around[:, 0] > basins.log_densities + 1] = -np.inf  # a slab's centre lies in its spike
        return np.array(list(map(covariance_factor, around, basins.widths)))
