"""What all kernels share: a state's counters, the guarded density call, storing a draw, tuning a step."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from batlab.compiler.call import call_native
from batlab.jit import helper
from batlab.samplers.chain import POSITION, Advance, State, stop_flag
from batlab.samplers.mcmc.philox import seek
from batlab.samplers.mcmc.vectors import assign

if TYPE_CHECKING:
    from batlab.compiler.native import Native

# state["counters"], after POSITION. A step is THIN moves, of which MOVES are done; CLOCK counts all moves.
TASK, THIN, MOVES, CLOCK, NANS, NANS_BEFORE, HALT = range(1, 8)
CHAIN, EVALUATE, CLIMB, SURVEY = range(4)  # the tasks
STOPPED, FAILED = 1, 2  # the reasons to halt
NAN_POINT, FAILED_POINT = 0, 1  # the rows of state["trouble"]
# state["dial"]: the step size and what adapts it. A GAIN of zero freezes it.
STEP, LARGEST_STEP, AIM, GAIN, REVERSALS, LAST_ERROR = range(6)
LOG_P, LOG_LIKELIHOOD, GRADIENT = 0, 1, 2  # what a density call returns

_NEVER = stop_flag()


class Probe(NamedTuple):
    """A compiled density with everything that calling it takes."""

    address: int
    context: int
    work: np.ndarray
    stop: np.ndarray
    counters: np.ndarray
    trouble: np.ndarray


class Walker(NamedTuple):
    """A chain's own arrays. `density` starts as NaN, for "not yet evaluated"."""

    stream: np.ndarray
    z: np.ndarray
    density: np.ndarray
    dial: np.ndarray
    tally: np.ndarray  # the statistics of the step under way


class Sink(NamedTuple):
    """Where draws go. In burn-in `address` is 0, and `values` takes z and the density as they are."""

    address: int
    context: int
    work: np.ndarray
    row: np.ndarray
    values: np.ndarray
    log_density: np.ndarray
    statistics: np.ndarray


def new_state(task: int, dimension: int, **arrays: np.ndarray) -> State:
    counters = np.zeros(HALT + 1, np.int64)
    counters[TASK] = task
    return {"counters": counters, "trouble": np.zeros((2, dimension)), **arrays}


def new_dial(step: float, largest: float, aim: float, gain: float, reversals: float) -> np.ndarray:
    return np.array([step, largest, aim, gain, reversals, 0.0])


def open_probe(native: "Native", state: State, stop: np.ndarray | None) -> Probe:
    state["counters"][HALT] = 0
    flag = _NEVER if stop is None else stop
    work = np.empty(native.work_size)
    return Probe(native.address, native.context, work, flag, state["counters"], state["trouble"])


def outcome(state: State, start: int) -> Advance:
    """What became of a chunk that began at position `start`."""
    counters = state["counters"]
    failed_at = state["trouble"][FAILED_POINT].copy() if counters[HALT] == FAILED else None
    return Advance(int(counters[POSITION]) - start, failed_at)


@helper(_nrt=False, forceinline=True)
def evaluate(probe: Probe, z: np.ndarray, out: np.ndarray) -> float:
    """The log-density, with NaN counted and returned as -inf.

    After a stop or a failure it returns -inf without calling, so only the loop over steps need ask `halted`.
    """
    counters = probe.counters
    if counters[HALT] == 0 and probe.stop[0] != 0:
        counters[HALT] = STOPPED
    if counters[HALT] != 0:
        return -math.inf
    status = call_native(probe.address, probe.context, z, out, probe.work)
    if status == 0 and out[LOG_P] < math.inf:
        return out[LOG_P]
    if status != 0 or out[LOG_P] == math.inf:
        counters[HALT] = FAILED
        assign(probe.trouble[FAILED_POINT], z)
    elif math.isnan(out[LOG_LIKELIHOOD]):
        if counters[NANS] == 0:
            assign(probe.trouble[NAN_POINT], z)
        counters[NANS] += 1
    return -math.inf


@helper(_nrt=False, forceinline=True)
def begin_move(probe: Probe, walker: Walker) -> None:
    counters = probe.counters
    seek(walker.stream, counters[CLOCK])
    counters[NANS_BEFORE] = counters[NANS]
    if counters[MOVES] == 0:
        assign(walker.tally, 0.0)


@helper(_nrt=False, forceinline=True)
def end_move(probe: Probe) -> bool:
    """Count the move, or, if it was cut short and will be made again, forget its NaNs and return False."""
    counters = probe.counters
    if counters[HALT] != 0:
        counters[NANS] = counters[NANS_BEFORE]
        return False
    counters[MOVES] += 1
    counters[CLOCK] += 1
    return True


@helper(_nrt=False)
def evaluate_start(probe: Probe, z: np.ndarray, density: np.ndarray) -> bool:
    """Fill in the density of a chain that was just put at `z`; False if that was cut short."""
    if math.isnan(density[LOG_P]):
        log_p = evaluate(probe, z, density)
        density[LOG_P] = math.nan if probe.counters[HALT] != 0 else log_p
        for i in range(GRADIENT, len(density)):
            if not abs(density[i]) < math.inf:  # on a cusp; any force gives a valid move
                density[i] = 0.0
    return probe.counters[HALT] == 0


@helper(_nrt=False, forceinline=True)
def store(probe: Probe, walker: Walker, sink: Sink, row: int, moved: bool) -> bool:
    """Write the chain's point to a row of the sink and finish the step; False on a failure."""
    values, z = sink.values[row], walker.z
    if sink.address == 0:
        assign(values[: len(z)], z)
        assign(values[len(z) :], walker.density)
    else:
        if (moved or row == 0) and call_native(sink.address, sink.context, z, sink.row, sink.work) != 0:
            probe.counters[HALT] = FAILED
            assign(probe.trouble[FAILED_POINT], z)
            return False
        assign(values, sink.row[1:])
        sink.log_density[row] = sink.row[0] + walker.density[LOG_LIKELIHOOD]
    assign(sink.statistics[row], walker.tally)
    probe.counters[MOVES] = 0
    probe.counters[POSITION] += 1
    return True


@helper(_nrt=False, forceinline=True)
def turn_dial(dial: np.ndarray, acceptance: float) -> None:
    """Move the step size towards the acceptance aimed at.

    The gain falls only when the error changes sign (Kesten's rule), so a step that is wrong by orders of
    magnitude is mended as fast as one that is nearly right is refined.
    """
    if dial[GAIN] > 0:
        error = acceptance - dial[AIM]
        dial[REVERSALS] += error * dial[LAST_ERROR] < 0
        dial[LAST_ERROR] = error
        change = dial[GAIN] * error / dial[REVERSALS]
        step = dial[STEP] * math.exp(change if change > -1 else -1.0)
        if 1e-100 < step < dial[LARGEST_STEP]:
            dial[STEP] = step
