"""The mode of a posterior, by a local search from each of its best draws."""

import numpy as np

from batlab.numerics.weights import systematic_resample
from batlab.optimize.local_search import LocalSearch
from batlab.optimize.optimisers import BestDraw, NelderMead, Optimiser
from batlab.results import Mode, Samples
from batlab.results.findings import modes
from batlab.results.modes.search_record import search_record

_STARTS = 4
_TYPICAL_DRAWS = 2000  # enough to show the posterior's shape


def mode_of(samples: Samples, algorithm: Optimiser | BestDraw) -> Mode:
    """The best of the draws, refined with their model unless the algorithm is BestDraw."""
    values, weight, rows = samples.arrays.value, samples.arrays.weight, _best_rows(samples)
    assert samples.arrays.log_density is not None
    typical = systematic_resample(np.ones(values.shape[:2]) if weight is None else weight, _TYPICAL_DRAWS)
    spread = values[np.divmod(typical, values.shape[1])]
    scales = dict(zip(samples.layout.names, (spread - spread[0]).std(axis=0).tolist()))
    if len(samples.partition) > 1:  # the width of the highest mode, not the distance between modes
        highest = samples.partition.log_densities.argmax()
        scales = {name: float(samples.partition.widths(c)[highest]) for c, name in enumerate(scales)}
    best = samples.layout.point(values[rows[0]]), float(samples.arrays.log_density[rows[0]])
    if isinstance(algorithm, BestDraw):
        doubts = () if samples.provenance.exact_density else (modes.best_draw_uncertain(),)
        return Mode(*best, algorithm, doubts, scales)
    target = samples.provenance.binding
    if target is None:
        raise ValueError(
            f"{type(algorithm).__name__} calls the model, and these samples carry none. Use BestDraw(), or "
            "give find_mode the Posterior itself."
        )
    if forbidden := [doubt for doubt in samples.provenance.findings if doubt.code == "only_forbidden"]:
        return Mode(*best, algorithm, tuple(forbidden), scales)
    shape = _shape(target.to_unbounded(spread)[0])
    starts = target.to_unbounded(np.array([*(values[row] for row in rows), *_other_tops(samples)]))[0]
    searches = [LocalSearch(target, z, *shape) for z in starts]
    for search in searches:
        search.maximise(algorithm)
    bounded = [search for search in searches if not search.diverges()]
    if not any(search in bounded for search in searches[: len(rows)]):  # a lower mode is no answer to a pole
        return Mode(*best, algorithm, (modes.no_maximum(target.describe(searches[0].z)[:300]),), scales)
    top = max(bounded, key=lambda search: search.log_density)
    if top.log_density < best[1] - 1e-6:
        return Mode(*best, algorithm, (), scales)
    point = samples.layout.point(target.to_user(top.z[None])[0][0])
    other = "LBFGS" if isinstance(algorithm, NelderMead) else None  # LBFGS falls back on the simplex itself
    doubts = () if top.settled else (modes.optimiser_not_settled(other),)
    return Mode(point, top.log_density, algorithm, doubts, scales)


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


def _other_tops(samples: Samples) -> np.ndarray:
    """Of several modes, the highest few. The search's count too: a mode without mass may be the highest."""
    tops, log_densities = samples.partition.tops, samples.partition.log_densities
    search = search_record(samples.provenance, samples.layout.size)
    if len(tops) < 2 and (search is None or len(search.tops) < 2):
        return tops[:0]
    if search is not None:
        tops, log_densities = np.vstack([tops, search.tops]), np.append(log_densities, search.log_densities)
    tops, first = np.unique(tops, axis=0, return_index=True)
    return tops[np.argsort(-log_densities[first])[: 2 * _STARTS]]


def _shape(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The draws' median, and a basis in which they are uncorrelated and have a standard deviation of 1."""
    z = np.nan_to_num(z)
    centre, scale = np.median(z, axis=0), z.std(axis=0)
    if not scale.all() or len(np.unique(z[:, 0])) < 3 * len(scale):
        return centre, np.diag(np.where(scale > 0, scale, 1.0))
    correlation = np.atleast_2d(np.corrcoef(z.T))
    return centre, np.linalg.cholesky(correlation + 1e-12 * np.eye(len(scale))).T * scale
