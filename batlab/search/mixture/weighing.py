"""Fitting the mixture to the modes, and measuring their masses.

In each cycle a chain held in each component explores that component's part of the posterior. Its draws refit
the component, and bridge sampling between them and the component's own draws gives its mass. A component
that fits badly, as on a curved mode, is split in two.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from batlab.kernels.density import LOG_P
from batlab.kernels.philox import new_stream
from batlab.kernels.tasks import Batch, new_state
from batlab.model.target import Target
from batlab.numerics.periodic import wrap
from batlab.numerics.weights import shares_from_logs
from batlab.search.mixture.moves import COMPONENT, JUMPS, LOG_RATIO, POINT, PROPOSAL_LOG_RATIO, MixtureMoves
from batlab.search.mixture.normals import NormalMixture, normal_mixture, triangular
from batlab.search.replay import Rounds
from batlab.seeds import split_seed

NEGLIGIBLE = 1e-4  # of the whole mass
_LIGHT = 3e-3  # a component with less of the mass gets short chains, and only two cycles
_GOOD_FIT = 0.6  # the share of its own draws that a component's chain accepts
_FAIR_FIT = 0.4  # which is enough for a mode as a whole
_OVERLAP = 0.04  # two equal normal modes four standard deviations apart have a little less
_COMPONENT_SECONDS = 1e-8  # that each adds to a move
_MOST_HEAVY, _MOST_SPLITS = 64, 64
# Wider components catch the tails: (factor on the widths, share of the weight).
_WIDENED, _PRIOR_LIKE = ((2.0, 0.06), (6.0, 0.015)), ((4.0, 0.003), (1.2, 0.015))
_MOST_WIDENED = 24


class WeighedModes(NamedTuple):
    """The mixture to jump by. Modes are numbered from the heaviest."""

    mixture: NormalMixture
    mode_of: np.ndarray  # for each component; -1 for those as wide as the prior
    log_masses: np.ndarray
    basins: list[list[int]]  # of each mode, as indices of the points that were given, the heaviest first
    draws: np.ndarray  # a point from each mode
    acceptance: float  # of jumps, in the heavy mode that is fitted worst
    calls: int


@dataclass(eq=False)
class _Component:
    basin: int
    centre: np.ndarray
    factor: np.ndarray
    log_mass: float
    z: np.ndarray  # where its chain stands
    acceptance: float = 0.0
    uncertainty: float = 0.0  # by how much its log-mass may be too low
    neighbours: dict["_Component", float] = field(default_factory=dict)  # the share of its draws in each


def weigh(
    target: Target, seed: int, points: np.ndarray, factors: np.ndarray, log_masses: np.ndarray, budget: float
) -> Rounds[WeighedModes]:
    """Start from a normal guess at each basin. After two cycles, stop before `budget` calls are made."""
    components = [
        _Component(basin, z, triangular(factor), log_mass, z)
        for basin, (z, factor, log_mass) in enumerate(zip(points, factors, log_masses))
    ]
    dimension, calls, key = target.dimension, 0, split_seed(seed, "weighing")
    for cycle in range(14):
        shares = _shares(components)
        possible = shares * np.exp([c.uncertainty for c in components])
        heavy = [k for k in np.argsort(-shares, kind="stable")[:_MOST_HEAVY].tolist() if possible[k] > _LIGHT]
        light = [k for k in range(len(components)) if k not in heavy and cycle < 2]
        steps = int((40 + 12 * dimension) * (1 if target.costly else 2 * 1.2**cycle))
        sweeps = 1 if target.costly or not cycle else 1 + dimension // 4
        slowdown = 1 + len(components) * _COMPONENT_SECONDS / (target.cost + 1e-6)
        if cycle >= 2 and slowdown * (calls + 4 * steps * sweeps * len(heavy)) > budget:
            break
        weights = np.maximum(shares, NEGLIGIBLE / 100)
        centres, shapes = np.array([c.centre for c in components]), np.array([c.factor for c in components])
        mixture = normal_mixture(centres, shapes, np.log(weights), target.periods)
        traces: dict[int, np.ndarray] = {}
        for chosen, length, repeats in ((heavy, steps, sweeps), (light, 20 + 6 * dimension, 1)):
            states = [
                new_state(
                    dimension,
                    z=components[k].z.copy(),
                    density=np.full(2, np.nan),
                    stream=new_stream(key, k, cycle),
                    component=np.array(k),
                    trace=np.zeros((length, POINT + dimension)),
                )
                for k in chosen
            ]
            if states:
                yield (batch := Batch(MixtureMoves(mixture, repeats), states, length))
                traces |= {k: state["trace"][length // 8 :] for k, state in zip(chosen, batch.states)}
                calls += 4 * length * len(states) * repeats
        for k, trace in traces.items():
            _measure(components[k], trace, weights[k] / weights.sum(), components, target.periods)
        shares, improving = _shares(components), _poorly_fitted(components)
        for k, trace in traces.items():
            component = components[k]
            if component.acceptance < _GOOD_FIT:
                draws = component.centre + wrap(trace[:, POINT:] - component.centre, target.periods)
                _refit(component, draws, sweeps)
                crowded = len(components) >= len(points) + _MOST_SPLITS
                if cycle >= 2 and component.basin in improving and shares[k] > 3 * _LIGHT and not crowded:
                    components += _split_off(component, draws)
        if cycle:
            components = [
                c
                for c, share in zip(components, _shares(components))
                if share * np.exp(c.uncertainty) > NEGLIGIBLE / 100
            ]
        if not improving:
            break
    return _result(target, components, calls)


def _shares(components: list[_Component]) -> np.ndarray:
    return shares_from_logs(np.array([component.log_mass for component in components]))


def _poorly_fitted(components: list[_Component]) -> set[int]:
    """The basins that may hold mass, and whose chains accept too few of their components' draws."""
    basins, acceptances, uncertainties = np.array(
        [(c.basin, c.acceptance, c.uncertainty) for c in components]
    ).T
    shares = _shares(components)
    sums = [np.bincount(basins.astype(int), shares * x) for x in (1, acceptances, np.exp(uncertainties))]
    return set(np.flatnonzero((sums[1] < _FAIR_FIT * sums[0]) & (sums[2] > NEGLIGIBLE)).tolist())


