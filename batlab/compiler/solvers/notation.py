"""Short forms in which the methods read as formulas. `m.name(...)` applies an element-wise operation."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from batlab.compiler import build
from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.control.vectorise import mapped
from batlab.compiler.control.while_loop import Looped
from batlab.compiler.ir.graph import Node
from batlab.compiler.ir.subgraph import placeholders, substitute
from batlab.compiler.primitives.elementwise import ALGEBRA, Term, node_of

m = ALGEBRA
TINY = 1e-300  # added to a scale that may be zero

State = TypeVar("State", bound=NamedTuple)
Formula = Callable[..., Term]


def iterate(
    step: Callable[[State], tuple], initial: State, running: Any, *steps: int
) -> tuple[State, Looped]:
    """`build.while_loop` on a named tuple of terms. `steps` are its limit and its usual number of steps."""

    def on_nodes(states: list[Node]) -> tuple:
        updated, again, *recorded = step(initial._make(map(Term, states)))
        return [node_of(x) for x in updated], node_of(again), [node_of(x) for x in recorded]

    looped = build.while_loop(on_nodes, [node_of(x) for x in initial], node_of(running), *steps)
    return initial._make(map(Term, looped.states)), looped


def each_row(function: Callable[..., Any], *arrays: Any) -> Term:
    """The stacked results of a function of terms."""
    return Term(mapped(lambda *rows: [function(*map(Term, rows)).node], *map(node_of, arrays))[0])


def slope_along(function: Formula, x: Term, direction: Any) -> Term:
    """The derivative of a function at x, in one direction."""
    (point,) = placeholders([x.node.shape])
    rate = tangents([function(Term(point)).node], [point], [node_of(direction)])
    return Term(substitute(rate, [point], [x.node])[0])


def jacobian(function: Formula, x: Term) -> Term:
    """The matrix of derivatives of a vector, with a column for each element of the vector x."""
    columns = each_row(lambda direction: slope_along(function, x, direction), np.eye(x.node.size))
    return Term(build.transpose(columns.node))


def total(x: Any, axis: int | None = None) -> Term:
    return Term(build.reduce_sum(node_of(x), axis))


def largest(x: Any) -> Term:
    return Term(build.reduce_max(node_of(x)))


def norm(x: Term, axis: int | None = None) -> Term:
    return m.sqrt(total(x * x, axis))


def product(a: Any, b: Any) -> Term:
    return Term(build.matmul(node_of(a), node_of(b)))


def solve(a: Term, b: Term) -> Term:
    return b / shaped(a, ()) if a.node.size == 1 else Term(build.solve(a.node, b.node))


def shaped(x: Any, shape: Sequence[int]) -> Term:
    return Term(build.reshape(node_of(x), shape))


def part(x: Term, key: Any) -> Term:
    """`x[key]`, for a fixed key."""
    return Term(build.gather(x.node, build.positions(x.node)[key]))


def stack(parts: Sequence[Term]) -> Term:
    return shaped(build.concatenate([x.node for x in parts]), (len(parts), *parts[0].node.shape))


def all_of(*conditions: Any) -> Term:
    return reduce(m.logical_and, conditions)


def any_of(*conditions: Any) -> Term:
    return reduce(m.logical_or, conditions)


def exceeds(x: Term, bound: Any) -> Term:
    """Whether any element is NaN, or larger in size than its bound."""
    return largest(m.logical_not(m.less_equal(m.absolute(x), bound)))


def not_finite(x: Term) -> Term:
    return exceeds(x, np.finfo(float).max)


def choose(condition: Term, yes: Sequence[Any], no: Sequence[Any]) -> list[Term]:
    return [m.where(condition, a, b) for a, b in zip(yes, no, strict=True)]
