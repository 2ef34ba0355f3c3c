"""What the MCMC kernels share: a chain's arrays, counting moves, storing a draw, adapting the step size."""

import math
from typing import NamedTuple

import numpy as np

from batlab.compiler.runtime.call import call_native
from batlab.jit import helper
from batlab.kernels.density import GRADIENT, LOG_LIKELIHOOD, LOG_P, Caller, evaluate
from batlab.kernels.philox import seek
from batlab.kernels.tasks import CLOCK, FAILED, FAILED_POINT, HALT, MOVES, NANS, NANS_BEFORE, POSITION
from batlab.kernels.vectors import assign

# state["tuner"]: the step size and what adapts it. A GAIN of zero freezes it.
STEP, LARGEST_STEP, AIM, GAIN, REVERSALS, LAST_ERROR = range(6)


class Walker(NamedTuple):
    """A chain's own arrays. `density` starts as NaN, for "not yet evaluated"."""

    stream: np.ndarray
    z: np.ndarray
    density: np.ndarray
    tuner: np.ndarray
    tally: np.ndarray  # the statistics of the step under way


class Output(NamedTuple):
    """Where draws go. In burn-in `address` is 0, and `values` takes z and the density as they are."""

    address: int
    context: int
    work: np.ndarray
    row: np.ndarray
    values: np.ndarray
    log_density: np.ndarray
    statistics: np.ndarray


def new_tuner(step: float, largest: float, aim: float, gain: float, reversals: float) -> np.ndarray:
    return np.array([step, largest, aim, gain, reversals, 0.0])


@helper(_nrt=False, forceinline=True)
def begin_move(caller: Caller, walker: Walker) -> None:
    counters = caller.counters
    seek(walker.stream, counters[CLOCK])
    counters[NANS_BEFORE] = counters[NANS]
    if counters[MOVES] == 0:
        assign(walker.tally, 0.0)


@helper(_nrt=False, forceinline=True)
def end_move(caller: Caller) -> bool:
    """Count the move, or, if it was cut short and will be made again, forget its NaNs and return False."""
    counters = caller.counters
    if counters[HALT] != 0:
        counters[NANS] = counters[NANS_BEFORE]
        return False
    counters[MOVES] += 1
    counters[CLOCK] += 1
    return True


@helper(_nrt=False)
def evaluate_start(caller: Caller, z: np.ndarray, density: np.ndarray) -> bool:
    """Fill in the density of a chain that was just put at `z`; False if that was cut short."""
    if math.isnan(density[LOG_P]):
        log_p = evaluate(caller, z, density)
        density[LOG_P] = math.nan if caller.counters[HALT] != 0 else log_p
        for i in range(GRADIENT, len(density)):
            if not abs(density[i]) < math.inf:  # on a cusp; any force gives a valid move
                density[i] = 0.0
    return caller.counters[HALT] == 0


@helper(_nrt=False, forceinline=True)
def store(caller: Caller, walker: Walker, output: Output, row: int, moved: bool) -> bool:
    """Write the chain's point to a row of the output and finish the step; False on a failure."""
    values, z = output.values[row], walker.z
    if output.address == 0:
        assign(values[: len(z)], z)
        assign(values[len(z) :], walker.density)
    else:
        if (moved or row == 0) and call_native(
            output.address, output.context, z, output.row, output.work
        ) != 0:
            caller.counters[HALT] = FAILED
            assign(caller.bad_points[FAILED_POINT], z)
            return False
        assign(values, output.row[1:])
        output.log_density[row] = output.row[0] + walker.density[LOG_LIKELIHOOD]
    assign(output.statistics[row], walker.tally)
    caller.counters[MOVES] = 0
    caller.counters[POSITION] += 1
    return True


@helper(_nrt=False, forceinline=True)
def adapt_step_size(tuner: np.ndarray, acceptance: float) -> None:
    """Move the step size towards the acceptance aimed at.

    The gain falls only when the error changes sign (Kesten's rule), so a step that is wrong by orders of
    magnitude is mended as fast as one that is nearly right is refined.
    """
    if tuner[GAIN] > 0:
        error = acceptance - tuner[AIM]
        tuner[REVERSALS] += error * tuner[LAST_ERROR] < 0
        tuner[LAST_ERROR] = error
        change = tuner[GAIN] * error / tuner[REVERSALS]
        step = tuner[STEP] * math.exp(change if change > -1 else -1.0)
        if 1e-100 < step < tuner[LARGEST_STEP]:
            tuner[STEP] = step