def _with_tails(target: Target, components: list[_Component]) -> tuple[NormalMixture, list[int]]:
    """The mixture, and for each of its parts the index of the component that it is or widens, or -1."""
    shares, dimension = _shares(components), target.dimension
    parts = [(-1, np.zeros(dimension), width * np.eye(dimension), share) for width, share in _PRIOR_LIKE]
    parts += [(k, c.centre, c.factor, max(shares[k], NEGLIGIBLE / 100)) for k, c in enumerate(components)]
    for k in np.argsort(-shares, kind="stable")[:_MOST_WIDENED].tolist():
        centre, factor = components[k].centre, components[k].factor
        for width, share in _WIDENED if shares[k] > _LIGHT else ():
            # Not along coordinates that are about as wide as the prior already.
            widths = np.clip(1.2 / np.linalg.norm(factor, axis=1), 1, width)
            parts.append((k, centre, widths[:, None] * factor, share * shares[k]))
    parents, centres, factors, weights = zip(*parts)
    mixture = normal_mixture(np.array(centres), np.array(factors), np.log(weights), target.periods)
    return mixture, list(parents)


def _measure(
    component: _Component, trace: np.ndarray, weight: float, components: list[_Component], periods: np.ndarray
) -> None:
    component.z, component.acceptance = trace[-1, POINT:], float(trace[:, JUMPS].mean())
    own, proposed = trace[:, LOG_RATIO], trace[:, PROPOSAL_LOG_RATIO]
    if not np.isfinite(own).all():  # its chain began at zero density, and has not left it
        component.log_mass -= 5
        return
    # The bridge has Meng and Wong's optimal form.
    log_z = centre = float(np.median(own))
    for _ in range(30 if np.isfinite(proposed).any() else 0):
        above = np.logaddexp.reduce(proposed - np.logaddexp(proposed, log_z))
        change = above - np.logaddexp.reduce(log_z - np.logaddexp(own, log_z))
        log_z = max(log_z + change, centre - 10)
        if abs(change) < 0.003:
            break
    # No distribution has more entropy than the normal one of its covariance, which bounds the mass.
    standard = np.linalg.solve(component.factor, wrap(trace[:, POINT:] - component.z, periods).T)
    log_det = np.linalg.slogdet(np.atleast_2d(np.cov(standard)) + 0.01 * np.eye(len(standard)))[1]
    entropy = (
        0.5 * (log_det + len(standard) * (1 + np.log(2 * np.pi))) + np.log(np.diag(component.factor)).sum()
    )
    overlapping = component.acceptance > 0.1
    component.log_mass = min(log_z + np.log(weight), trace[:, LOG_P].mean() + entropy + 3 * overlapping)
    component.uncertainty = 0.0 if overlapping else 3.0 + len(standard)
    others, counts = np.unique(trace[:, COMPONENT].astype(int), return_counts=True)
    component.neighbours = {components[k]: n / len(trace) for k, n in zip(others, counts)}


