"""An independent look for mass that a set of draws, or an integral, may lack."""

from typing import NamedTuple

import numpy as np

from batlab.kernels.tasks import Batch, position, stop_flag
from batlab.model.target import Target
from batlab.numerics.periodic import wrap
from batlab.search.evaluator import Evaluator
from batlab.search.mixture.normals import NormalMixture, normal_mixture, triangular
from batlab.search.modes import ModeSearch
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


def independent_look(
    target: Target, seed: int, evaluator: Evaluator, effort: str = "auto", init: np.ndarray | None = None
) -> Look:
    """Search from the prior, then measure each mode by importance sampling from widened fits.

    Importance sampling from a poor fit falls short, but hardly ever overshoots: hence lower bounds.
    """
    init, calls = np.empty((0, target.dimension)) if init is None else init, evaluator.calls
    rounds = ModeSearch(
        target, split_seed(seed, "look"), init, effort, use_gradient=target.joint_gradient
    ).rounds()
    try:
        while True:
            _finish(target, next(rounds))
    except StopIteration as end:
        modes = end.value
    if modes.weighed is None:
        factors = np.array([np.diag(f) if f.ndim == 1 else triangular(f) for f in modes.factors])
        mixture = normal_mixture(modes.points, factors, modes.log_masses, target.periods)
        mode_of = np.arange(len(factors))
    else:
        fitted = modes.weighed.mode_of >= 0
        centres, factors = modes.weighed.mixture.centres[fitted], modes.weighed.mixture.factors[fitted]
        weights = np.diff(modes.weighed.mixture.cumulative, prepend=0)[fitted]
        mixture = normal_mixture(centres, factors, np.log(weights), target.periods)
        mode_of = modes.weighed.mode_of[fitted]
    count = (
        300 if target.costly else int(np.clip(min(0.05 / target.cost, 3e6 / mixture.factors.size), 300, 8000))
    )
    rng = generator(seed, "look")
    drawn = np.minimum(np.searchsorted(mixture.cumulative, rng.random(count)), len(mode_of) - 1)
    noise = rng.choice(_WIDENINGS, (count, 1)) * rng.standard_normal((count, target.dimension))
    offsets = np.array([mixture.factors[k] @ row for k, row in zip(drawn, noise)])
    z = mixture.centres[drawn] + offsets
    peaks, terms = mixture.log_peaks[:, None], mixture.terms(z)
    widened = [peaks + (terms - peaks) / width**2 - target.dimension * np.log(width) for width in _WIDENINGS]
    log_weights = evaluator(z.T)[0] - np.logaddexp.reduce(np.concatenate(widened)) + np.log(len(_WIDENINGS))
    log_weights[(wrap(offsets, target.periods) != offsets).any(axis=1)] = -np.inf
    largest, labels = np.fmax(log_weights.max(), -1e300), mode_of[terms.argmax(axis=0)]
    sums, squares = (
        np.bincount(labels, np.exp(n * (log_weights - largest)), len(modes.points)) for n in (1, 2)
    )
    with np.errstate(divide="ignore"):
        bounds = largest + np.log(
            np.maximum(sums - 3 * np.sqrt(np.maximum(squares - sums**2 / count, 0)), 0) / count
        )
    made = modes.report["calls"] + evaluator.calls - calls
    return Look(modes.points, bounds, modes.report["complete"], made, mixture, mode_of)


def _finish(target: Target, batch: Batch) -> None:
    """In small chunks, between which Ctrl-C is heard."""
    chunk = 1 if target.costly else 1 + int(1e-3 / target.cost)
    for state in batch.states:
        while (left := batch.steps - position(state)) > 0:
            batch.advance(target, state, min(left, chunk), None, stop_flag())
