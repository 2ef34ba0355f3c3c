"""Weighted draws by column, in the forms that estimates and diagnostics need."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from batlab.model.layout import Layout
from batlab.numerics.weights import kish_size, systematic_resample
from batlab.results import estimates
from batlab.results.arrays import Arrays

MIN_ESS = 400
_MAX_MEAN_REPEATS = 1000  # whole-number weights beyond this are not taken for repeat counts
_MAX_EXPANDED = 20_000_000
_STEPS_PER_DRAW = 4  # enough that rounding other weights to repeats adds next to no noise


class Draws:
    """Leaves out draws of weight 0, unwraps angles, and turns repeat counts back into chains."""

    def __init__(self, layout: Layout, arrays: Arrays) -> None:
        self.layout, self.arrays = layout, arrays

    @cached_property
    def kept(self) -> np.ndarray | None:
        """Which (chain, draw) have weight; None if all do."""
        weight = self.arrays.weight
        return None if weight is None or weight.all() else weight > 0

    @cached_property
    def count(self) -> int:
        """The number of draws that have weight."""
        chains, draws, _ = self.arrays.value.shape
        return chains * draws if self.kept is None else int(self.kept.sum())

    @cached_property
    def weights(self) -> np.ndarray | None:
        """The weights that go with `flat`, the largest being 1; None if they are equal."""
        if self.arrays.weight is None or not self.count:
            return None
        weights = self.flat(self.arrays.weight)
        return None if weights.min() == weights.max() else weights / weights.max()

    @property
    def filled_weights(self) -> np.ndarray:
        """`weights`, with ones where they are equal."""
        return np.ones(self.count) if self.weights is None else self.weights

    @cached_property
    def kish_size(self) -> float:
        return float(self.count) if self.weights is None else kish_size(self.weights)

    def flat(self, array: np.ndarray) -> np.ndarray:
        """A (chain, draw, ...) array as (draw, ...), without the draws of weight 0."""
        return array.reshape(self.count, *array.shape[2:]) if self.kept is None else array[self.kept]

    def index(self, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """The (chain, draw) index of these rows of `flat`."""
        rows = rows if self.kept is None else np.flatnonzero(self.kept)[rows]
        return np.divmod(rows, self.arrays.value.shape[1])

    def representatives(self, limit: int) -> Arrays:
        """One chain of at most `limit` draws that stand for all."""
        rows, weight = np.arange(self.count), None if self.weights is None else self.weights[None]
        if self.count > limit:
            # Each pick has its own offset, since a fixed stride could fall in step with a grid's rows.
            offsets = np.random.default_rng(0).random(limit)
            rows, weight = systematic_resample(self.filled_weights, limit, offsets), None
        return replace(self.arrays.take(self.index(rows[None])), weight=weight)

    def column(self, column: int) -> np.ndarray:
        """The draws of one column, angles unwrapped about their mean."""
        values = self.flat(self.arrays.value[:, :, column])
        period = self.layout.column_entries[column].period
        return estimates.unwrapped(values, self.weights, period) if period and self.count else values

    def chains(self, column: int) -> np.ndarray:
        """One column as equally long (chain, draw) sequences of steps."""
        if self._steps is None and not self.layout.column_entries[column].period:
            return self.arrays.value[:, :, column]
        return self.as_chains(self.column(column))

    def as_chains(self, values: np.ndarray) -> np.ndarray:
        """The same for any values that go with `flat`."""
        return values.reshape(self.arrays.value.shape[:2]) if self._steps is None else values[self._steps]

    @cached_property
    def ess_factor(self) -> float:
        """The factor from the ESS of `chains` to that of the weighted draws."""
        if self._steps is None or not self._steps.size:
            return self.kish_size / max(self.count, 1)
        return (self.kish_size if self._repeats is None else int(self._repeats.sum())) / self._steps.size

    @cached_property
    def ess_ceiling(self) -> float:
        """The largest ESS that the weights allow."""
        return math.inf if self.weights is None or self._counts is not None else self.kish_size

    @cached_property
    def _counts(self) -> np.ndarray | None:
        """The weights as the number of steps that a chain stayed at each draw, if they can be that."""
        if self.weights is None:
            return None
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            ratios = self.weights / self.weights.min()
            if not ratios.sum() <= min(_MAX_MEAN_REPEATS * ratios.size, _MAX_EXPANDED):
                return None
        counts = np.rint(ratios)
        return counts.astype(np.int64) if np.allclose(ratios, counts, rtol=1e-9, atol=0) else None

    @cached_property
    def _repeats(self) -> np.ndarray | None:
        """How often `chains` repeats each draw: by its count, or else in proportion to its weight."""
        if self.weights is None or self._counts is not None:
            return self._counts
        if self.kish_size < MIN_ESS:  # so few draws would be left that the chains would seem frozen
            return None
        cumulative = np.cumsum(self.weights)
        steps = min(_STEPS_PER_DRAW * self.count, max(self.count, _MAX_EXPANDED))
        return np.diff(np.rint(cumulative * (steps / cumulative[-1])), prepend=0).astype(np.int64)

    @cached_property
    def _steps(self) -> np.ndarray | None:
        """Indices into `flat` for `chains`; None if the stored chains need no change."""
        if self.kept is None and self._repeats is None:
            return None
        if not self.count:
            return np.empty((0, 0), np.int64)
        chains, draws, _ = self.arrays.value.shape
        rows = np.full(chains, draws) if self.kept is None else self.kept.sum(axis=1)
        sequences = np.split(np.arange(self.count), np.cumsum(rows)[:-1])
        if self._repeats is not None:
            sequences = [np.repeat(sequence, self._repeats[sequence]) for sequence in sequences]
        lengths = [sequence.size for sequence in sequences if sequence.size]
        # A chain much longer than the shortest counts as several, so that all of it is looked at.
        length = max(min(lengths), max(lengths) // 8)
        return np.array(
            [
                sequence[start : start + length]
                for sequence in sequences
                if sequence.size >= length
                for start in np.linspace(sequence.size - length, 0, round(sequence.size / length), dtype=int)
            ]
        )
