"""An independent look for mass that a set of draws, or an integral, may lack."""

from typing import NamedTuple

import numpy as np

from batlab.kernels.tasks import Batch, position, stop_flag
from batlab.model.target import Target
from batlab.numerics.periodic import wrap
from batlab.search.explorer import Explorer
from batlab.search.mixture.normals import NormalMixture, normal_mixture, triangular
from batlab.search.modes import Modes, ModeSearch
from batlab.search.replay import Replay, Rounds
from batlab.seeds import generator, split_seed

_WIDENINGS = np.array([1.0, 1.0, 1.5, 3.0])


class Look(NamedTuple):
    """The modes that a fresh search found, heaviest first."""

    points: np.ndarray  # unbounded
    log_masses: np.ndarray  # lower bounds, in the units of ln Z; -inf where nothing is certain
    complete: bool  # False if the search ended while basins were still turning up
    calls: int
    mixture: NormalMixture
    mode_of: np.ndarray  # for each of the mixture's components

    def assign(self, z: np.ndarray) -> np.ndarray:
        """The index of the mode that each row of unbounded points belongs to."""
        return self.mode_of[self.mixture.terms(z).argmax(axis=0)]


def look_rounds(target: Target, seed: int, init: np.ndarray | None = None) -> Rounds[Look]:
    """Search from the prior, then measure each mode by importance sampling from widened fits.

    Importance sampling from a poor fit falls short, but hardly ever overshoots: hence lower bounds.
    """
    init = np.empty((0, target.dimension)) if init is None else init
    search = ModeSearch(target, split_seed(seed, "look"), init, use_gradient=target.joint_gradient)
    modes = yield from search.rounds()
    mixture, mode_of = _fitted_mixture(target, modes)
    affordable = 0 if target.costly else min(0.05 / target.cost, 3e6 / mixture.factors.size)
    count, rng = int(np.clip(affordable, 300, 8000)), generator(seed, "look")
    drawn = np.minimum(np.searchsorted(mixture.cumulative, rng.random(count)), len(mode_of) - 1)
    noise = rng.choice(_WIDENINGS, (count, 1)) * rng.standard_normal((count, target.dimension))
    offsets = np.array([mixture.factors[k] @ row for k, row in zip(drawn, noise)])
    z = mixture.centres[drawn] + offsets
    log_p, _ = yield from Explorer(target, use_gradient=target.joint_gradient).evaluate(z)
    peaks, terms = mixture.log_peaks[:, None], mixture.terms(z)
    widened = [peaks + (terms - peaks) / width**2 - target.dimension * np.log(width) for width in _WIDENINGS]
    log_weights = log_p - np.logaddexp.reduce(np.concatenate(widened)) + np.log(len(_WIDENINGS))
    log_weights[(wrap(offsets, target.periods) != offsets).any(axis=1)] = -np.inf
    bounds = _lower_bounds(log_weights, mode_of[terms.argmax(axis=0)], len(modes.points))
    return Look(
        modes.points, bounds, modes.report["complete"], modes.report["calls"] + count, mixture, mode_of
    )


def independent_look(target: Target, seed: int, init: np.ndarray | None = None) -> Look:
    """The look, made in this thread."""
    look = Replay(look_rounds(target, seed, init), ([], {}), remember=False)
    with np.errstate(all="ignore"):
        while look.batch is not None:
            _finish(target, look.batch)
            look.next_round()
    return look.result


def _fitted_mixture(target: Target, modes: Modes) -> tuple[NormalMixture, np.ndarray]:
    """A mixture on the modes, and the mode of each component."""
    if modes.weighed is None:
        factors = np.array([np.diag(f) if f.ndim == 1 else triangular(f) for f in modes.factors])
        return normal_mixture(modes.points, factors, modes.log_masses, target.periods), np.arange(
            len(factors)
        )
    whole, fitted = modes.weighed.mixture, modes.weighed.mode_of >= 0
    log_weights = np.log(np.diff(whole.cumulative, prepend=0)[fitted])
    mixture = normal_mixture(whole.centres[fitted], whole.factors[fitted], log_weights, target.periods)
    return mixture, modes.weighed.mode_of[fitted]


def _lower_bounds(log_weights: np.ndarray, labels: np.ndarray, modes: int) -> np.ndarray:
    """For each mode, the logarithm of its mean weight less three errors."""
    largest, count = np.fmax(log_weights.max(), -1e300), len(labels)
    weights = np.exp(log_weights - largest)
    sums, squares = np.bincount(labels, weights, modes), np.bincount(labels, weights**2, modes)
    errors = np.sqrt(np.maximum(squares - sums**2 / count, 0))
    return largest + np.log(np.maximum(sums - 3 * errors, 0) / count)


def _finish(target: Target, batch: Batch) -> None:
    """In small chunks, between which Ctrl-C is heard."""
    chunk = 1 if target.costly else 1 + int(1e-3 / target.cost)
    for state in batch.states:
        while (left := batch.steps - position(state)) > 0:
            batch.advance(target, state, min(left, chunk), None, stop_flag())
