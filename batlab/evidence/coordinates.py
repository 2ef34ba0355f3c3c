"""From Samples to DistinctDraws, in coordinates with as few edges as possible."""

from dataclasses import replace

import numpy as np

from batlab.errors import IntegrationError
from batlab.evidence.advice import without_draws
from batlab.evidence.draws import DistinctDraws, ModelDensity
from batlab.evidence.transforms.periodic import PeriodicMap
from batlab.model.layout import Layout
from batlab.results import Samples
from batlab.results.findings import evidences
from batlab.results.findings.finding import Finding
from batlab.search.evaluator import Evaluator

_CHUNK_NUMBERS = 500_000
_CHECKED_ROWS = 9
_TRIES = 8
_DERIVED = "Leave out derived columns: the log-density must be a density over exactly the free parameters."


def distinct_draws(samples: Samples) -> DistinctDraws:
    """Every column of the rows with weight, each point once, with the weight of all its repeats."""
    arrays = samples.arrays
    chains, length, columns = arrays.value.shape
    weight = np.ones(chains * length) if arrays.weight is None else arrays.weight.ravel()
    rows = np.flatnonzero(weight > 0)
    if not len(rows):
        advice = without_draws(len(samples.layout.columns("free")))
        raise IntegrationError(f"These samples hold no draws. Sample again.{advice}")
    if arrays.log_density is None:
        raise IntegrationError(
            "These samples have no log-density, and Z cannot be found without one. Give ln(likelihood x "
            "prior) at each draw to samples.vouch_for_density(...), or integrate the Posterior itself."
        )
    keys = _row_keys(arrays.value, samples.layout.columns("free"))
    first, weight = _merge_repeats(keys[rows], weight[rows] / weight.max())
    chain, step = np.divmod(rows[first], length)
    points = np.empty((columns, len(chain)))
    for part in _chunks(*points.shape):
        points[:, part] = arrays.value[chain[part], step[part]].T
    log_density = arrays.log_density[chain, step]
    finite = np.isfinite(log_density)
    for column in samples.layout.columns("free"):
        finite &= np.isfinite(points[column])
    if not finite.all():
        bad = finite.argmin()
        raise IntegrationError(
            f"Draw {step[bad]} of chain {chain[bad]} has a value or a log-density ({log_density[bad]}) that "
            f"is not finite; so have {np.sum(~finite) - 1:,} more. No posterior draw can: give them weight 0."
        )
    return DistinctDraws(points, log_density, weight, None if samples.provenance.independent else chain)


