"""What a Run drives: a piece of sampling that can be halted and taken up again."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple

from batlab.execution.options import Options
from batlab.samplers.chain import stop_flag
from batlab.workers.notices import Notice

if TYPE_CHECKING:
    from batlab.model.layout import Layout
    from batlab.results import Samples

_MOST_NOTICES = 20  # a likelihood may put its arguments in its warnings, making each one new


class Control:
    """What a Run shares with the threads that work for it."""

    def __init__(self) -> None:
        self.flag = stop_flag()
        self.blas_threads = 1
        self.pausing = False  # the halt is one that work must be able to continue from
        self.notices: dict[Notice, None] = {}

    @property
    def halted(self) -> bool:
        return bool(self.flag[0])

    def halt(self) -> None:
        self.flag[0] = 1

    def release(self) -> None:
        self.flag[0] = 0

    def collect(self, notice: Notice) -> None:
        if len(self.notices) < _MOST_NOTICES:
            self.notices[notice] = None

    def warn(self, text: str) -> None:
        """Add a warning of our own, however many the likelihood has issued."""
        self.notices[Notice(text, RuntimeWarning, __file__, 0)] = None


class Stage(NamedTuple):
    """How far a job has come."""

    message: str
    draws: int  # finished in every chain
    total: int | None
    tuning: bool = False


class Job(ABC):
    """One thread at a time calls these methods; any thread may call `stage` and `samples` meanwhile."""

    extendable = False

    def __init__(self, source: Any, layout: "Layout", algorithm: Any, options: Options) -> None:
        self.source, self.layout, self.algorithm, self.options = source, layout, algorithm, options
        self.finished = False

    @abstractmethod
    def work(self, control: Control) -> None:
        """Sample until `finished`, or until the control halts."""

    @abstractmethod
    def stage(self) -> Stage:
        """Where the work stands; O(1)."""

    @abstractmethod
    def samples(self, *doubts: str) -> "Samples":
        """The finished draws, partial unless `finished`, with these doubts added to their own."""

    def wrap_up(self, control: Control, *, failed: bool = False) -> None:  # noqa: B027
        """Check and save what there is, since the work will not go on by itself."""

    def seconds_left(self) -> float:
        """An estimate of the time to the present total; infinite if there is none."""
        return math.inf

    def caution(self) -> str | None:
        """What to warn of even if the verdict has no doubt."""
        return None

    def check_extension(self, draws: int) -> None:
        """Raise if `extend` could not add this many draws."""
        if not self.extendable:
            raise ValueError(f"A {type(self.algorithm).__name__} run cannot be extended. Start a larger one.")

    def extend(self, draws: int, *, from_finished: bool) -> None:
        """Aim for `draws` more per chain than planned, or than are finished."""
        raise NotImplementedError


def nan_text(count: int, point: str | None) -> str | None:
    """What to tell the user about NaN likelihoods, if there were any."""
    if not count:
        return None
    where = f"at {count:,} points, such as {point}" if count > 1 else f"at 1 point, {point}"
    return (
        f"The log-likelihood was NaN {where}, which counted as zero density. If that is meant, return -inf "
        "there; if not, these draws miss part of the posterior."
    )
