"""Running sums over batches of draws: each draw is read once, and the sums never outgrow a fixed size."""

from typing import NamedTuple

import numpy as np

from batlab.jit import kernel
from batlab.numerics.periodic import wrap_number
from batlab.results.diagnostics.chains import ess_of_mean

_MOST_BATCHES = 256
LEAST_BATCHES = 16


class Reading(NamedTuple):
    """Estimates by column; NaN where nothing can be claimed."""

    mean: np.ndarray
    std: np.ndarray
    r_hat: np.ndarray
    ess: np.ndarray

    @property
    def largest_r_hat(self) -> float:
        return float(np.fmax.reduce(self.r_hat, initial=np.nan))

    @property
    def least_ess(self) -> float:
        return float(np.fmin.reduce(self.ess, initial=np.nan))


@kernel
def _add_batches(
    rows: np.ndarray, size: int, origin: np.ndarray, period: np.ndarray, sums: np.ndarray
) -> None:
    """Set sums[batch, 0] and sums[batch, 1] to the sums of the offsets from `origin` and of their squares."""
    sums[:] = 0.0
    for batch in range(len(rows) // size):
        for row in range(batch * size, (batch + 1) * size):
            for column in range(rows.shape[1]):
                offset = wrap_number(rows[row, column] - origin[column], period[column])
                sums[batch, 0, column] += offset
                sums[batch, 1, column] += offset * offset


class Batches:
    """Summarises chains that grow. When the batches are too many, neighbours merge.

    Parameters
    ----------
    origin
        A typical value of each column, so that a large offset costs no digits.
    period
        The period of each column that is an angle, else 0.
    """

    def __init__(self, chains: int, origin: np.ndarray, period: np.ndarray) -> None:
        self.origin, self._period = np.array(origin), period
        self.count, self.size = 0, 1
        self._sums = np.empty((chains, _MOST_BATCHES, 2, len(origin)))

    @property
    def draws(self) -> int:
        """How many draws of each chain are in whole batches."""
        return self.count * self.size

    def extend(self, values: np.ndarray) -> None:
        """Take in what is new in (chain, draw, column) values."""
        while values.shape[1] // self.size > _MOST_BATCHES:
            self.count, self.size = self.count // 2, self.size * 2
            pairs = self._sums[:, : 2 * self.count]
            self._sums[:, : self.count] = pairs[:, ::2] + pairs[:, 1::2]
        count = values.shape[1] // self.size
        for chain, sums in zip(values, self._sums):
            rows = np.ascontiguousarray(chain[self.draws : count * self.size], float).view()
            rows.flags.writeable = False  # numba would compile again for a writeable array
            _add_batches(rows, self.size, self.origin, self._period, sums[self.count : count])
        self.count = count

    def read(self, count: int | None = None, columns: slice = slice(None)) -> Reading:
        """Estimates from the first `count` batches: split R-hat with no ranks, and the ESS of the mean."""
        half = (self.count if count is None else count) // 2
        moments = self._sums[:, : 2 * half, :, columns] / self.size
        means, length = moments[:, :, 0], half * self.size
        halves = moments.reshape(2 * len(moments), half, 2, -1).mean(axis=1)
        with np.errstate(all="ignore"):
            spreads = halves[:, 1] - halves[:, 0] ** 2
            moving = (spreads > 1e-12 * halves[:, 1]).all(axis=0)
            variance = np.maximum(spreads.mean(axis=0) + halves[:, 0].var(axis=0), 0.0)
            ratio = halves[:, 0].var(axis=0, ddof=1) / spreads.mean(axis=0)
            r_hat = np.where(moving, np.sqrt((1 + ratio) * (length - 1) / length), np.nan)
            # The mean's squared error is the batch means' variance over their own ESS.
            batch_ess = [ess_of_mean(means[:, :, k]) if moves else np.nan for k, moves in enumerate(moving)]
            ess = variance / means.var(axis=(0, 1)) * batch_ess
        return Reading(self.origin[columns] + halves[:, 0].mean(axis=0), np.sqrt(variance), r_hat, ess)