def _chunks(columns: int, count: int) -> list[slice]:
    step = max(1, _CHUNK_NUMBERS // max(columns, 1))
    return [slice(start, start + step) for start in range(0, count, step)]


def _row_keys(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each row."""
    keys = np.zeros(values.shape[:2], dtype=np.uint64)
    for part in _chunks(len(values) * values.shape[2], values.shape[1]):
        block = keys[:, part]
        for column in columns:
            block ^= values[:, part, column].astype(float).view(np.uint64)
            block *= np.uint64(0x9E3779B97F4A7C15)
            block ^= block >> np.uint64(32)
    return keys.ravel()


def _merge_repeats(keys: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row with each key, and the total weight of that key.

    A point that reached both halves, as after resampling, would be evaluated with a fit to itself.
    """
    starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    keys, weight = keys[starts], np.add.reduceat(weight, starts)
    if np.diff(np.sort(keys)).all():
        return starts, weight
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return starts[first[order]], np.bincount(group, weight)[order]


def in_model_space(
    draws: DistinctDraws, evaluator: Evaluator
) -> tuple[DistinctDraws, ModelDensity, list[Finding]]:
    """The draws in the model's unbounded coordinates, the model's density there, and any doubts."""
    target = evaluator.target
    points, log_density = np.empty((target.dimension, len(draws))), draws.log_density.copy()
    for part in _chunks(*draws.points.shape):
        unbounded, log_jacobian = target.to_unbounded(np.ascontiguousarray(draws.points[:, part].T))
        points[:, part] = unbounded.T
        log_density[part] += log_jacobian
    moved, doubts = replace(draws, points=points, log_density=log_density), []
    inside = np.isfinite(log_density) & np.isfinite(points).all(axis=0)
    if not inside.all():
        lost = draws.weight[~inside].sum() / draws.weight.sum()
        if lost > 0.5:
            advice = without_draws(target.dimension)
            raise IntegrationError(f"Most draws lie exactly on a bound of the prior.{advice}")
        if lost > 1e-4:
            doubts.append(evidences.rounded_onto_bound(float(lost)))
        moved = moved.take(np.flatnonzero(inside))
    _check_same_model(moved, evaluator)
    moved, periodic = _angles_to_line(moved, target.periods)
    return moved, ModelDensity(evaluator, periodic), doubts


def _check_same_model(draws: DistinctDraws, evaluator: Evaluator) -> None:
    rows = np.linspace(0, len(draws) - 1, _CHECKED_ROWS).astype(int)
    stored = draws.log_density[rows]
    change, allowed = np.full(len(rows), np.inf), 1e-4 + 1e-11 * np.abs(stored)
    for _ in range(_TRIES):  # a likelihood that fails at random has not changed
        again = change > allowed
        change[again] = np.abs(evaluator(draws.points[:, rows[again]])[0] - stored[again])
        # A few points may lose digits on the way back from the user's coordinates.
        if np.mean(change > allowed) <= 0.3:
            return
    if np.mean(evaluator.target.survives_round_trip(draws.points[:, rows[again]].T)) < 0.5:
        raise IntegrationError(
            "Many draws have underflowed or rounded onto a bound of the prior, so their place is lost."
            + without_draws(draws.dimension)
        )
    raise IntegrationError(
        f"The model's log-density at these draws has changed by up to {change.max():.3g} since they were "
        "made: its data were edited, or it is random. Sample again."
    )


def in_own_space(draws: DistinctDraws, layout: Layout) -> DistinctDraws:
    """The columns that span the posterior, for samples without a model."""
    free = [c for c in layout.columns("free") if not _ends_simplex(layout, c) and np.ptp(draws.points[c]) > 0]
    if not free:
        raise IntegrationError(f"No parameter varies in these samples.{without_draws(layout.size)}")
    points = draws.points if len(free) == layout.size else draws.points[free]
    draws = replace(draws, points=points, names=tuple(layout.names[column] for column in free))
    _check_spans_volume(draws)
    periods = [layout.column_entries[column].period or (0.0, 0.0) for column in free]
    return _angles_to_line(draws, np.diff(periods).ravel())[0]


def _ends_simplex(layout: Layout, column: int) -> bool:
    entry = layout.column_entries[column]
    return entry.simplex and (column - layout.slices[entry.name].start + 1) % entry.shape[-1] == 0


def _check_spans_volume(draws: DistinctDraws) -> None:
    """Refuse columns that are discrete, or plainly follow from others: a volume means nothing there."""
    points = draws.points[:, :: len(draws) // max(2000, 4 * draws.dimension) + 1]
    if points.shape[1] < 2 * draws.dimension + 20:
        return  # the integrator refuses so few
    orders: dict[bytes, str] = {}
    for name, values in zip(draws.names, points):
        if np.all(values == np.rint(values)) and np.ptp(values) < 1000:
            raise IntegrationError(
                f"{name} takes only whole values, and AHMI integrates continuous parameters. Sum it out of "
                "the density, or leave the column out if it is not a parameter."
            )
        twin = orders.setdefault(np.argsort(values if values[0] < values[1] else -values).tobytes(), name)
        if twin != name:
            raise IntegrationError(f"{name} is a function of {twin}. {_DERIVED}")
    ranges = np.ptp(points, axis=1, keepdims=True).clip(1e-300)
    centred = (points - points.mean(axis=1, keepdims=True)) / ranges
    new = np.abs(np.diag(np.linalg.qr(centred.T, mode="r"))) / np.linalg.norm(centred, axis=1).clip(1e-300)
    if new.min() < 1e-11:
        raise IntegrationError(
            f"{draws.names[new.argmin()]} is a linear function of earlier columns. {_DERIVED}"
        )


def _angles_to_line(draws: DistinctDraws, periods: np.ndarray) -> tuple[DistinctDraws, PeriodicMap]:
    periodic = PeriodicMap.fit(draws.points, periods)
    points, log_jacobian = periodic.to_line(draws.points)
    return replace(draws, points=points, log_density=draws.log_density + log_jacobian), periodic
