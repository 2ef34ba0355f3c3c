"""What one trace remembers while the user's code runs, and how it gives up."""

import contextlib
import linecache
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from types import FrameType
from typing import Any, NamedTuple, Protocol

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node
from batlab.usercode.ownership import is_users

from .storage import Storage

MAX_PATHS = 256
MAX_OPERATIONS = 30_000
MAX_SECONDS = 4.0  # of this thread's CPU time, so that a busy machine does not change the backend
MAX_SUSPECTS = 64  # for each line, since a loop may pass it thousands of times
BRIEF_OPERATIONS = 1_000  # with more, loops are compiled and not unrolled
COPY_MARK = "__batlab_copy__"  # a key in the globals of every copied function


class Untraceable(BaseException):
    """The function cannot become a graph. Not an Exception, so that user code does not catch it.

    Attributes
    ----------
    reason : str
        What stood in the way.
    location : str
        ``"file:line: source text"`` of the user's line, or empty if there is none.
    """

    def __init__(self, reason: str, location: str = "") -> None:
        super().__init__(reason, location)
        self.reason, self.location = reason, location

    def __str__(self) -> str:
        return f"{self.reason} ({self.location})" if self.location else self.reason


class OverLimit(Untraceable):
    """There are too many operations or paths, as there are in a long loop that is unrolled."""


class NeedsPlainCall(BaseException):
    """This path prints or warns, which only the plain call can do."""


class Path:
    """One run through the user's code: the forks it took, and where Python would have raised."""

    def __init__(self, planned: tuple[bool, ...], forks_left: int) -> None:
        self.planned, self.forks_left = planned, forks_left
        self.forks: dict[Any, tuple[Node, bool]] = {}
        self.guards: dict[Any, Node] = {}
        # By the id of an array that owns memory: the array, its contents, whether it is the user's.
        self.written: dict[int, tuple[Any, Storage, bool]] = {}
        self.last_fork = ""
        self.checks: list[Callable[[], None]] = []  # at its end, each refuses if an assumption has failed


class Suspect(NamedTuple):
    """A step that is a slip if `values` are NaN, or not whole, where `used` is true."""

    kind: str  # "skipped_nan" or "cut_to_integer"
    line: str
    values: Node
    used: Node


class StandIns(Protocol):
    """What symbolic values and proxies ask of the copier, which itself is built on them."""

    def copy(self, value: Any) -> Any:
        """What the user's code sees in place of an object from outside it."""

    def attribute(self, owner: Any, name: str) -> Any:
        """The same for an attribute of a module or of a library's object."""

    def wrap(self, result: Any, borrowed: bool) -> Any:
        """The same for a library's result."""

    def each(self, function: Callable[..., Any], arrays: Sequence[Any]) -> list[Any]:
        """A function's result for each row of these vectors, which it gets as Python's numbers."""

    def follow(self, function: Any, args: tuple, kwargs: dict) -> Any:
        """Apply a library function that has no rule, by tracing its Python source."""


class Session:
    """The state of one attempt to trace. A `brief` one gives up early."""

    def __init__(self, brief: bool = False) -> None:
        self.brief = brief
        self.loop: Any = None  # the `loops.steps.Steps` of the innermost loop that is being compiled
        self.has_loops = False  # so that even values from the data alone may be symbolic
        self.path = Path((), 0)
        self.stand_ins: StandIns | None = None
        self.constants: dict[int, tuple[Any, Node]] = {}
        self.following: list[str] = []  # library functions whose source is being traced
        self.suspects: dict[tuple[str, str], dict[bytes, Suspect]] = {}  # by kind and line
        self.nan_masks: set[bytes] = set()  # the nodes in which the user's code chooses NaN on purpose
        self.refusal: Untraceable | None = None
        self.deadline = time.thread_time() + MAX_SECONDS
        self._operations: set[bytes] = set()
        self._ticks = 0
        self.code_size = 0  # in operations on scalars; one on arrays takes several times as long to compile
        self.callbacks: set[Any] = set()  # the forms of solvers' functions that are known to keep no state

    def count(self, node: Node) -> Node:
        """Give up if this operation is one too many."""
        if node.key not in self._operations:
            self._operations.add(node.key)
            self.code_size += 1 if node.size == 1 else 5
        if len(self._operations) > MAX_OPERATIONS or (self.brief and self.code_size > BRIEF_OPERATIONS):
            reason = (
                f"the graph has more than {MAX_OPERATIONS:,} operations, as each pass of a loop adds its own"
            )
            raise refuse(reason, OverLimit)
        self.tick()
        return node

    @contextlib.contextmanager
    def uncounted(self) -> Iterator[None]:
        """For operations whose code is shared, however often they are traced."""
        counted, code_size, self._operations = self._operations, self.code_size, set()
        try:
            yield
        finally:
            self._operations, self.code_size = counted, code_size

    def tick(self) -> None:
        """Give up if the time has run out. Cheap enough to call for every operation."""
        self._ticks += 1
        is_late = self._ticks % 64 == 0 and time.thread_time() > self.deadline
        if is_late or (self.brief and self._ticks > 10 * BRIEF_OPERATIONS):
            raise refuse(f"tracing takes more than {MAX_SECONDS:g} seconds", OverLimit)


