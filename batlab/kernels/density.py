"""Calling a Target's density from a kernel: stops and failures halt the task, and NaNs are counted."""

import math
from typing import NamedTuple

import numpy as np

from batlab.compiler.runtime.call import call_native
from batlab.compiler.runtime.native import Native
from batlab.jit import helper
from batlab.kernels.tasks import (
    CALLS,
    CLOCK,
    FAILED,
    FAILED_POINT,
    HALT,
    NAN_POINT,
    NANS,
    POSITION,
    STOPPED,
    State,
)
from batlab.kernels.vectors import assign
from batlab.model.target import Target

LOG_P, LOG_LIKELIHOOD, GRADIENT = 0, 1, 2  # where a call leaves its results


class Caller(NamedTuple):
    """A compiled density, with everything that calling it for one task takes."""

    address: int
    context: int
    work: np.ndarray
    stop: np.ndarray
    counters: np.ndarray
    bad_points: np.ndarray
    forbidden: float  # a log-likelihood of this or less counts as zero density


def new_caller(native: Native, state: State, stop: np.ndarray, forbidden: float = -math.inf) -> Caller:
    state["counters"][HALT] = 0
    work = np.empty(native.work_size)
    return Caller(
        native.address, native.context, work, stop, state["counters"], state["bad_points"], forbidden
    )


def raise_failure(target: Target, state: State) -> None:
    """Raise the likelihood's error, if one halted the kernel."""
    if state["counters"][HALT] == FAILED:
        raise target.failure(state["bad_points"][FAILED_POINT].copy())


@helper(_nrt=False, forceinline=True)
def evaluate(caller: Caller, z: np.ndarray, out: np.ndarray) -> float:
    """The log-density, with NaN counted and returned as -inf.

    After a stop or a failure it returns -inf without calling, so only the loop over steps need ask `halted`.
    """
    counters = caller.counters
    if counters[HALT] == 0 and caller.stop[0] != 0:
        counters[HALT] = STOPPED
    if counters[HALT] != 0:
        return -math.inf
    counters[CALLS] += 1
    status = call_native(caller.address, caller.context, z, out, caller.work)
    if status == 0 and out[LOG_P] < math.inf:
        return -math.inf if out[LOG_LIKELIHOOD] <= caller.forbidden else out[LOG_P]
    if status != 0 or out[LOG_P] == math.inf:
        counters[HALT] = FAILED
        assign(caller.bad_points[FAILED_POINT], z)
    elif math.isnan(out[LOG_LIKELIHOOD]):
        if counters[NANS] == 0:
            assign(caller.bad_points[NAN_POINT], z)
        counters[NANS] += 1
    return -math.inf


@helper(_nrt=False, forceinline=True)
def end_row(caller: Caller) -> bool:
    """Count a row of a search's task as done; or, if it was cut short, forget its calls and return False."""
    counters = caller.counters
    if counters[HALT] != 0:
        counters[CALLS] = counters[CLOCK]
        return False
    counters[CLOCK] = counters[CALLS]
    counters[POSITION] += 1
    return True
