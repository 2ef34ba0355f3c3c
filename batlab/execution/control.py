"""What a Run shares with the threads that work for it."""

from batlab.kernels.tasks import stop_flag
from batlab.workers.notices import Notice

_MOST_NOTICES = 20  # a likelihood may put its arguments in its warnings, making each one new


class Control:
    """The flag that halts the work, and the warnings that it has issued."""

    def __init__(self) -> None:
        self.flag = stop_flag()
        self.blas_threads = 1
        self.pausing = False  # the halt is one that work must be able to continue from
        self.threads: set[int] = set()  # those that work for the run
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
