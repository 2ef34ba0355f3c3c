"""Run code once for each path through its conditions, and merge the results."""

import dis
import functools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node, TooLarge

from .session import COPY_MARK, MAX_PATHS, NeedsPlainCall, OverLimit, Path, Untraceable, current, user_line
from .values import as_node

MAX_RESULTS = 32  # compiled code computes every path's result, so many different ones would not pay


@dataclass
class Outcome:
    """What one path gives, or why only the plain call can follow it."""

    path: Path
    outputs: Any  # a list of nodes by the time that paths are merged; None after a failure
    failure: Untraceable | None = None

    @property
    def result(self) -> tuple | None:
        return None if self.outputs is None else tuple(node.key for node in self.outputs)


def explore(follow: Callable[[Path], Outcome], most_paths: int = MAX_PATHS) -> list[Outcome]:
    """The outcome of every path."""
    # Breadth first: a branch for each data point then passes the limit on the second run.
    waiting: deque[tuple[bool, ...]] = deque([()])
    outcomes: list[Outcome] = []
    results: set[tuple | None] = {None}
    while waiting:
        plan = waiting.popleft()
        outcome = follow(Path(plan, most_paths - len(outcomes) - len(waiting) - 1))
        outcomes.append(outcome)
        taken = [choice for _, choice in outcome.path.forks.values()]
        waiting.extend((*taken[:depth], True) for depth in range(len(plan), len(taken)))
        results.add(outcome.result)
        if len(results) > MAX_RESULTS + 1:
            reason = f"conditions on the parameters lead to more than {MAX_RESULTS} different formulas"
            raise OverLimit(reason, outcome.path.last_fork)
    return outcomes


def attempt(run: Callable[[], Sequence[Any]], path: Path) -> Outcome:
    """Call `run` on this path, which stays the session's."""
    session = current()
    session.path = path
    try:
        outcome = Outcome(path, [as_node(value) for value in run()])
        for check in path.checks:
            check()
    except TooLarge:
        raise
    except NeedsPlainCall as error:
        outcome = Outcome(path, None, Untraceable(str(error), user_line(error)))
    except Exception as error:
        failure = Untraceable(f"tracing it raises {type(error).__name__}: {error}", user_line(error))
        failure.__cause__ = error
        if may_be_our_fault(error):  # the plain call would then answer everywhere, under the name "traced"
            session.refusal = session.refusal or failure
            raise session.refusal from error
        outcome = Outcome(path, None, failure)
    if session.refusal:
        raise session.refusal
    return outcome


def may_be_our_fault(error: Exception) -> bool:
    """Whether an error came from somewhere other than a ``raise`` or ``assert`` of the user's."""
    last: Any = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    step = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]]
    is_raised = last.tb_frame.f_globals.get(COPY_MARK) and step == "RAISE_VARARGS"
    return not is_raised and not isinstance(error, ArithmeticError)


def merge(outcomes: list[Outcome]) -> tuple[list[Node], Node | None]:
    """The outputs of all paths as one, and a scalar that is non-zero where the plain call has to answer."""
    outputs, unless = _merge(outcomes, 0)
    if outputs is None:
        raise next(outcome.failure for outcome in outcomes if outcome.failure)
    return outputs, unless


def _merge(outcomes: list[Outcome], depth: int) -> tuple[list[Node] | None, Node | None]:
    """The outputs and the ``unless`` of paths that agree on their first ``depth`` forks."""
    first = outcomes[0]
    if len(outcomes) == 1:
        if first.outputs is None:
            return None, B.constant(1.0)
        guards = list(first.path.guards.values())
        either = functools.partial(B.apply, "logical_or")
        return first.outputs, functools.reduce(either, guards) if guards else None
    forks = [list(outcome.path.forks.values())[depth : depth + 1] for outcome in outcomes]
    if not all(forks) or len({fork[0][0].key for fork in forks}) != 1:
        raise Untraceable("the function does not take the same steps on every call")
    condition = forks[0][0][0]
    yes, yes_unless = _merge([outcome for outcome, fork in zip(outcomes, forks) if fork[0][1]], depth + 1)
    no, no_unless = _merge([outcome for outcome, fork in zip(outcomes, forks) if not fork[0][1]], depth + 1)

    def choose(a: Node, b: Node) -> Node:
        if a.shape != b.shape:
            raise Untraceable("the shape of the result depends on the parameters", first.path.last_fork)
        return a if a.key == b.key else B.apply("where", condition, a, b)

    unless = None
    if yes_unless is not None or no_unless is not None:
        yes_unless, no_unless = (B.constant(0.0) if u is None else u for u in (yes_unless, no_unless))
        unless = choose(yes_unless, no_unless)
    if yes is None or no is None:
        return no if yes is None else yes, unless
    return [choose(a, b) for a, b in zip(yes, no, strict=True)], unless


def trace_inside(run: Callable[[], Sequence[Any]]) -> tuple[list[Node], Node | None]:
    """As `merge`, for code that becomes a sub-graph, such as a solver's callback on placeholders.

    Its forks and guards stay inside. `run` is called once for each path, so it must make its own symbolic
    arguments. The caller sees to it that the code changes nothing outside itself.
    """
    session = current()
    outer = session.path

    def follow(path: Path) -> Outcome:
        path.written = outer.written
        return attempt(run, path)

    try:
        return merge(explore(follow))
    finally:
        session.path = outer
