"""Run a function once for each path through its conditions, and merge the results into one graph."""

import dis
import functools
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node, TooLarge

from .session import (
    ACTIVE,
    COPY_MARK,
    MAX_PATHS,
    NeedsPlainCall,
    Path,
    Session,
    Suspect,
    Untraceable,
    user_line,
)
from .stand_ins.copier import Copier, prepare
from .values import as_node

MAX_RESULTS = 32  # compiled code computes every path's result, so many different ones would not pay

Run = Callable[[Callable[[Any], Any]], Sequence[Any]]


@dataclass(frozen=True)
class Traced:
    """A function as a graph.

    Attributes
    ----------
    outputs : list of Node
        The values it returns.
    unless : Node or None
        A scalar that is non-zero where the plain call has to answer, because it raises, warns or prints.
    paths : int
        The number of paths through its conditions.
    suspects : list of Suspect
        The steps that may be slips.
    """

    outputs: list[Node]
    unless: Node | None
    paths: int
    suspects: list[Suspect]


@dataclass
class _Outcome:
    path: Path
    outputs: list[Node] | None
    failure: Untraceable | None = None

    @property
    def result(self) -> tuple | None:
        return None if self.outputs is None else tuple(node.key for node in self.outputs)


def trace(run: Run) -> Traced:
    """Turn Python code into a graph.

    Parameters
    ----------
    run : callable
        ``run(prepare)`` returns a sequence of values computed from Symbolic inputs. It calls the user's
        functions as ``prepare(function)(...)``, and is itself called once for each path.

    Raises
    ------
    Untraceable
        If the code cannot be a graph, with the reason and the user's line.
    """
    session = Session()
    token = ACTIVE.set(session)
    try:
        with np.errstate(all="ignore"):
            outcomes = _explore(run, session)
            outputs, unless = _merge(outcomes, 0)
    except TooLarge as error:
        raise Untraceable(str(error), user_line(error)) from None
    finally:
        ACTIVE.reset(token)
    if outputs is None:
        raise next(outcome.failure for outcome in outcomes if outcome.failure)
    suspects = [suspect for known in session.suspects.values() for suspect in known.values()]
    return Traced(outputs, unless, len(outcomes), suspects)


def _explore(run: Run, session: Session) -> list[_Outcome]:
    # Breadth first: a branch for each data point then passes the limit on the second run.
    waiting: deque[tuple[bool, ...]] = deque([()])
    outcomes: list[_Outcome] = []
    results: set[tuple | None] = {None}
    while waiting:
        plan = waiting.popleft()
        outcome = _follow(run, session, Path(plan, MAX_PATHS - len(outcomes) - len(waiting) - 1))
        outcomes.append(outcome)
        taken = [choice for _, choice in outcome.path.forks.values()]
        waiting.extend((*taken[:depth], True) for depth in range(len(plan), len(taken)))
        results.add(outcome.result)
        if len(results) > MAX_RESULTS + 1:
            reason = f"conditions on the parameters lead to more than {MAX_RESULTS} different formulas"
            raise Untraceable(reason, outcome.path.last_fork)
    return outcomes


def _follow(run: Run, session: Session, path: Path) -> _Outcome:
    """Follow one path. If that changes the user's objects, a second call must find nothing new."""
    copier = session.stand_ins = session.stand_ins if isinstance(session.stand_ins, Copier) else Copier()
    outcome = _attempt(run, session, path)
    state = copier.watch.changes(path)
    if state:
        again = Path(tuple(choice for _, choice in path.forks.values()), MAX_PATHS)
        again.written = path.written
        repeated = _attempt(run, session, again)
        later = copier.watch.changes(again)
        moved = [name for (_, name), value in (state | later).items() if state.get((_, name)) != value]
        if moved or repeated.result != outcome.result or list(again.forks) != list(path.forks):
            name = (moved or [name for _, name in state])[0]
            reason = f"the function keeps state from one call to the next, in {name}"
            raise Untraceable(reason, copier.first_function)
        session.stand_ins = None
    return outcome


def _attempt(run: Run, session: Session, path: Path) -> _Outcome:
    session.path = path
    try:
        outcome = _Outcome(path, [as_node(value) for value in run(prepare)])
    except TooLarge:
        raise
    except NeedsPlainCall as error:
        outcome = _Outcome(path, None, Untraceable(str(error), user_line(error)))
    except Exception as error:
        failure = Untraceable(f"tracing it raises {type(error).__name__}: {error}", user_line(error))
        failure.__cause__ = error
        if _may_be_our_fault(error):  # the plain call would then answer everywhere, under the name "traced"
            raise session.refusal or failure from error
        outcome = _Outcome(path, None, failure)
    if session.refusal:
        raise session.refusal
    return outcome


def _may_be_our_fault(error: Exception) -> bool:
    """Whether an error came from somewhere other than a ``raise`` or ``assert`` of the user's."""
    last: Any = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    step = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]]
    is_raised = last.tb_frame.f_globals.get(COPY_MARK) and step == "RAISE_VARARGS"
    return not is_raised and not isinstance(error, ArithmeticError)


def _merge(outcomes: list[_Outcome], depth: int) -> tuple[list[Node] | None, Node | None]:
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
