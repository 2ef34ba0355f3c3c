"""What rewritten code calls at each loop. It compiles the loop, or runs it pass by pass as Python would."""

import itertools
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

from batlab.usercode.rewriting import HOOKS, Ending, rewritten

from ..branches import may_be_our_fault
from ..session import OverLimit, Untraceable, current, refuse, source_line
from ..stand_ins.builtin import BUILTINS
from ..stand_ins.copier import Copier
from ..stand_ins.proxy import Proxy, wrap
from ..stand_ins.purity import Treatment, treatment
from ..values import Symbolic
from . import items
from .items import ENDLESS, Indexable, IndexableTable, Items, Label, items_of
from .lists import ListStandIn
from .rolling import Loop, roll

_MOST_UNROLLED_PASSES = 16
_MOST_UNROLLED_OPERATIONS = 600
_MOST_PEELED = 2

_rewritten = lru_cache(maxsize=1024)(lambda code, file: rewritten(code))


@dataclass
class Plan:
    """What is known of one loop in the source."""

    is_costly: bool = False  # unrolled, however short it is: it forks, or holds a loop or many operations
    peeled: int = 0  # passes that run in Python first, since the first often changes types and shapes
    failure: Untraceable | None = None  # why it stays unrolled
    within: tuple[CodeType, ...] = ()  # the loops that were being compiled around it when it failed


class LoopHooks:
    """Holds the plans. A change of plan spoils the trace, which must start again.

    Attributes
    ----------
    changes : int
        How often a plan has changed.
    compiled : int
        How many loops have been compiled.
    placeholders : set of bytes
        The keys of those loops' placeholders, none of which may be left in the graph.
    """

    iterable = staticmethod(items.called)

    def __init__(self) -> None:
        self.plans: dict[CodeType, Plan] = {}
        self.changes = self.compiled = 0
        self.placeholders: set[bytes] = set()
        self._open: list[CodeType] = []

    def explained(self, error: Untraceable) -> Untraceable:
        """The error, with why a loop was unrolled if that may be its cause."""
        failure = next(filter(None, [plan.failure for plan in self.plans.values()]), None)
        if not isinstance(error, OverLimit) or failure is None or isinstance(failure, OverLimit):
            return error
        return OverLimit(
            f"{error.reason}; a loop cannot be compiled, because {failure.reason}", failure.location
        )

    def indexable(self, value: Any) -> Any:
        if self._open and type(value) is Proxy and type(value._target).__module__.startswith("pandas"):
            return IndexableTable(value)
        return Indexable(value) if type(value) in (list, tuple, dict) and self._open else value

    def identified(self, value: Any) -> Any:
        """The value, which `is` or `match` is about to examine."""
        if current().has_loops and type(value) in (Symbolic, Label, ListStandIn):
            raise refuse("it asks which object a value is, and that may vary from step to step")
        return value

    def caught(self) -> None:
        """The user's `except` must not take an error that only the placeholders have caused."""
        error: Any = sys.exception()
        if (self._open or isinstance(error, NameError)) and may_be_our_fault(error):
            raise refuse(f"it catches {type(error).__name__}: {error}")

    def run_for(self, body: FunctionType, iterable: Any, has_else: bool) -> Ending:
        return self._for(body.__code__, body, iterable, has_else)

    def run_while(self, body: FunctionType, test: FunctionType, has_else: bool) -> Ending:
        def run(index: Symbolic) -> Ending:
            return Ending(body(None) or (Ending.NEXT if test() else Ending.FINISHED))

        def native() -> Iterator[Any]:
            while test():
                yield None

        return self._run(
            body.__code__, body, native(), ENDLESS, lambda done: Loop(run, [body, test], None, test, has_else)
        )

    def run_comprehension(self, function: FunctionType, iterable: Any, consumer: Any = None) -> Any:
        """`function(iterable)`, a list or a generator. If it goes to ``sum``, its total may stand for it."""
        code, found, results = function.__code__, items_of(iterable), list[Any]()
        plan, total = self.plans.setdefault(code, Plan()), 0
        if found and not plan.peeled and self._starts_at(plan, found.length) == 0:

            def collect(item: Any) -> None:
                results.extend(function((item,)))

            def add(item: Any) -> None:
                nonlocal total
                total = sum(function((item,)), total)

            is_summed = consumer is BUILTINS["sum"] and isinstance(found.length, Symbolic)
            if self._roll(code, _rest(add if is_summed else collect, found, 0, False)) is not None:
                return [total] if is_summed else results
        if found is None or plan.is_costly or plan.peeled:
            return function(iterable)
        return function(self._watched(plan, iterable, found.length))

    def _for(self, code: CodeType, body: Callable[[Any], Any], iterable: Any, has_else: bool) -> Ending:
        if (found := items_of(iterable)) is None:
            return next(filter(None, map(body, iterable)), Ending.FINISHED)
        lists = [x for x in found.sources if isinstance(x, list | dict)]
        lengths = list(map(len, lists))

        def rest(done: int) -> Loop:
            if list(map(len, lists)) != lengths:
                raise refuse("it changes the length of what it runs over")
            return _rest(body, found, done, has_else)

        return self._run(code, body, iterable, found.length, rest)

    def _starts_at(self, plan: Plan, length: Any) -> int | None:
        """The pass from which on a loop of this length is compiled."""
        if plan.failure:
            return None
        if isinstance(length, Symbolic):
            return 0
        if length == ENDLESS and not plan.is_costly:
            return _MOST_UNROLLED_PASSES + plan.peeled
        return (
            plan.peeled if length - plan.peeled > (1 if plan.is_costly else _MOST_UNROLLED_PASSES) else None
        )

    def _run(
        self, code: CodeType, body: Any, iterable: Any, length: Any, rest: Callable[[int], Loop]
    ) -> Ending:
        plan = self.plans.setdefault(code, Plan())
        start = self._starts_at(plan, length)
        passes = self._watched(plan, iterable, length)
        for done in itertools.count():
            if done == start and (ending := self._roll(code, rest(done))) is not None:
                return ending
            if (item := next(passes, passes)) is passes:
                break
            forks = len(current().path.forks)
            if ending := body(item):
                self._watch(plan, length, len(current().path.forks) > forks)
                return ending
        return Ending.FINISHED

    def _watched(self, plan: Plan, iterable: Iterable[Any], length: Any) -> Iterator[Any]:
        """The items, with an eye on what the passes cost."""
        session = current()
        path, operations, compiled = session.path, session.code_size, self.compiled
        forks = len(path.forks)
        for item in iterable:
            is_heavy = self.compiled > compiled or session.code_size - operations > _MOST_UNROLLED_OPERATIONS
            self._watch(plan, length, is_heavy or len(path.forks) > forks)
            yield item
        self._watch(plan, length, len(path.forks) > forks)

    def _watch(self, plan: Plan, length: Any, is_costly: bool) -> None:
        if is_costly and not (plan.is_costly or plan.failure) and length > 2:
            plan.is_costly = True
            self.changes += 1
            raise refuse("a loop is to be compiled")

    def _roll(self, code: CodeType, loop: Loop) -> Ending | None:
        changes = self.changes
        self._open.append(code)
        had_loops, current().has_loops = current().has_loops, True
        try:
            ending = roll(loop, self.placeholders)
        except Untraceable as error:
            if self.changes == changes:  # otherwise a loop inside it is the cause
                self._failed(code, error)
            current().refusal = current().refusal or error
            raise
        finally:
            self._open.pop()
        self.compiled += ending is not None
        current().has_loops = had_loops or ending is not None
        return ending

    def _failed(self, code: CodeType, error: Untraceable) -> None:
        plan = self.plans[code]
        self.changes += 1
        plan.peeled += 1
        if plan.peeled > _MOST_PEELED or isinstance(error, OverLimit):
            place = error.location or source_line(code.co_filename, code.co_firstlineno)
            plan.failure, plan.within = Untraceable(error.reason, place), tuple(self._open[:-1])
            # A loop inside it may have failed only because this one was being compiled.
            self.plans = {key: other for key, other in self.plans.items() if code not in other.within}


