"""Threads that share out tasks in chunks, so that tasks of uneven cost keep every thread busy."""

import math
import threading
from collections.abc import Callable
from queue import SimpleQueue
from time import perf_counter
from typing import Self

from batlab.execution.control import Control
from batlab.workers.blas import limited_blas
from batlab.workers.notices import collecting

_SHORTEST_CHUNK = 0.001  # long beside the Python that starts a chunk
_WORTH_A_THREAD = 0.0004  # waking a helper and trading the GIL with it cost about half of this

# Called with (index, most steps, seconds to aim for); returns how many steps that task took.
Work = Callable[[int, int, float], int]


class _Round:
    """Bringing every task to the same position."""

    def __init__(self, positions: list[int], goal: int, work: Work, until: float) -> None:
        self.positions, self.goal, self.work, self.until = positions, goal, work, until
        self.idle = [index for index, position in enumerate(positions) if position < goal]
        self.left = sum(goal - positions[index] for index in self.idle)
        self.lanes = 1
        self.error: BaseException | None = None


class Scheduler:
    """The calling thread and up to ``lanes - 1`` helpers, which start when first needed.

    Parameters
    ----------
    lanes
        How many chunks may run at once.
    control
        Halts the work, and collects the helpers' warnings.
    chunk_seconds
        How long a chunk should last.
    self_timed
        Whether the work watches the time itself, so that it can be offered all remaining steps.
    """

    def __init__(
        self, lanes: int, control: Control, chunk_seconds: float, *, self_timed: bool = False
    ) -> None:
        self._lanes, self._control = lanes, control
        self._chunk_seconds, self._self_timed = chunk_seconds, self_timed
        self._lock = threading.Lock()
        self._helpers: list[threading.Thread] = []
        self._orders: SimpleQueue[_Round | None] = SimpleQueue()
        self._returns: SimpleQueue[None] = SimpleQueue()
        self._step_seconds: dict[int, float] = {}  # by task, from its latest chunk
        self._typical_seconds = math.inf

    def advance(self, positions: list[int], goal: int, work: Work, until: float = math.inf) -> bool:
        """Call `work` until every position is `goal`; False if a halt or the time `until` came first."""
        round_ = _Round(positions, goal, work, until)
        self._serve(round_, leading=True)
        for _ in range(round_.lanes - 1):
            self._returns.get()
        if round_.error is not None:
            raise round_.error
        return round_.left == 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for _ in self._helpers:
            self._orders.put(None)
        for helper in self._helpers:
            helper.join()

    def _help(self) -> None:
        self._control.threads.add(threading.get_ident())
        with collecting(self._control.collect), limited_blas(self._control.blas_threads):
            while (round_ := self._orders.get()) is not None:
                self._serve(round_)
                del round_  # it holds on to the draws
                self._returns.put(None)
        self._control.threads.discard(threading.get_ident())

    def _recruit(self, round_: _Round) -> None:
        if round_.lanes > 1 or round_.left * self._typical_seconds < _WORTH_A_THREAD:
            return
        for _ in range(min(self._lanes, len(round_.idle)) - 1):
            if len(self._helpers) < round_.lanes:
                helper = threading.Thread(target=self._help, name="batlab-chains", daemon=True)
                helper.start()
                self._helpers.append(helper)
            round_.lanes += 1
            self._orders.put(round_)

    def _serve(self, round_: _Round, *, leading: bool = False) -> None:
        try:
            while True:
                if leading:  # before every chunk, as a round may prove far slower than the last
                    self._recruit(round_)
                if (chunk := self._take(round_)) is None:
                    return
                began = perf_counter()
                steps = round_.work(*chunk)
                self._give_back(round_, chunk[0], steps, perf_counter() - began)
        except BaseException as error:
            round_.error = round_.error or error
            self._control.halt()

    def _take(self, round_: _Round) -> tuple[int, int, float] | None:
        with self._lock:
            if not round_.idle or self._control.halted or round_.until <= 0:
                return None
            # The chain furthest behind, since draws count as finished only once all chains have them.
            index = min(round_.idle, key=round_.positions.__getitem__)
            round_.idle.remove(index)
            seconds = min(self._chunk_seconds, round_.until - perf_counter())
            if round_.lanes > 1 and round_.idle:  # shorter towards the end, so that the lanes end together
                seconds = min(seconds, round_.left * self._typical_seconds / (2 * round_.lanes))
            seconds = max(seconds, _SHORTEST_CHUNK)
            steps = 1 + int(seconds / self._step_seconds.get(index, self._typical_seconds))
            left = round_.goal - round_.positions[index]
            return index, left if self._self_timed or left < 1.25 * steps else steps, seconds

    def _give_back(self, round_: _Round, index: int, steps: int, seconds: float) -> None:
        with self._lock:
            if steps:
                self._typical_seconds = self._step_seconds[index] = max(seconds, 1e-6) / steps
            round_.positions[index] += steps
            round_.left -= steps
            if round_.positions[index] < round_.goal:
                round_.idle.append(index)
            if perf_counter() >= round_.until:
                round_.until = 0.0