def _refit(component: _Component, draws: np.ndarray, sweeps: int) -> None:
    """Move towards the draws' mean and covariance, as far as their effective number warrants."""
    count, dimension = draws.shape
    effective = count * min(1, sweeps * (0.5 * component.acceptance + 0.15 / dimension))
    trust = effective / (effective + 2 * dimension)
    mean = draws.mean(axis=0)
    spread = (draws - mean).T * np.sqrt(1.1 * trust / count)
    component.factor = triangular(np.hstack([spread, np.sqrt(1 - trust) * component.factor]))
    component.centre = component.centre + trust * (mean - component.centre)


def _split_off(component: _Component, draws: np.ndarray) -> list[_Component]:
    """Halve the draws by the coordinate, or the distance from the centre, that shrinks their volume most."""
    count, dimension = draws.shape
    if count < 12 * dimension:
        return []
    standard = np.linalg.solve(component.factor, (draws - component.centre).T).T
    axes = np.linalg.svd(component.factor, full_matrices=False)[2]
    orders = np.argsort(np.c_[draws, standard @ axes.T, (standard**2).sum(axis=1)], axis=0, kind="stable").T

    def log_volume(rows: np.ndarray) -> float:
        covariance = np.atleast_2d(np.cov(standard[rows].T)) + 1e-6 * np.eye(dimension)
        return 0.5 * np.linalg.slogdet(covariance)[1]

    halves = min((np.array_split(order, 2) for order in orders), key=lambda two: sum(map(log_volume, two)))
    if log_volume(orders[0]) - sum(map(log_volume, halves)) / 2 < 0.6:  # halving a normal gains 0.51
        return []
    new = _Component(component.basin, component.centre, component.factor, component.log_mass, component.z)
    floor = 0.03 * component.factor
    for part, rows in zip((component, new), halves):
        part.centre, part.z, part.log_mass = (
            draws[rows].mean(axis=0),
            draws[rows.max()],
            part.log_mass - np.log(2),
        )
        part.factor = triangular(np.hstack([(draws[rows] - part.centre).T * np.sqrt(1.3 / len(rows)), floor]))
    return [new]


def _result(target: Target, components: list[_Component], calls: int) -> WeighedModes:
    """Components from one basin form one mode, and so do basins that overlap."""
    components.sort(key=lambda component: -component.log_mass)
    label = np.array([component.basin for component in components])
    is_curved = np.bincount(label)[label] > 1  # its basin has been split
    index = {component: k for k, component in enumerate(components)}
    for k, component in enumerate(components):
        others = {other: share for other, share in component.neighbours.items() if other in index}
        others = {other: share for other, share in others.items() if other.basin != component.basin}
        for other, share in others.items():
            # The pieces of a curved ridge meet at narrow seams.
            if is_curved[k] and min(share, other.neighbours.get(component, 0)) > _OVERLAP / 8:
                label[label == label[k]] = label[index[other]]
            # A light, wide component joins its main neighbour only, lest it link all that it touches.
            if share > _OVERLAP and (
                share == max(others.values()) or other.neighbours.get(component, 0) > 0.02
            ):
                label[label == label[k]] = label[index[other]]
    log_masses = np.array([component.log_mass for component in components])
    members = sorted(
        (np.flatnonzero(label == one) for one in np.unique(label)),
        key=lambda ks: -np.logaddexp.reduce(log_masses[ks]),
    )
    mode_of = np.full(len(components) + 1, -1)
    for mode, ks in enumerate(members):
        mode_of[ks] = mode
    shares, acceptances = _shares(components), np.array([component.acceptance for component in components])
    heavy = [ks for mode, ks in enumerate(members) if not mode or shares[ks].sum() > 0.02]
    mixture, parents = _with_tails(target, components)
    return WeighedModes(
        mixture,
        mode_of[parents],
        np.array([np.logaddexp.reduce(log_masses[ks]) for ks in members]),
        [list(dict.fromkeys(components[k].basin for k in ks)) for ks in members],
        np.array([components[ks[0]].z for ks in members]),
        min(float(np.average(acceptances[ks], weights=shares[ks])) for ks in heavy),
        calls,
    )