def _rest(body: Callable[[Any], Any], found: Items, done: int, has_else: bool) -> Loop:
    """A `for` loop without its first passes."""
    length = found.length

    def run(index: Symbolic) -> Ending:
        ending = Ending(body(found.at(index + done)) or Ending.NEXT)
        return (
            Ending.FINISHED if not ending and isinstance(length, Symbolic) and index + 1 >= length else ending
        )

    reaches = [body, found.sources]
    if not isinstance(length, Symbolic):
        return Loop(run, reaches, None if length == ENDLESS else length - done, has_else=has_else)
    table = (outer := current().loop) and outer.table(length.node)
    usual = None if table is None else max(int(table.mean()), 1)
    return Loop(run, reaches, None, lambda: length > 0, has_else, usual)


class RewritingCopier(Copier):
    """Gives the user's functions code whose loops go through the hooks."""

    def __init__(self, hooks: LoopHooks) -> None:
        super().__init__()
        self.hooks = hooks

    def rewrite(self, function: FunctionType) -> CodeType:
        code = function.__code__
        return (treatment(function) is Treatment.COPIED and _rewritten(code, code.co_filename)) or code

    def follow(self, function: Any, args: tuple, kwargs: dict) -> Any:
        """A function without a rule, such as ``math.factorial``, can still be called on each step's data."""
        steps, is_python = (
            current().loop,
            isinstance(getattr(function, "_implementation", function), FunctionType),
        )
        found = steps.called_at_each(function, args) if steps and not kwargs and not is_python else None
        return super().follow(function, args, kwargs) if found is None else found

    def each(self, function: Callable[..., Any], arrays: Sequence[Any]) -> list[Any]:
        def calls(rows: Iterable[tuple]) -> list[Any]:
            return [function(*[x.item() for x in row]) for row in rows]

        return self.hooks.run_comprehension(calls, items.called(zip, *wrap(arrays, borrowed=True)))  # type: ignore[arg-type]

    def new_globals(self, function: FunctionType) -> dict[str, Any]:
        space: Any = super().new_globals(function)
        space[HOOKS] = space.loaded[HOOKS] = self.hooks
        return space
