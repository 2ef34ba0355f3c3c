"""Run a function once for each path through its conditions, and merge the results into one graph."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from batlab.compiler.control.merging import merge_calls
from batlab.compiler.ir.graph import Node, TooLarge, walk
from batlab.compiler.ir.subgraph import is_placeholder

from .branches import Outcome, attempt, explore, merge
from .loops.hooks import LoopHooks, RewritingCopier
from .session import ACTIVE, MAX_PATHS, OverLimit, Path, Session, Suspect, Untraceable, user_line
from .stand_ins.copier import Copier, prepare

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


def trace(run: Run) -> Traced:
    """Turn Python code into a graph.

    Loops are unrolled if that gives a small graph. Otherwise they are compiled, or failing that
    unrolled up to the limits.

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
    brief = Session(brief=True)
    try:
        return _traced(run, brief, Copier)
    except Untraceable as error:
        first = error
    hooks = LoopHooks()
    try:
        traced = _with_loops(run, hooks)
        # A suspect inside a compiled loop cannot be examined, but its first passes were unrolled above.
        return replace(traced, suspects=[*traced.suspects, *_suspects(brief)]) if hooks.compiled else traced
    except Untraceable as error:
        second = error
    last = second if isinstance(first, OverLimit) else first
    if last is second and (hooks.compiled or hooks.changes or not isinstance(second, OverLimit)):
        try:
            return _traced(run, Session(), Copier)
        except Untraceable as error:
            last = second if isinstance(error, OverLimit) else error
    raise hooks.explained(last)


def _with_loops(run: Run, hooks: LoopHooks) -> Traced:
    """Trace with loops compiled, starting again each time that the plan for one changes."""
    deadline = Session().deadline
    while True:
        session, changes = Session(), hooks.changes
        session.deadline = deadline
        try:
            traced = _traced(run, session, lambda: RewritingCopier(hooks))
        except Untraceable:
            if hooks.changes == changes or time.thread_time() > deadline:
                raise
        else:
            if hooks.changes == changes:
                break
    nodes = walk([*traced.outputs, *filter(None, [traced.unless])]) if hooks.placeholders else []
    if any(node.key in hooks.placeholders for node in nodes):
        raise Untraceable("a value from inside a loop outlives its pass")
    return traced


def _traced(run: Run, session: Session, new_copier: Callable[[], Copier]) -> Traced:
    token = ACTIVE.set(session)
    try:
        with np.errstate(all="ignore"):
            outcomes = explore(lambda path: _follow(run, session, path, new_copier))
            outputs, unless = merge(outcomes)
            merged = merge_calls([*outputs, unless] if unless else outputs)
    except TooLarge as error:
        raise Untraceable(str(error), user_line(error)) from None
    finally:
        ACTIVE.reset(token)
    if session.callbacks and any(map(is_placeholder, walk(merged))):
        raise Untraceable("a value from inside a solver's function or a loop is used after it")
    return Traced(merged[: len(outputs)], unless and merged[-1], len(outcomes), _suspects(session))


def _suspects(session: Session) -> list[Suspect]:
    return [suspect for known in session.suspects.values() for suspect in known.values()]


def _follow(run: Run, session: Session, path: Path, new_copier: Callable[[], Copier]) -> Outcome:
    """Follow one path. If that changes the user's objects, a second call must find nothing new."""
    copier = session.stand_ins = session.stand_ins if isinstance(session.stand_ins, Copier) else new_copier()
    outcome = attempt(lambda: run(prepare), path)
    state = copier.watch.changes(path)
    if state:
        again = Path(tuple(choice for _, choice in path.forks.values()), MAX_PATHS)
        again.written = path.written
        repeated = attempt(lambda: run(prepare), again)
        later = copier.watch.changes(again)
        moved = [name for (_, name), value in (state | later).items() if state.get((_, name)) != value]
        if moved or repeated.result != outcome.result or list(again.forks) != list(path.forks):
            name = (moved or [name for _, name in state])[0]
            reason = f"the function keeps state from one call to the next, in {name}"
            raise Untraceable(reason, copier.first_function)
        session.stand_ins = None
    return outcome
