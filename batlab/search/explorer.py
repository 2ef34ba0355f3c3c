"""The steps that every stage of a search takes, and the basins that they have found so far."""

from dataclasses import replace

import numpy as np

from batlab.kernels.tasks import CALLS, Batch
from batlab.model.target import Target
from batlab.search.basins import MOST_BASINS, Basins, sort_rows, worth_sorting
from batlab.search.batches import RowWork, joined
from batlab.search.climb import WAYPOINTS, Climb
from batlab.search.replay import Rounds
from batlab.search.starts import evaluate_rows

_BATCH_NUMBERS = 1 << 20  # bounds the memory of one batch


class Explorer:
    """Each method is a generator of batches.

    Attributes
    ----------
    calls, climbs
        How many were made.
    evaluation
        How the density is called.
    """

    def __init__(self, target: Target, *, use_gradient: bool, component: int | None = None) -> None:
        self.target, self.use_gradient = target, use_gradient and target.exact_gradient
        self.calls = self.climbs = self._climbing_calls = 0
        # Where only values matter, a joint gradient still costs less than compiling a second function.
        self.evaluation = RowWork(evaluate_rows, use_gradient and target.joint_gradient, component=component)
        self.basins = Basins.spare(0, target.dimension)

    @property
    def calls_per_climb(self) -> float:
        return max(self._climbing_calls / max(self.climbs, 1), 5)

    @property
    def refit_iterations(self) -> int:
        return min(6 + self.target.dimension, 20)

    @property
    def calls_per_refit(self) -> float:
        return self.refit_iterations * (1.3 if self.use_gradient else 1 + self.target.dimension)

    def run(self, batch: Batch) -> Rounds[Batch]:
        yield batch
        self.calls += sum(int(state["counters"][CALLS]) for state in batch.states)
        return batch

    def evaluated(self, points: np.ndarray, work: RowWork | None = None) -> Rounds[Batch]:
        room = np.zeros(len(points))
        batch = (work or self.evaluation).batch(
            self.target, points=points, log_densities=room, log_likelihoods=room
        )
        return (yield from self.run(batch))

    def evaluate(self, points: np.ndarray) -> Rounds[tuple[np.ndarray, np.ndarray]]:
        """The log-density and the log-likelihood at (..., coordinate) points."""
        batch = yield from self.evaluated(points.reshape(-1, points.shape[-1]))
        log_p, log_likelihood = (joined(batch, name) for name in ("log_densities", "log_likelihoods"))
        log_likelihood[log_p == -np.inf] = -np.inf
        return log_p.reshape(points.shape[:-1]), log_likelihood.reshape(points.shape[:-1])

    def _paths_from(self, starts: np.ndarray, how: Climb) -> Rounds[tuple[np.ndarray, np.ndarray]]:
        """The waypoints of a climb from each start, and the log-densities there."""
        work = replace(self.evaluation, function=how, with_gradient=self.use_gradient)
        paths = np.repeat(starts[:, None], WAYPOINTS, axis=1)
        batch = yield from self.run(
            work.batch(self.target, paths=paths, log_densities=np.zeros(paths.shape[:2]))
        )
        return joined(batch, "paths"), joined(batch, "log_densities")

    def climb(self, starts: np.ndarray, *, found_at: float | None = None) -> Rounds[None]:
        """Climb from these points, and add the basins where that ends."""
        for some in self._in_portions(starts):
            # Ends that may matter must be true tops, or those on one curved ridge would count as new.
            best = self.basins.log_masses.max() if len(self.basins.hits) else np.inf
            how, before = Climb(fine_above=best - 10), self.calls
            paths, log_densities = yield from self._paths_from(some, how)
            self.climbs, self._climbing_calls = (
                self.climbs + len(some),
                self._climbing_calls + self.calls - before,
            )
            when = np.full(len(paths), self.calls if found_at is None else found_at, float)
            yield from self._sort(paths, log_densities, np.ones(len(paths)), when)

    def refit(self, starts: np.ndarray, widths: np.ndarray, held: list[int]) -> Rounds[np.ndarray]:
        """The points, the highest first, after a short climb along all but the `held` axes."""
        scales, ends = widths.copy(), [np.empty((0, 1 + len(widths)))]
        scales[held] = 0
        how = Climb(scales=scales / max(scales.max(), 1e-300), iterations=self.refit_iterations)
        for some in self._in_portions(starts):
            paths, log_densities = yield from self._paths_from(some, how)
            ends.append(np.c_[log_densities[:, -1], paths[:, -1]])
        table = np.concatenate(ends)
        return table[np.argsort(-table[:, 0], kind="stable"), 1:]

    def polish(self, count: int) -> Rounds[None]:
        """Climb on from the heaviest tops. Climbs that gave up on a curved ridge look like many basins."""
        chosen = self.basins.are_tops & (np.arange(len(self.basins.hits)) < count)
        if chosen.sum() < 2:
            return
        rough, rest = self.basins.take(chosen), self.basins.take(~chosen)
        paths, log_densities = yield from self._paths_from(rough.points, Climb(fine_above=-np.inf))
        self.basins = Basins.spare(0, self.target.dimension)
        yield from self._sort(paths, log_densities, rough.hits, rough.found_at)
        self.basins = self.basins.joined(rest).heaviest_first()

    def _in_portions(self, starts: np.ndarray) -> list[np.ndarray]:
        size = max(4, _BATCH_NUMBERS // (WAYPOINTS * self.target.dimension))
        return [starts[first : first + size] for first in range(0, len(starts), size)]

    def _sort(
        self, paths: np.ndarray, log_densities: np.ndarray, hits: np.ndarray, found_at: np.ndarray
    ) -> Rounds[None]:
        rows = worth_sorting(self.basins, log_densities[:, -1])
        if not len(rows):
            return
        climbs = {"paths": paths, "log_densities": log_densities, "hits": hits, "found_at": found_at}
        work = replace(self.evaluation, function=sort_rows)
        batch = work.batch(self.target, whole=True, **{name: array[rows] for name, array in climbs.items()})
        room = self.basins.joined(Basins.spare(min(len(rows), MOST_BASINS), self.target.dimension))
        batch.states[0].update({f"basin {name}": array for name, array in room._asdict().items()})
        yield from self.run(batch)
        found = Basins(*(batch.states[0][f"basin {name}"] for name in Basins._fields))
        self.basins = found.take(found.hits > 0).heaviest_first().take(slice(MOST_BASINS))
