"""Evaluating many points, and choosing from prior draws those most likely to lie in separate basins."""

import numpy as np

from batlab.jit import kernel
from batlab.kernels.density import LOG_LIKELIHOOD, Caller, end_row, evaluate
from batlab.kernels.tasks import POSITION, State
from batlab.kernels.vectors import add_product, assign
from batlab.model.target import Target

_NEIGHBOURS = 256
_FAR = 2**63 - 1


@kernel(_nrt=False)
def evaluate_points(
    caller: Caller,
    end: int,
    points: np.ndarray,
    log_densities: np.ndarray,
    log_likelihoods: np.ndarray,
    out: np.ndarray,
) -> None:
    """One step is one point."""
    for row in range(caller.counters[POSITION], end):
        log_densities[row] = evaluate(caller, points[row], out)
        log_likelihoods[row] = out[LOG_LIKELIHOOD]
        if not end_row(caller):
            return


def evaluate_rows(caller: Caller, end: int, target: Target, state: State, outputs: int) -> None:
    evaluate_points(
        caller, end, state["points"], state["log_densities"], state["log_likelihoods"], np.empty(outputs)
    )


def choose_starts(points: np.ndarray, log_densities: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` of the prior draws: half are the best in a wide neighbourhood; half are random.

    The first half finds small basins in few dimensions. In many, where it amounts to taking the highest
    draws, the random half finds the basins of narrow modes, whose slopes lie low.
    """
    if len(points) <= count:
        return points
    order = np.argsort(points[:, 0], kind="stable")
    ranks, dominated = np.empty((2, len(points)), np.int64)
    ranks[np.argsort(-log_densities, kind="stable")] = np.arange(len(points))
    scratch = np.empty((2, min(_NEIGHBOURS, len(points))))
    count_dominated(np.ascontiguousarray(points[order, :32].T), ranks[order], dominated, scratch)
    priority = np.zeros(len(points))
    priority[order[np.lexsort((ranks[order], -dominated))[: count // 2]]] = -1
    return points[np.argsort(priority, kind="stable")[:count]]


@kernel(_nrt=False)
def count_dominated(
    columns: np.ndarray, ranks: np.ndarray, dominated: np.ndarray, scratch: np.ndarray
) -> None:
    """For each point, count those that are nearer than the nearest higher one.

    The points are sorted by their first coordinate, and only neighbours in that order are looked at.
    """
    distances, offsets = scratch[0], scratch[1]
    bits = distances.view(np.int64)  # in the same order, and a minimum of integers vectorises
    for point in range(len(dominated)):
        first = min(max(point - len(bits) // 2, 0), len(dominated) - len(bits))
        assign(distances, 0.0)
        for axis in range(len(columns)):
            add_product(offsets, columns[axis][first:], -1.0, columns[axis, point])
            add_product(distances, distances, offsets, offsets)
        nearest, total, neighbours = _FAR, 0, ranks[first:]
        for other in range(len(bits)):
            nearest = min(nearest, bits[other] | (_FAR * (neighbours[other] >= ranks[point])))
        for other in range(len(bits)):
            total += bits[other] < nearest
        dominated[point] = total
