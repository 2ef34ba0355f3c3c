"""The first stage of a search: draws from the prior, until enough of them have a density."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from batlab.errors import ModelError
from batlab.kernels.tasks import NaNs
from batlab.model.target import Target
from batlab.search.batches import joined
from batlab.search.budget import Budget
from batlab.search.explorer import Explorer
from batlab.search.forbidden import forbidden_level
from batlab.search.replay import Rounds
from batlab.search.starts import choose_starts
from batlab.seeds import generator


class Starts(NamedTuple):
    points: np.ndarray  # to climb from
    tries: int
    nans: NaNs


def draw_starts(explorer: Explorer, seed: int, init: np.ndarray, budget: Budget) -> Rounds[Starts]:
    """It also tells the explorer of a huge constant that stands for "forbidden"."""
    target, count, tries, nans = explorer.target, budget.prior_draws, 0, NaNs()
    points, values = np.empty((0, target.dimension)), np.empty((0, 2))  # log-density and log-likelihood
    while True:
        tried = np.concatenate([init, _latin_hypercube(target, count, generator(seed, "search", tries))])
        batch = yield from explorer.evaluated(tried)
        found = np.c_[joined(batch, "log_densities"), joined(batch, "log_likelihoods")]
        tries, nans = tries + count, nans.including(target, batch.states)
        for z in init[found[: len(init), 0] == -np.inf]:
            raise ModelError(
                f"The likelihood is zero or NaN at init ({target.describe(z)}). Start elsewhere."
            )
        usable = len(init) + np.flatnonzero(found[len(init) :, 0] > -np.inf)
        points, values = np.concatenate([points, tried[usable]]), np.concatenate([values, found[usable]])
        forbidden = forbidden_level(values[:, 1])
        allowed = values[:, 1] > forbidden
        if (
            len(init)
            or allowed.sum() >= min(budget.climbs, budget.prior_draws)
            or tries >= budget.most_prior_draws
        ):
            break
        count = min(tries, budget.most_prior_draws - tries, 4096)
    if not len(init) + len(points):
        what = (
            f"NaN at {nans.calls:,} and zero at the rest"
            if nans.calls
            else "zero (its logarithm -inf) at all"
        )
        advice = "Check the likelihood, or pass a point where it is finite as init=."
        raise ModelError(
            f"No starting point was found in {tries} tries: the likelihood is {what} of these draws from the "
            f"prior. {target.why_zero() or advice}"
        )
    if allowed.any() or (found[: len(init), 1] > forbidden).any():
        points, values = points[allowed], values[allowed]
        explorer.evaluation = replace(explorer.evaluation, forbidden=forbidden)
    starts = choose_starts(points, values[:, 0], budget.climbs)
    return Starts(np.concatenate([np.unique(init, axis=0), starts]) if len(init) else starts, tries, nans)


def _latin_hypercube(target: Target, count: int, rng: np.random.Generator) -> np.ndarray:
    """It leaves no gap along any axis for a small basin to hide in."""
    shape = (target.dimension, count)
    cells = (rng.permuted(np.broadcast_to(np.arange(count), shape), axis=1) + rng.random(shape)).T
    draws = target.from_unit_cube(cells / count) if count else cells
    return draws[np.isfinite(draws).all(axis=1)]
