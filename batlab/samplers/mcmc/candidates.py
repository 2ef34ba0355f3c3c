"""Evaluating many points, and choosing from prior draws those most likely to lie in separate basins."""

import numpy as np

from batlab.jit import kernel
from batlab.samplers.chain import POSITION
from batlab.samplers.mcmc.state import HALT, Probe, evaluate
from batlab.samplers.mcmc.vectors import add_product, assign

_NEIGHBOURS = 256
_FAR = 2**63 - 1


@kernel(_nrt=False)
def evaluate_points(probe: Probe, end: int, points: np.ndarray, heights: np.ndarray, out: np.ndarray) -> None:
    """One step is one point."""
    for row in range(probe.counters[POSITION], end):
        heights[row] = evaluate(probe, points[row], out)
        if probe.counters[HALT] != 0:
            return
        probe.counters[POSITION] += 1


def choose_starts(points: np.ndarray, heights: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the prior draws: half that top the widest neighbourhoods, half taken blindly.

    The first half finds small basins in few dimensions. In many, where it amounts to taking the highest
    draws, the blind half finds the basins of narrow modes, whose slopes lie low.
    """
    if len(points) <= count:
        return points
    order = np.argsort(points[:, 0], kind="stable")
    ranks, topped = np.empty((2, len(points)), np.int64)
    ranks[np.argsort(-heights, kind="stable")] = np.arange(len(points))
    scratch = np.empty((2, min(_NEIGHBOURS, len(points))))
    count_topped(np.ascontiguousarray(points[order, :32].T), ranks[order], topped, scratch)
    priority = np.zeros(len(points))
    priority[order[np.lexsort((ranks[order], -topped))[: count // 2]]] = -1
    return points[np.argsort(priority, kind="stable")[:count]]


@kernel(_nrt=False)
def count_topped(columns: np.ndarray, ranks: np.ndarray, topped: np.ndarray, scratch: np.ndarray) -> None:
    """For each point, count those that are nearer than the nearest higher one.

    The points are sorted by their first coordinate, and only neighbours in that order are looked at.
    """
    distances, offsets = scratch[0], scratch[1]
    bits = distances.view(np.int64)  # in the same order, and a minimum of integers vectorises
    for point in range(len(topped)):
        first = min(max(point - len(bits) // 2, 0), len(topped) - len(bits))
        assign(distances, 0.0)
        for axis in range(len(columns)):
            add_product(offsets, columns[axis][first:], -1.0, columns[axis, point])
            add_product(distances, distances, offsets, offsets)
        nearest, total, neighbours = _FAR, 0, ranks[first:]
        for other in range(len(bits)):
            nearest = min(nearest, bits[other] | (_FAR * (neighbours[other] >= ranks[point])))
        for other in range(len(bits)):
            total += bits[other] < nearest
        topped[point] = total
