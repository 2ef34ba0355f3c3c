"""Points spread over the prior, weighted by the likelihood if there is one."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from batlab.kernels.tasks import NAN_POINT, NANS, POSITION, Batch, Buffers, NaNs, State, new_state, position
from batlab.model.target import Target
from batlab.results.findings.finding import Finding
from batlab.samplers.interface import Exported, Sampler, Saved, Session
from batlab.samplers.options import Options
from batlab.search.evaluator import call_density


@dataclass(frozen=True)
class PointSampler(Sampler):
    """A sampler whose points do not depend on the likelihood. A new one supplies `blocks`."""

    @abstractmethod
    def blocks(self, target: Target, seed: int, chain: int, first: int, size: int) -> Iterator[np.ndarray]:
        """A chain's unbounded points in blocks of `size`, from block number `first` on."""

    def doubts(self, target: Target, draws: Buffers) -> list[Finding]:
        """Reasons to distrust these draws that their effective sample size does not show."""
        return []

    def plan(self, target: Target, options: Options) -> tuple[Sampler, Options]:
        options.refuse(self, "thin", "init", "search")
        return self, options

    def begin(self, target: Target, options: Options, saved: Saved | None = None) -> Session:
        return _PointSession(self, target, options, saved)


class _PointSession(Session):
    def __init__(self, sampler: PointSampler, target: Target, options: Options, saved: Saved | None) -> None:
        self.target, self._sampler = target, sampler
        self.columns = {"log_weight": float} if sampler.uses_likelihood else {}
        states = [new_state(target.dimension, chain=np.array(chain)) for chain in range(options.chains)]
        self.chains: Batch = Batch(_Draw(sampler, options.seed), states)
        self._earlier_nans = [NaNs()] * options.chains
        if saved is not None:
            self._earlier_nans = [NaNs(*pair) for pair in saved.state["nans"]]
            for state, count in zip(states, saved.counts, strict=True):
                state["counters"][POSITION] = count

    def nans(self) -> NaNs:
        counts, points = zip(*self._nans_by_chain())
        return NaNs(sum(counts), next(filter(None, points), None))

    def export(self) -> Exported:
        return {"nans": list(map(list, self._nans_by_chain()))}, {}

    def describe(self, draws: Buffers) -> dict[str, Any]:
        return {"independent": True, "findings": self._sampler.doubts(self.target, draws)}

    def points_to_verify(self, draws: Buffers) -> np.ndarray | None:
        if not self._sampler.uses_likelihood:
            return None
        values, best = draws["value"], draws["log_density"].argmax(axis=1)
        return self.target.to_unbounded(values[np.arange(len(values)), best])[0]

    def _nans_by_chain(self) -> list[NaNs]:
        pairs = zip(self._earlier_nans, self.chains.states)
        return [earlier.including(self.target, [state]) for earlier, state in pairs]


class _Draw:
    """Advances a chain of points. They are made in fixed blocks, so that the size of a step cannot matter."""

    def __init__(self, sampler: PointSampler, seed: int) -> None:
        self._sampler, self._seed = sampler, seed
        # By chain and position: the blocks to come, and the unused rest of the last one.
        self._streams: dict[tuple[int, int], tuple[Iterator[np.ndarray], np.ndarray]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Draw, (self._sampler, self._seed)

    def __call__(self, target: Target, state: State, steps: int, out: Buffers | None, _: np.ndarray) -> None:
        assert out is not None
        points = self._take(target, int(state["chain"]), position(state), steps)
        out["value"][:steps], out["log_density"][:steps] = target.to_user(points)
        if self._sampler.uses_likelihood:
            log_likelihood = call_density(target, points)[:, 1]
            if (broken := np.isnan(log_likelihood)).any():
                if not state["counters"][NANS]:
                    state["bad_points"][NAN_POINT] = points[broken][0]
                state["counters"][NANS] += broken.sum()
                log_likelihood[broken] = -np.inf
            out["log_weight"][:steps] = log_likelihood
            out["log_density"][:steps] += log_likelihood
        else:
            target.require_valid(points)
        state["counters"][POSITION] += steps

    def _take(self, target: Target, chain: int, start: int, count: int) -> np.ndarray:
        if (stream := self._streams.pop((chain, start), None)) is None:
            size = 1 << min(max(16 - target.dimension.bit_length(), 4), 10)
            blocks = self._sampler.blocks(target, self._seed, chain, start // size, size)
            stream = blocks, next(blocks)[start % size :]
        blocks, pieces, held = stream[0], [stream[1]], len(stream[1])
        while held < count:
            pieces.append(next(blocks))
            held += len(pieces[-1])
        points, rest = np.split(np.concatenate(pieces), [count])
        self._streams[chain, start + count] = blocks, rest
        return points
