"""Run a function once for each path through its conditions, and merge the results into one graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from batlab.compiler.ir.graph import Node, TooLarge

from .branches import Outcome, attempt, explore, merge
from .session import ACTIVE, MAX_PATHS, Path, Session, Suspect, Untraceable, user_line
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
            outcomes = explore(lambda path: _follow(run, session, path))
            outputs, unless = merge(outcomes)
    except TooLarge as error:
        raise Untraceable(str(error), user_line(error)) from None
    finally:
        ACTIVE.reset(token)
    suspects = [suspect for known in session.suspects.values() for suspect in known.values()]
    return Traced(outputs, unless, len(outcomes), suspects)


def _follow(run: Run, session: Session, path: Path) -> Outcome:
    """Follow one path. If that changes the user's objects, a second call must find nothing new."""
    copier = session.stand_ins = session.stand_ins if isinstance(session.stand_ins, Copier) else Copier()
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