ACTIVE: ContextVar[Session | None] = ContextVar("batlab_trace", default=None)


def current() -> Session:
    """The running trace. Outside one, symbolic arithmetic works but nothing can fork."""
    return ACTIVE.get() or Session()


def stand_ins() -> StandIns:
    """The running trace's copier."""
    if (copier := current().stand_ins) is None:
        raise refuse("a symbolic value is used after its trace has ended")
    return copier


def refuse(reason: str, kind: type[Untraceable] = Untraceable) -> Untraceable:
    """The error to raise. It is recorded too, since a bare ``except:`` would swallow it."""
    session = current()
    if session.following:
        reason = f"{session.following[0]} cannot be traced"
    error = kind(reason, user_line())
    session.refusal = session.refusal or error
    return error


def guard(condition: Node) -> None:
    """Record that the plain call raises wherever this scalar is true."""
    current().path.guards[condition.key] = condition


def suspect(kind: str, values: Node, used: Node) -> None:
    """Record a step of the user's that may be a slip, on the present path."""
    session, line = current(), user_line()
    known = session.suspects.setdefault((kind, line), {})
    if line and not session.following and len(known) < MAX_SUSPECTS:
        for condition, taken in session.path.forks.values():
            used = B.apply("logical_and", used, condition if taken else B.apply("logical_not", condition))
        known[values.key + used.key] = Suspect(kind, line, values, used)


def in_distribution() -> bool:
    """Whether the user's code has called a function of SciPy or a distribution, which is now running."""
    for frame, _ in traceback.walk_stack(sys._getframe()):
        module = frame.f_globals.get("__name__") or ""
        if "scipy" in module.split(".") or module.startswith("batlab.model."):
            return True
        if frame.f_globals.get(COPY_MARK):
            break
    return False


def used_as_text() -> None:
    """Note that a symbolic value is formatted. From a loop's data that may be a key, and not a message."""

    def check() -> None:
        raise refuse(f"a value that varies with a loop's step is turned into text ({line})")

    if current().has_loops:
        line = user_line()
        current().path.checks.append(check)


def decide(condition: Node) -> bool:
    """The branch that this path takes at a condition on the parameters."""
    session = current()
    path = session.path
    if condition.key in path.forks:
        return path.forks[condition.key][1]
    if session.loop and (always := session.loop.settled(condition)) is not None:
        return always
    depth = len(path.forks)
    if depth >= len(path.planned) + path.forks_left:
        reason = f"conditions on the parameters make more than {MAX_PATHS} paths through the function"
        raise refuse(reason, OverLimit)
    if depth == len(path.planned) - 1:
        path.last_fork = user_line()
    taken = path.planned[depth] if depth < len(path.planned) else False
    path.forks[condition.key] = (condition, taken)
    return taken


def user_line(error: BaseException | None = None) -> str:
    """The innermost line of the user's code, on the stack or in an error's traceback."""
    frames: Iterable[tuple[FrameType, int]]
    if error is None:
        frames = traceback.walk_stack(sys._getframe())
    else:
        frames = reversed(list(traceback.walk_tb(error.__traceback__)))
    lines = [(frame, line) for frame, line in frames if frame.f_globals.get(COPY_MARK)]
    if not lines:
        return ""
    frame, line = next((entry for entry in lines if is_users(entry[0].f_globals["__name__"])), lines[-1])
    return source_line(frame.f_code.co_filename, line)


def source_line(file: str, line: int) -> str:
    """The place and the text of a line of code, for messages."""
    text = linecache.getline(file, line).strip()
    return f"{_place(file, line)}: {text}" if text else _place(file, line)


def _place(file: str, line: int) -> str:
    """A notebook's cell is named as in its tracebacks: its temporary file means nothing to the user."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    name_of = getattr(getattr(shell, "compile", None), "format_code_name", None)
    cell = name_of(file) if name_of else None
    return f"{' '.join(cell)}, line {line}" if cell else f"{file}:{line}"
