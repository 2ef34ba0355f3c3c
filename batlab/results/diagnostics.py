"""R-hat and effective sample sizes of plain arrays of equally weighted chains."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from batlab.cpus import available_cpus
from batlab.results import ranks
from batlab.results.autocorrelation import multi_chain_ess

MIN_DRAWS = 4  # per chain
_THREADED_DRAWS = 20_000  # shorter columns would mostly wait for the GIL
_LEAN_DRAWS = 1_000_000  # from here on the threads' scratch must stay small beside the draws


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
        return Diagnosis(not_finite=np.count_nonzero(~np.isfinite(chains)))
    halves = np.empty((count, 2, length))
    halves[:, 0], halves[:, 1] = chains[:, :length], chains[:, -length:]
    size = halves.size
    bounds = np.empty(size + 1, np.int64 if size >= 2**31 else np.int32)
    runs = ranks.collapse_runs(halves.reshape(-1), length, bounds)
    points, bounds = halves.reshape(-1)[:runs], bounds[: runs + 1]
    if not (np.isfinite(points).all() and np.isfinite(chains[:, length]).all()):
        return Diagnosis(not_finite=np.count_nonzero(~np.isfinite(chains)))
    frozen = _frozen_chains(points, bounds, length) if runs <= size - 2 * length + 2 else 0

    order, scores, table = points.argsort(), np.empty(runs, np.float32), ranks.score_table()
    middle, median, low, high = ranks.normal_scores(points, bounds, order, table, scores)
    r_hat = ranks.split_r_hat(scores, bounds, length)
    tails = points <= low, points <= high

    folded = np.empty_like(order)
    np.abs(np.subtract(points, median, out=points), out=points)
    ranks.fold_order(points, order, middle, folded)
    del order
    spare = np.empty_like(scores)
    ranks.normal_scores(points, bounds, folded, table, spare)
    r_hat = max(r_hat, ranks.split_r_hat(spare, bounds, length))  # max keeps the first if the second is NaN
    del folded, points, halves
    if frozen:
        return Diagnosis(r_hat, frozen_chains=frozen)

    series = np.empty(size + 8, np.float32)
    sizes = []
    for quantity in (scores, *tails):
        spare[:] = quantity
        ranks.expand_runs(spare, bounds, series)
        sizes.append(multi_chain_ess(series[:size].reshape(-1, length)))
    # A quantity with few distinct values may have nothing beyond a tail's quantile.
    return Diagnosis(r_hat, sizes[0], min((n for n in sizes[1:] if n == n), default=sizes[0]))


def _frozen_chains(points: np.ndarray, bounds: np.ndarray, length: int) -> int:
    firsts = np.searchsorted(bounds, np.arange(0, bounds[-1] + 1, 2 * length, dtype=bounds.dtype))
    # A frozen chain is one run in each half, both at the same value.
    return sum(
        end - start == 2 and points[start] == points[start + 1] for start, end in pairwise(firsts.tolist())
    )


def diagnose_columns(
    chains_of: Callable[[int], np.ndarray], columns: list[int], draws: int
) -> list[Diagnosis]:
    """`diagnose` for each of several columns of `draws` draws, on threads where that pays."""
    workers = min(available_cpus(), len(columns), 4) if draws >= _THREADED_DRAWS else 1
    if draws >= _LEAN_DRAWS:
        workers = min(workers, len(columns) // 4)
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


def gelman_rubin(values: np.ndarray) -> np.ndarray:
    """The BAT.jl paper's R for each column of (chain, draw, column) values: the square of the usual factor."""
    within, between = _covariances(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 - 1 / values.shape[1] + np.diag(between) / np.diag(within)


def brooks_gelman(values: np.ndarray) -> float:
    """The paper's multivariate R of (chain, draw, column) values, for the direction that mixes worst."""
    within, between = _covariances(values)
    if not (within.size and np.isfinite(between).all() and (np.diag(within) > 0).all()):
        return math.nan
    spreads, directions = np.linalg.eigh(within)
    free = spreads > 1e-12 * spreads[-1]  # a simplex has a direction in which nothing can move
    whitening = directions[:, free] / np.sqrt(spreads[free])
    largest = np.linalg.eigvalsh(whitening.T @ between @ whitening)[-1]
    return float(1 - 1 / values.shape[1] + (1 + 1 / values.shape[0]) * largest)


def _covariances(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariance within chains and that of the chains' means, in units of each column's range."""
    chains, draws, columns = values.shape
    if chains < 2 or draws < 2:
        return np.full((columns, columns), np.nan), np.full((columns, columns), np.nan)
    scaled = values - values[0, 0]
    unit = np.ptp(scaled, axis=(0, 1))
    scaled /= np.where(unit > 0, unit, 1.0)
    means = scaled.mean(axis=1)
    scaled -= means[:, None]
    flat = scaled.reshape(chains * draws, columns)
    means -= means.mean(axis=0)
    return flat.T @ flat / (chains * (draws - 1)), means.T @ means / (chains - 1)
