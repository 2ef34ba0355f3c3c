"""Checks of finished draws against the likelihood as the user wrote it."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from batlab.errors import ModelError
from batlab.execution.store import Store

if TYPE_CHECKING:
    from batlab.model.target import Target

POINTS = 4
Chosen = tuple[np.ndarray, np.ndarray]  # the values and log-densities of a few draws


def spread_draws(store: Store, start: int, stop: int) -> Chosen:
    """A few draws between `start` and `stop`, from different chains."""
    places = {(i % len(store.counts), start + (stop - 1 - start) * i // (POINTS - 1)) for i in range(POINTS)}
    chains, draws = zip(*sorted(places))
    return store.buffers["value"][chains, draws], store.buffers["log_density"][chains, draws]


def unbounded(target: "Target", values: np.ndarray) -> np.ndarray:
    """The unbounded points of those draws that have one."""
    points = target.to_unbounded(values)[0]
    return points[np.isfinite(points).all(axis=1)]


def check_data(target: "Target", values: np.ndarray, log_density: np.ndarray) -> None:
    """Raise if data that the binding could not copy have moved since these draws were made."""
    if target.backend == "python":
        target.check_unchanged(*_recoverable(target, values, log_density))


def check_same_likelihood(target: "Target", store: Store, path: Path) -> None:
    """Raise if stored draws have another density now, as when a file that the likelihood reads changed."""
    if not min(store.counts):
        return
    try:
        check_data(target, *spread_draws(store, 0, min(store.counts)))
    except ModelError as error:
        raise ModelError(
            f"The model or its data have changed since the checkpoint {path} was written: its draws now have "
            "another likelihood. Restore them, or start a new run; batlab.load still reads the draws."
        ) from error


def _recoverable(
    target: "Target", values: np.ndarray, log_density: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The unbounded points and log-likelihoods of the draws that rounding has not pushed onto a bound."""
    points = target.to_unbounded(values)[0]
    usable = np.isfinite(points).all(axis=1) & np.isfinite(log_density)
    return points[usable], log_density[usable] - target.to_user(points[usable])[1]
