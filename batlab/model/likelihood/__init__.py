"""The user's likelihood: a sum of named terms, called on numbers or on symbolic arrays."""

import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from batlab.errors import ModelError
from batlab.model.calling import Call, Prepare, unchanged
from batlab.model.distributions.base import evaluating
from batlab.model.likelihood.locks import lock_for
from batlab.model.likelihood.returns import as_columns, as_number
from batlab.model.prior.hierarchy import Hierarchy, describe

_inside = ContextVar("inside", default=False)  # a likelihood may itself ask a Posterior for a value


@dataclass
class Likelihood:
    """The terms by name and their optional gradient, usually from a snapshot.

    `free` names the prior's free entries. If `exclusive`, one thread at a time calls each function.
    """

    terms: dict[str, Call]
    gradient: Call | None = None
    free: tuple[str, ...] = ()
    assigned_globals: Sequence[tuple[dict, dict, str]] = ()  # see Snapshot
    exclusive: bool = True

    def __post_init__(self) -> None:
        locks = {lock_for(call.function) for call in self.calls} if self.exclusive else ()
        self._locks = sorted(locks, key=id)

    def __reduce__(self) -> tuple:
        return Likelihood, (self.terms, self.gradient, self.free, (), self.exclusive)

    @property
    def calls(self) -> tuple[Call, ...]:
        return (*self.terms.values(), self.gradient) if self.gradient else tuple(self.terms.values())

    def reads(self, entries: Collection[str]) -> Collection[str]:
        """Those of the prior's entries that a term may read."""
        terms = self.terms.values()
        return entries if any(term.whole for term in terms) else {n for term in terms for n in term.entries}

    def using(self, functions: Sequence[Any], **changes: Any) -> Self:
        """The same calls, of copies of the functions."""
        calls = [replace(call, function=copy) for call, copy in zip(self.calls, functions, strict=True)]
        gradient = None if self.gradient is None else calls.pop()
        return replace(self, terms=dict(zip(self.terms, calls)), gradient=gradient, **changes)

    def evaluate(self, point: dict[str, Any], prepare: Prepare = unchanged) -> list[Any]:
        """The log-likelihood and then each of its terms, as numbers or symbolic."""
        values = [as_number(term(point, self.free, prepare)) for term in self.terms.values()]
        return [sum(values[1:], values[0]) if values else 0.0, *values]

    def __call__(self, point: dict[str, Any]) -> float:
        """The log-likelihood; an exception is the user's own, with the point added."""
        return refuse_infinite(self._run(self.evaluate, point)[0], point)

    def term_values(self, point: dict[str, Any]) -> list[float]:
        return self._run(self.evaluate, point)[1:]

    def derivatives(self, point: dict[str, Any], hierarchy: Hierarchy) -> np.ndarray:
        """What ``gradient=`` returns here, for each column of the layout."""
        gradient = self.gradient
        assert gradient is not None
        return self._run(lambda point: as_columns(gradient(point, self.free), hierarchy), point)

    def _run(self, function: Callable[[dict[str, Any]], Any], point: dict[str, Any], held: int = 0) -> Any:
        if held < len(self._locks) and not _inside.get():
            with self._locks[held]:
                return self._run(function, point, held + 1)
        outer, token = _inside.set(True), evaluating.set(True)
        before = [_pass_on(real, private, name) for private, real, name in self.assigned_globals]
        try:
            with np.errstate(all="ignore"):
                return function(point)
        except Exception as error:
            add_point(error, point)
            raise
        finally:
            for (private, real, name), value in zip(self.assigned_globals, before):
                if private.get(name) is not value:
                    _pass_on(private, real, name)
            _inside.reset(outer)
            evaluating.reset(token)


def _pass_on(source: dict, target: dict, name: str) -> Any:
    if name in source:
        target[name] = source[name]
    return source.get(name)


def name_terms(calls: Sequence[Call]) -> dict[str, Call]:
    """Each call under its function's name, or "term" for a lambda. Repeats get _2, _3 and so on."""
    terms: dict[str, Call] = {}
    for call in calls:
        stem = call.name if call.name.isidentifier() else "term"
        names = (f"{stem}_{number}" if number > 1 else stem for number in itertools.count(1))
        terms[next(name for name in names if name not in terms)] = call
    return terms


def refuse_infinite(log_likelihood: float, point: Mapping[str, Any]) -> float:
    if log_likelihood == np.inf:
        raise add_point(ModelError("The likelihood is +inf, so the posterior cannot be normalised."), point)
    return log_likelihood


def add_point(error: BaseException, point: Mapping[str, Any]) -> BaseException:
    """Say in an error where it happened: in our own message, or in a note below the user's."""
    if isinstance(error, ModelError):
        error.args = (f"{error} This happened at {describe(point)}.",)
    else:
        error.add_note(f"The model raised this at {describe(point)}.")
    return error
