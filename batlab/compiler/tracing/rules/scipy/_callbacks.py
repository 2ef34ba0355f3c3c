"""What the rules of SciPy's solvers share: tracing the user's function, and the objects of results."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node
from batlab.compiler.ir.subgraph import placeholders
from batlab.compiler.solvers.problem import Closure, Method, solve_with

from ...branches import trace_inside
from ...session import current, guard, refuse
from ...stand_ins.proxy import wrap
from ...values import FLOAT, Array, Symbolic, lift


def as_function(function: Any, args: Any = ()) -> Callable[..., Any]:
    """A callback with its further arguments, which sees what the user's code would see."""
    extra = args if isinstance(args, tuple) else (args,)
    return lambda *values: wrap(function, True)(*values, *wrap(extra, True))


def trace_callback(
    function: Callable[..., Sequence[Any]], *shapes: tuple[int, ...], python: bool = True
) -> Closure:
    """A function of arrays of these shapes, which gives a list of arrays. Where it would raise, they are NaN.

    With `python`, it gets Python's floats in place of NumPy's.
    """
    session = current()

    def once() -> Closure:
        inputs = placeholders(shapes)
        with session.uncounted():
            outputs, unless = trace_inside(
                lambda: function(*[Symbolic(x, FLOAT, python and not x.shape) for x in inputs])
            )
        if unless is not None:
            outputs = [B.apply("where", unless, B.constant(np.nan), node) for node in outputs]
        return Closure.of(inputs, outputs)

    before = {key: storage.version for key, (_, storage, _) in session.path.written.items()}
    closure = once()
    if any(session.path.written[key][1].version != version for key, version in before.items()):
        raise refuse("a solver's function writes to an array from outside it")
    if closure.form not in session.callbacks:
        again = once()
        if again.form != closure.form or [x.key for x in again.captured] != [x.key for x in closure.captured]:
            raise refuse("a solver's function keeps state from one call to the next")
        session.callbacks.add(closure.form)
    return closure


def real(value: Any) -> Array:
    """A Symbolic of floats."""
    return Symbolic(lift(value).node)


def number(value: Any) -> Node:
    return B.reshape(lift(value).node, ())


def run(method: Method, closure: Closure, *args: Node) -> list[Node]:
    """The method's results. Where it fails, the plain call answers."""
    failed, *results = solve_with(method, closure, *args)
    guard(failed)
    return results


def refuse_options(caller: str, **options: Any) -> None:
    """Give up if one of these is in use."""
    for name, value in options.items():
        if not (value is None or (isinstance(value, int | list | tuple) and not value)):
            raise refuse(f"{caller} is not traced with {name}=")


class Result:
    """SciPy's report of a success. What tells of SciPy's own steps is missing."""

    def __init__(self, caller: str, **fields: Any) -> None:
        vars(self).update(fields, _caller=caller)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise refuse(f"the field {name} of the result of {self._caller} is not traced")

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)
