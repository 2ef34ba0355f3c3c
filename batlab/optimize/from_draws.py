"""The mode of a posterior, by a local search from each of its best draws."""

import numpy as np

from batlab.numerics.weights import systematic_resample
from batlab.optimize.local_search import LocalSearch
from batlab.optimize.optimisers import BestDraw, Optimiser
from batlab.results import Mode, Samples

_STARTS = 4
_SPREAD_ROWS = 2000


def mode_of(samples: Samples, algorithm: Optimiser | BestDraw) -> Mode:
    """The best of the draws, refined with their model unless the algorithm is BestDraw."""
    values, rows = samples.arrays.value, _best_rows(samples)
    chain, draw = rows[0]
    assert samples.arrays.log_density is not None
    spread = _spread(samples)
    scales = dict(zip(samples.layout.names, (spread - spread[0]).std(axis=0).tolist()))
    best = samples.layout.point(values[chain, draw]), float(samples.arrays.log_density[chain, draw])
    if isinstance(algorithm, BestDraw):
        inexact = (
            "The samples' log-density is not known to be likelihood x prior, so another draw may be higher."
        )
        return Mode(*best, algorithm, () if samples.provenance.exact_density else (inexact,), scales)
    target = samples.provenance.binding
    if target is None:
        raise ValueError(
            f"{type(algorithm).__name__} calls the model, and these samples carry none. Use BestDraw(), or "
            "give find_mode the Posterior itself."
        )
    shape = _shape(target.to_unbounded(spread)[0])
    starts = target.to_unbounded(np.array([values[row] for row in rows]))[0]
    searches = [LocalSearch(target, z, *shape) for z in starts]
    for search in searches:
        search.maximise(algorithm)
    bounded = [search for search in searches if not search.diverges()]
    if not bounded:
        doubt = (
            "The density has no maximum: it grows without limit towards "
            f"{target.describe(searches[0].z)[:300]}, as at a hierarchical scale of zero or a pole of the "
            "prior. This is the best draw instead; marginal modes or medians describe such a posterior "
            "better."
        )
        return Mode(*best, algorithm, (doubt,), scales)
    top = max(bounded, key=lambda search: search.log_density)
    if top.log_density < best[1] - 1e-6:
        return Mode(*best, algorithm, (), scales)
    unsettled = "The search ended before it had settled. Raise max_iterations, or try the other optimiser."
    point = samples.layout.point(target.to_user(top.z[None])[0][0])
    return Mode(point, top.log_density, algorithm, () if top.settled else (unsettled,), scales)


def _best_rows(samples: Samples) -> list[tuple[int, int]]:
    """(chain, draw) of the best draw of the best few chains, the highest first."""
    log_density, weight = samples.arrays.log_density, samples.arrays.weight
    if log_density is None:
        raise ValueError(
            "These samples have no log-density, so no draw is known to be the best. Use "
            "samples.marginal_mode(), or give find_mode the Posterior itself."
        )
    usable = np.fmax(log_density if weight is None else np.where(weight > 0, log_density, -np.inf), -np.inf)
    maxima = usable.max(axis=1, initial=-np.inf)
    chains = [int(chain) for chain in np.argsort(-maxima)[:_STARTS] if maxima[chain] > -np.inf]
    if not chains:
        raise ValueError("These samples hold no draw of non-zero density to start from.")
    return [(chain, int(usable[chain].argmax())) for chain in chains]


def _spread(samples: Samples) -> np.ndarray:
    """Some rows that show the posterior's shape, chosen by weight."""
    values, weight = samples.arrays.value, samples.arrays.weight
    rows = systematic_resample(np.ones(values.shape[:2]) if weight is None else weight, _SPREAD_ROWS)
    return values[np.divmod(rows, values.shape[1])]


def _shape(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The draws' median, and rows that step one standard deviation, uncorrelated as far as they can tell."""
    z = np.nan_to_num(z)
    centre, scale = np.median(z, axis=0), z.std(axis=0)
    if not scale.all() or len(np.unique(z[:, 0])) < 3 * len(scale):
        return centre, np.diag(np.where(scale > 0, scale, 1.0))
    correlation = np.atleast_2d(np.corrcoef(z.T))
    return centre, np.linalg.cholesky(correlation + 1e-12 * np.eye(len(scale))).T * scale
