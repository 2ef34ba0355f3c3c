"""Checks of finished draws against the likelihood as the user wrote it."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from batlab.errors import ModelError
from batlab.sampling.store import Store

if TYPE_CHECKING:
    from batlab.model.target import Target
    from batlab.results import Samples

_POINTS = 4


def choose(store: Store, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """The values and log-densities of a few draws between `start` and `stop`, from different chains."""
    values, log_density = store.buffers["value"], store.buffers["log_density"]
    places = {(i % len(values), start + (stop - 1 - start) * i // (_POINTS - 1)) for i in range(_POINTS)}
    chains, draws = zip(*sorted(places))
    return values[chains, draws], log_density[chains, draws]


def verified(target: "Target", values: np.ndarray) -> "Target":
    """The target itself if it agrees with the plain call at these draws, else one on the next backend."""
    if target.backend == "python":
        return target
    points = target.to_unbounded(values)[0]
    return target.verified(points[np.isfinite(points).all(axis=1)])


def check_data(target: "Target", values: np.ndarray, log_density: np.ndarray) -> None:
    """Raise if data that the binding could not copy have moved since these draws were made."""
    if target.backend == "python":
        target.check_unchanged(*_recoverable(target, values, log_density))


def check_same_likelihood(target: "Target", store: Store, path: Path) -> None:
    """Raise if stored draws have another density now, as when a file that the likelihood reads changed."""
    if target.backend != "python" or not min(store.counts):
        return
    points, before = _recoverable(target, *choose(store, 0, min(store.counts)))
    now = target.log_likelihood(points)
    moved = ~np.isclose(now, before, rtol=1e-9, atol=1e-6)
    if moved.any() and np.array_equal(now, target.log_likelihood(points)):  # else it is noisy by nature
        first = int(moved.argmax())
        raise ModelError(
            f"The model or its data have changed since {path} was written: at "
            f"{target.describe(points[first])} the log-likelihood was {before[first]:.12g} and is now "
            f"{now[first]:.12g}. Restore them, or start a new run; batlab.load still reads the draws."
        )


def _recoverable(
    target: "Target", values: np.ndarray, log_density: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The unbounded points and log-likelihoods of the draws that rounding has not pushed onto a bound."""
    points = target.to_unbounded(values)[0]
    usable = np.isfinite(points).all(axis=1) & np.isfinite(log_density)
    return points[usable], log_density[usable] - target.to_user(points[usable])[1]


def worst_diagnostics(samples: "Samples") -> tuple[float, float]:
    """The least bulk ESS and the largest R-hat. A stuck free parameter gives NaN; a derived one may be constant."""
    ess, r_hat = samples.diagnostics["ess_bulk"], samples.diagnostics["r_hat"]
    judged = np.isfinite(ess)
    judged[samples.layout.columns("free")] = True
    if not judged.any():
        return math.inf, 1.0
    return float(ess[judged].min()), 1.0 if samples.provenance.independent else float(r_hat[judged].max())
