"""Independent points from the prior as a job, weighted by the likelihood if there is one."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from batlab.errors import ModelError
from batlab.execution import audit
from batlab.execution.job import Control, nan_text
from batlab.execution.options import Options
from batlab.execution.stepped import SteppedJob, for_seconds, joined
from batlab.execution.store import Store
from batlab.samplers.chain import Buffers

if TYPE_CHECKING:
    from batlab.model.target import Target


class PointAlgorithm(ABC):
    """A sampler whose points do not depend on the likelihood. A new one supplies `blocks`."""

    weighted = True  # by the likelihood
    extendable = True

    def plan(self, target: "Target", options: Options) -> tuple["PointAlgorithm", Options]:
        """The algorithm and options to run with, once the target is known."""
        return self, options

    def doubts(self, target: "Target", draws: Buffers) -> list[str]:
        """Reasons to distrust these draws that their effective sample size does not show."""
        return []

    @abstractmethod
    def blocks(self, target: "Target", seed: int, chain: int, first: int, size: int) -> Iterator[np.ndarray]:
        """A chain's unbounded points in blocks of `size`, from block number `first` on."""


class PointJob(SteppedJob):
    """Drives any `PointAlgorithm`."""

    patience = 1000
    self_timed = True

    def begin(self, saved: tuple[dict[str, Any], dict[str, np.ndarray]] | None) -> Store:
        chains = self.options.chains
        self.extendable = self.algorithm.extendable
        self._nans: list[list[Any]] = (
            [[0, None] for _ in range(chains)] if saved is None else saved[0]["nans"]
        )
        self._cursors: dict[int, _Cursor] = {}
        empty = {"value": np.empty((chains, 0, self.layout.size)), "log_density": np.empty((chains, 0))}
        return Store(empty | ({"log_weight": np.empty((chains, 0))} if self.algorithm.weighted else {}))

    def export(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return {"nans": self._nans}, {}

    def draw(self, chain: int, steps: int, seconds: float, control: Control) -> int:
        place = (self.algorithm, self.options.seed, chain, self.store.counts[chain])
        if self.workers is None:
            cursor = self._cursors.pop(chain, None) or _Cursor(self.target, *place)
            answer = cursor.draw(steps, seconds)
            self._cursors[chain] = cursor  # only now, as an error leaves it past points that were not stored
        else:
            answer = self.remotely(
                control, f"drawing for chain {chain}", _draw_in_worker, place, steps, seconds
            )
            if answer is None:
                return 0
        rows, nans, nan_point = answer
        self._nans[chain] = [self._nans[chain][0] + nans, self._nans[chain][1] or nan_point]
        return self.store.append(chain, rows)

    def caution(self) -> str | None:
        counts, points = zip(*self._nans)
        return nan_text(sum(counts), next(filter(None, points), None))

    def points_to_verify(self, start: int, stop: int) -> np.ndarray:
        values, log_density = (
            self.store.buffers[name][: audit.POINTS, start:stop] for name in ("value", "log_density")
        )
        best = values[np.arange(len(values)), log_density.argmax(axis=1)]
        return (
            audit.unbounded(self.target, best)
            if self.algorithm.weighted
            else super().points_to_verify(start, stop)
        )

    def describe(self, draws: int) -> dict[str, Any]:
        doubts = self.algorithm.doubts(self.target, self.store.first(draws))
        return {"independent": True, "doubts": doubts, "notes": list(filter(None, [self.caution()]))}

    def work(self, control: Control) -> None:
        super().work(control)
        if self.finished and not (samples := self.samples()).draws.count:
            raise ModelError(
                f"The likelihood is zero at all {samples.arrays.value[..., 0].size:,} points tried. If it is "
                "positive only in a small region, narrow the prior, or use MCMC with init=."
            )


def evaluate(target: "Target", points: np.ndarray) -> np.ndarray:
    """The log-likelihood at unbounded points, NaN left as it is."""
    status, done, out = target.density.batch(points)
    if (infinite := np.flatnonzero(out[:done, 1] == np.inf)).size:
        raise target.failure(points[infinite[0]])
    if status:
        raise target.failure(points[done])
    return out[:, 1]


class _Cursor:
    """A place in one chain's points, which come in fixed blocks so that chunking cannot matter."""

    def __init__(
        self, target: "Target", algorithm: PointAlgorithm, seed: int, chain: int, start: int
    ) -> None:
        size = 1 << min(max(16 - target.dimension.bit_length(), 4), 10)
        self._target, self._weighted = target, algorithm.weighted
        self._blocks = algorithm.blocks(target, seed, chain, start // size, size)
        self._pending = next(self._blocks)[start % size :]

    def draw(self, steps: int, seconds: float) -> tuple[Buffers, int, str | None]:
        """Up to `steps` draws, the count of NaN likelihoods among them, and one point of those."""
        target, parts, nans, nan_point = self._target, [], 0, None
        for count in for_seconds(steps, seconds):
            points = self._take(count)
            values, log_density = target.to_user(points)
            parts.append({"value": values, "log_density": log_density})
            if self._weighted:
                log_likelihood = evaluate(target, points)
                if (broken := np.isnan(log_likelihood)).any():
                    nans, nan_point = (
                        nans + int(broken.sum()),
                        nan_point or target.describe(points[broken][0]),
                    )
                    log_likelihood[broken] = -np.inf
                parts[-1].update(log_density=log_density + log_likelihood, log_weight=log_likelihood)
            else:
                target.require_valid(points)
        return joined(parts), nans, nan_point

    def _take(self, count: int) -> np.ndarray:
        pieces, held = [self._pending], len(self._pending)
        while held < count:
            pieces.append(next(self._blocks))
            held += len(pieces[-1])
        points, self._pending = np.split(np.concatenate(pieces), [count])
        return points


def _draw_in_worker(
    target: "Target", place: tuple[PointAlgorithm, int, int, int], steps: int, seconds: float
) -> tuple[Buffers, int, str | None]:
    return _Cursor(target, *place).draw(steps, seconds)
