"""The base of all algorithms, and the checks of their settings and of functions' options.

Each check returns the value as a plain Python one, since files record settings as JSON.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np


class _WrongType(TypeError, ValueError):
    """A setting of the wrong type, which callers may catch as either error."""


@dataclass(frozen=True)
class Algorithm:
    """A sampler, integrator, optimiser or convergence test: a frozen dataclass of settings.

    A file names an algorithm by its public name, and can name no other code.
    """

    def check(self, name: str, rule: Callable[..., Any], *limits: Any, optional: bool = False) -> None:
        """Pass a setting through one of the checks below. An `optional` one may be None."""
        value = getattr(self, name)
        if not (optional and value is None):
            object.__setattr__(self, name, rule(f"{type(self).__name__}: {name}", value, *limits))


def satisfying(name: str, value: Any, what: str, test: Callable[[Any], Any], kind: Any = Real) -> Any:
    """`value`, if it is of this `kind` and passes the test. `what` completes "name must be ..."."""
    plain = value.item() if isinstance(value, np.generic) else value
    right_kind = isinstance(plain, kind) and not (kind is Real and isinstance(plain, bool))
    if not (right_kind and test(plain)):
        raise (ValueError if right_kind else _WrongType)(f"{name} must be {what}, not {value!r}.")
    return plain


def whole_number(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Whole floats pass, since people write ``draws=1e5``."""
    what = "a whole number " + (f"of at least {least}" if most == math.inf else f"from {least} to {most:,}")
    return int(satisfying(name, value, what, lambda n: least <= n <= most and n % 1 == 0))


def number_between(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Both ends are excluded."""
    what = f"a finite number above {low}" if high == math.inf else f"a number between {low} and {high}"
    return float(satisfying(name, value, what, lambda x: low < x < high))


def positive_number(name: str, value: Any) -> float:
    return float(satisfying(name, value, "a positive, finite number", lambda x: 0 < x < math.inf))


def one_of(name: str, value: Any, choices: Sequence[Any]) -> Any:
    """One of a few strings, or with ``(True, False)`` a boolean."""
    *others, last = map(repr, choices)
    return satisfying(name, value, f"{', '.join(others)} or {last}", choices.__contains__, type(choices[0]))
