"""R-hat and effective sample sizes of plain arrays of equally weighted chains."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from batlab.cpus import available_cpus
from batlab.numerics.autocorrelation import multi_chain_ess
from batlab.results.diagnostics import ranks

MIN_DRAWS = 4  # per chain
_THREADED_DRAWS = 20_000  # shorter columns would mostly wait for the GIL
_LARGE_DRAWS = 1_000_000  # from here on, fewer threads keep their work arrays smaller than the draws


class Diagnosis(NamedTuple):
    """The diagnostics of one parameter, or arrays of them; NaN where nothing can be claimed."""

    r_hat: float = math.nan
    ess_bulk: float = math.nan
    ess_tail: float = math.nan
    frozen_chains: float = 0  # how many chains never move
    not_finite: float = 0  # how many draws are NaN or infinite


def diagnose(chains: np.ndarray) -> Diagnosis:
    """Rank-normalised split R-hat and bulk and tail ESS of (chain, draw) values.

    These are the definitions of Vehtari et al. (2021), arXiv:1903.08008, except that no ESS is
    claimed if any chain is frozen.
    """
    count, length = chains.shape[0], chains.shape[1] // 2
    if not count or 2 * length < MIN_DRAWS:
        return Diagnosis(not_finite=count_not_finite(chains))
    halves = np.empty((count, 2, length))
    halves[:, 0], halves[:, 1] = chains[:, :length], chains[:, -length:]
    draws, size = halves.reshape(-1), halves.size
    mask, table, sums = ranks.run_mask(size), ranks.score_table(), np.zeros((2 * count, 2))
    runs, frozen, finite = ranks.make_keys(draws, length, _origin(draws), mask)
    if not (finite and (chains.shape[1] % 2 == 0 or np.isfinite(chains[:, length]).all())):
        return Diagnosis(not_finite=count_not_finite(chains))

    draws[:runs].sort()
    keys, scores = draws[:runs].view(np.int64), np.full(size, np.nan, np.float32)
    median, low, high = ranks.normal_scores(keys, mask, table, sums, size, scores)
    r_hat = ranks.scale_reduction(sums, length)
    ranks.fold_keys(keys, median, mask)
    draws[:runs].sort()
    ranks.normal_scores(keys, mask, table, sums, size, scores[:0])
    r_hat = max(r_hat, ranks.scale_reduction(sums, length))  # max keeps the first if the second is NaN
    if frozen:
        return Diagnosis(r_hat, frozen_chains=frozen)

    if runs < size:
        ranks.fill_runs(scores.view(np.int32))
    series = scores.reshape(-1, length)
    below = draws.view(np.float32)[:size].reshape(series.shape)  # the keys are no longer needed
    tails = [multi_chain_ess(np.less_equal(series, np.float32(edge), out=below)) for edge in (low, high)]
    bulk = multi_chain_ess(series)
    # A quantity with few distinct values may have nothing beyond a tail's quantile.
    return Diagnosis(r_hat, bulk, min((ess for ess in tails if not math.isnan(ess)), default=bulk))


def count_not_finite(values: np.ndarray) -> int:
    return values.size - int(np.count_nonzero(np.isfinite(values)))


def _origin(draws: np.ndarray) -> float:
    """What to measure the draws from, so that their keys keep enough digits."""
    few = sorted(draws[:: draws.size // 15 + 1].tolist())
    low, middle, high = few[len(few) // 4], few[len(few) // 2], few[-1 - len(few) // 4]
    return middle if abs(middle) > 10 * (high - low) else 0.0


def diagnose_columns(
    chains_of: Callable[[int], np.ndarray], columns: list[int], draws: int
) -> list[Diagnosis]:
    """`diagnose` for each of several columns of `draws` draws, on threads where that pays."""
    workers = min(available_cpus(), len(columns), 4) if draws >= _THREADED_DRAWS else 1
    if draws >= _LARGE_DRAWS:
        workers = min(workers, len(columns) // 2)
    if workers < 2:
        return [diagnose(chains_of(column)) for column in columns]
    with ThreadPoolExecutor(workers, "batlab-diagnostics") as pool:
        return list(pool.map(lambda column: diagnose(chains_of(column)), columns))


def ess_of_mean(draws: np.ndarray) -> float:
    """The ESS behind the mean of (draw,) or (chain, draw) values, with no ranks; NaN if they are constant."""
    chains = np.atleast_2d(draws)
    length = chains.shape[1] // 2
    if 2 * length < MIN_DRAWS:
        return math.nan
    halves = np.concatenate([chains[:, :length], chains[:, -length:]], dtype=float)
    unit = np.ptp(halves)
    if not 0 < unit < math.inf:
        return math.nan
    halves -= halves.mean()
    halves /= unit
    return multi_chain_ess(np.ascontiguousarray(halves / halves.std(), np.float32))
