"""The interface of a job."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from batlab.execution.control import Control
from batlab.model.layout import Layout
from batlab.results import Samples
from batlab.results.findings.finding import Finding
from batlab.samplers.options import Options


class JobStatus(NamedTuple):
    """How far a job has come."""

    message: str
    draws: int  # finished in every chain
    total: int | None
    tuning: bool = False


class Job(ABC):
    """One thread at a time calls these methods; any thread may call `status` and `samples` meanwhile."""

    extendable = False
    has_quick_calls = False  # so one that takes seconds may be broken off

    def __init__(self, source: Any, layout: Layout, algorithm: Any, options: Options) -> None:
        self.source, self.layout, self.algorithm, self.options = source, layout, algorithm, options
        self.finished = False

    @abstractmethod
    def work(self, control: Control) -> None:
        """Sample until `finished`, or until the control halts."""

    @abstractmethod
    def status(self) -> JobStatus:
        """Where the work stands; O(1)."""

    @abstractmethod
    def samples(self, *findings: Finding) -> Samples:
        """The finished draws, partial unless `finished`, with these findings added to their own."""

    def enough_draws(self, note: Finding) -> Samples | None:
        """The draws of an unfinished job as a whole result with this note, if they pass every check."""
        return None

    def wrap_up(self, control: Control, *, failed: bool = False) -> None:  # noqa: B027
        """Check and save what there is, since the work will not go on by itself."""

    def seconds_left(self) -> float:
        """An estimate of the time to the present total; infinite if there is none."""
        return math.inf

    def check_extension(self, draws: int) -> None:
        """Raise if `extend` could not add this many draws."""
        if not self.extendable:
            raise ValueError(f"A {type(self.algorithm).__name__} run cannot be extended. Start a larger one.")

    def extend(self, draws: int, *, from_finished: bool) -> None:
        """Aim for `draws` more per chain than planned, or than are finished."""
        raise NotImplementedError
