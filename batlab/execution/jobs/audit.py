"""Checks of finished draws against the likelihood as the user wrote it."""

import numpy as np

from batlab.kernels.tasks import Buffers
from batlab.model.checks import Note
from batlab.model.target import Target

_POINTS = 4
_POINTS_FOR_NOTES = 16


def spread_draws(target: Target, draws: Buffers, count: int = _POINTS) -> tuple[np.ndarray, np.ndarray]:
    """The unbounded points and log-likelihoods of a few draws from different chains.

    Draws that rounding has pushed onto a bound are left out.
    """
    chains, length = draws["log_density"].shape
    places = tuple(zip(*sorted({(i % chains, (length - 1) * i // (count - 1)) for i in range(count)})))
    points, log_density = target.to_unbounded(draws["value"][places])[0], draws["log_density"][places]
    usable = np.isfinite(points).all(axis=1) & np.isfinite(log_density)
    return points[usable], log_density[usable] - target.to_user(points[usable])[1]


def finite_rows(points: np.ndarray) -> np.ndarray:
    """The first few points that are finite."""
    return points[np.isfinite(points).all(axis=1)][:_POINTS]


def check_data(target: Target, draws: Buffers) -> None:
    """Raise if data that the binding could not copy have changed since these draws were made."""
    if not target.compiled:
        target.check_unchanged(*spread_draws(target, draws))


def notes_on(target: Target, draws: Buffers) -> tuple[Note, ...]:
    """What these draws show about the model: slips that happen there, or calls that fail at random."""
    if not target.has_checks_at_draws:
        return ()
    return target.notes_at(spread_draws(target, draws, _POINTS_FOR_NOTES)[0], draws["log_density"].size)
