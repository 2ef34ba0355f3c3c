"""The user's likelihood, called as plain Python."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np

from batlab.errors import ModelError
from batlab.model.calling import Call, Prepare, as_number, unchanged
from batlab.model.distributions.base import evaluating
from batlab.model.hierarchy import Hierarchy, describe
from batlab.model.names import suggest


class Turns:
    """A lock that a busy sampler cannot take back while another thread waits for it."""

    def __init__(self) -> None:
        self._queue, self._lock = threading.Lock(), threading.Lock()

    def __enter__(self) -> None:
        with self._queue:
            self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


_TURNS: WeakValueDictionary[Any, Turns] = WeakValueDictionary()
_REGISTRY = threading.Lock()


def _turns_for(function: Any) -> Turns:
    """One lock for all copies of a function, so that two runs do not call it at once either."""
    function = getattr(function, "func", function)
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", type(function))
    with _REGISTRY:
        return _TURNS.setdefault(code, Turns())


@dataclass
class Likelihood:
    """The terms to sum and their optional gradient, usually from a snapshot."""

    terms: tuple[Call, ...]
    gradient: Call | None
    free: tuple[str, ...]
    assigned_globals: Sequence[tuple[dict, dict, str]] = ()  # see Snapshot
    exclusive: bool = True
    _turns: list[Turns] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        locks = {_turns_for(call.function) for call in self.calls} if self.exclusive else ()
        self._turns = sorted(locks, key=id)

    def __reduce__(self) -> tuple:
        return Likelihood, (self.terms, self.gradient, self.free, (), self.exclusive)

    @property
    def calls(self) -> tuple[Call, ...]:
        return self.terms if self.gradient is None else (*self.terms, self.gradient)

    def unneeded(self, hierarchy: Hierarchy) -> frozenset[str]:
        """The derived entries that the density can do without."""
        if any(term.whole for term in self.terms):
            return frozenset()
        return hierarchy.only_reported([name for term in self.terms for name in term.entries])

    def using(self, functions: Sequence[Any], **changes: Any) -> Self:
        """The same calls, of copies of the functions."""
        calls = [call.using(function) for call, function in zip(self.calls, functions, strict=True)]
        gradient = None if self.gradient is None else calls.pop()
        return replace(self, terms=tuple(calls), gradient=gradient, **changes)

    def total(self, point: dict[str, Any], prepare: Prepare = unchanged) -> Any:
        values = [as_number(term(point, self.free, prepare)) for term in self.terms]
        return sum(values[1:], values[0]) if values else 0.0

    def __call__(self, point: dict[str, Any]) -> float:
        """The log-likelihood; an exception is the user's own, with the point added."""
        return self._run(self._usable_total, point)

    def _usable_total(self, point: dict[str, Any]) -> float:
        if (value := self.total(point)) == np.inf:
            raise ModelError("The likelihood is +inf, so the posterior cannot be normalised.")
        return value

    def slopes(self, point: dict[str, Any], hierarchy: Hierarchy) -> np.ndarray:
        """What ``gradient=`` returns, as one derivative for each column of the layout."""
        gradient = self.gradient
        assert gradient is not None
        return self._run(lambda point: _as_columns(gradient(point, self.free), hierarchy), point)

    def _run(self, function: Callable[[dict[str, Any]], Any], point: dict[str, Any], held: int = 0) -> Any:
        if held < len(self._turns) and not _inside.active:
            with self._turns[held]:
                return self._run(function, point, held + 1)
        outer, _inside.active, token = _inside.active, True, evaluating.set(True)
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
            _inside.active = outer
            evaluating.reset(token)


class _Inside(threading.local):
    active = False  # a likelihood may itself ask a Posterior for a value


_inside = _Inside()


def _pass_on(source: dict, target: dict, name: str) -> Any:
    if name in source:
        target[name] = source[name]
    return source.get(name)


def add_point(error: BaseException, point: Mapping[str, Any]) -> None:
    """Say in an error where it happened: in our own message, or in a note below the user's."""
    if isinstance(error, ModelError):
        error.args = (f"{error} This happened at {describe(point)}.",)
    else:
        error.add_note(f"The model raised this at {describe(point)}.")


def _as_columns(result: Any, hierarchy: Hierarchy) -> np.ndarray:
    layout, free = hierarchy.layout, hierarchy.free
    columns = np.zeros(layout.size)
    if not hasattr(result, "keys"):
        parts = list(result) if np.iterable(result) else [result]
        flat = np.concatenate([np.empty(0), *(np.ravel(part) for part in parts)])
        places = layout.columns("free")
        if len(flat) != len(places):
            raise ModelError(
                f"gradient= returned {len(flat)} numbers, but the free parameters ({', '.join(free)}) have "
                f"{len(places)}. Return them in that order, or as a dict."
            )
        columns[places] = flat
        return columns
    for name, slope in dict(result).items():
        if name not in layout.slices:
            raise ModelError(f"gradient= returned {name!r}, which the prior lacks. {suggest(name, free)}")
        if np.size(slope) != len(columns[layout.slices[name]]):
            raise ModelError(f"gradient= returned shape {np.shape(slope)} for {name!r}, which has another.")
        columns[layout.slices[name]] = np.ravel(slope)
    return columns
