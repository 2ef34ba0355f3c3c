"""Values on a circle, such as angles and phases. In an array of periods, 0 marks an ordinary coordinate."""

import math

import numpy as np

from batlab.jit import helper


def wrap(offsets: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Differences along the last axis, the short way round where it is periodic."""
    return offsets - periods * np.rint(offsets / np.where(periods > 0, periods, np.inf))


@helper
def wrap_number(offset: float, period: float) -> float:
    """`wrap` for one number, inside a kernel."""
    return offset - period * np.rint(offset / period) if period > 0 else offset


def unwrap(z: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """(..., coordinate) draws, each periodic coordinate within half a period of its circular mean."""
    circular = np.flatnonzero(periods)
    if not len(circular):
        return z
    z, period = z.copy(), periods[circular]
    phases = np.exp(2j * np.pi * z[..., circular] / period).reshape(-1, len(circular))
    centre = np.angle(phases.mean(axis=0)) * period / (2 * np.pi)
    z[..., circular] = centre + wrap(z[..., circular] - centre, period)
    return z


def circular_mean(values: np.ndarray, weights: np.ndarray | None, ends: tuple[float, float]) -> float:
    """The direction of the mean of angles as unit vectors, between the `ends` of their period."""
    low, period = ends[0], ends[1] - ends[0]
    angles = (values - low) * (2 * math.pi / period)
    direction = math.atan2(
        np.average(np.sin(angles), weights=weights), np.average(np.cos(angles), weights=weights)
    )
    return low + (direction / (2 * math.pi)) % 1.0 * period


def sparsest_angle(angles: np.ndarray, period: float) -> float:
    """Find the widest arc that holds 2% of the draws, and return the middle of its widest gap."""
    ordered = np.sort(angles[:: len(angles) // 4000 + 1] % period)
    window = len(ordered) // 50 + 1
    around = np.r_[ordered, ordered[:window] + period]
    start = int((around[window:] - around[:-window]).argmax())
    start += int(np.diff(around[start : start + window + 1]).argmax())
    return float(around[start] + around[start + 1]) / 2
