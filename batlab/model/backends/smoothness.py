"""Whether a traced density jumps. Many conditions only choose between formulas that join up."""

from collections.abc import Sequence

import numpy as np

from batlab.compiler import build
from batlab.compiler.ir.graph import Node, TooLarge, has_jumps, walk
from batlab.compiler.ir.subgraph import Compound, substitute
from batlab.compiler.primitives import OPERATIONS
from batlab.compiler.primitives.elementwise import Term
from batlab.compiler.program import compile_graph
from batlab.compiler.runtime.native import Native

_POINTS = 48
_WIDEST = 4.0  # of the points' spread, in units of the prior's: the posterior may lie in its tail
_CROSSINGS = 6  # examined for each condition
_MOST_CONDITIONS = 40
_HALVINGS = 40
_ABSOLUTE, _RELATIVE = 1e-4, 1e-9  # a smaller step in the log-density is no jump


def is_smooth(log_density: Node, variable: Node, size: int) -> bool:
    """Whether no jump shows where the conditions change, other than to zero density.

    The first `size` inputs are coordinates in which the prior has a spread of about one; the rest stay 0.
    """
    if not has_jumps(log_density):
        return True
    rng = np.random.default_rng(0)
    try:
        checksums = _checksums([log_density], rng)
        native = compile_graph(variable, [log_density, *checksums])
    except (TooLarge, NotImplementedError):
        return False
    points = np.zeros((_POINTS, variable.size))
    points[:, :size] = rng.normal(size=(_POINTS, size)) * np.geomspace(0.5, _WIDEST, _POINTS)[:, None]
    values = native.batch(points)[2]
    possible = np.isfinite(values[:, 0])
    points, sums = points[possible], np.nan_to_num(values[possible, 1:])
    changes = sums[1:] != sums[:-1]
    changing = np.flatnonzero(changes.any(axis=0))
    if len(points) < _CROSSINGS or len(changing) > _MOST_CONDITIONS:
        return False
    return not any(
        _jumps_between(native, points[row], points[row + 1], 1 + int(condition))
        for condition in changing
        for row in np.flatnonzero(changes[:, condition])[:_CROSSINGS]
    )


def _checksums(roots: Sequence[Node], rng: np.random.Generator) -> list[Node]:
    """A number for each condition, inside loops too, that changes when it does."""
    order, found = walk(roots), []
    jumping: set[bytes] = set()
    for node in order:
        if node.primitive.may_jump(node, jumping):
            jumping.add(node.key)
    showing = {node.key for node in walk(roots, known=[x.key for x in order if x.key not in jumping])}
    for node in order:
        if node.op in OPERATIONS and OPERATIONS[node.op].jumps:
            found.append(_checksum(_branch(node), rng))
        elif (
            isinstance(node.primitive, Compound)
            and node.key in showing
            and node.primitive.may_jump(node, set())
        ):
            found += _inside_loop(node, rng)
    return found


def _inside_loop(node: Node, rng: np.random.Generator) -> list[Node]:
    """The loop again, with the checksums of its body; for a `while` loop also its number of steps."""
    if node.primitive not in (build.scan, build.while_loop):
        raise NotImplementedError(f"the jumps of {node.op} cannot be found")
    body, n = node.attr[:2]
    inputs, outputs = body.opened()
    inner = _checksums(outputs, rng)

    def one_step(given: list[Node]) -> list[Node]:
        return substitute([*outputs[:n], *inner], inputs, [*given, *node.args[len(given) :]])

    if node.primitive is build.scan:
        _, _, captured_from, steps, backwards = node.attr

        def step(states: list[Node], rows: list[Node]) -> tuple[list[Node], list[Node]]:
            found = one_step(states + rows)
            return found[:n], found[n:]

        stacks = build.scan(step, node.args[:n], node.args[n:captured_from], steps, backwards)[1]
        return [_checksum(stack, rng) for stack in stacks]

    def adding(states: list[Node]) -> tuple[list[Node], Node]:
        found = one_step(states[:n])
        weight = build.apply("sqrt", found[1])  # of the count, so that the order of the steps matters
        totals = [(Term(x) * weight + total).node for x, total in zip(found[n:], states[n:])]
        return found[:n] + totals, found[0]

    initial = [*node.args[:n], *[build.constant(0.0)] * len(inner)]
    looped = build.while_loop(adding, initial, node.args[0], node.attr.limit)
    return [looped.count, *looped.states[n:]]


def _branch(node: Node) -> Node:
    """Numbers that stay the same until this operation jumps."""
    if node.op == "copysign":
        return build.apply("sign", node.args[1])
    if node.op in ("remainder", "fmod"):
        whole = build.apply("subtract", node.args[0], node)
        return build.apply("rint", build.apply("divide", whole, node.args[1]))
    return node


def _checksum(branches: Node, rng: np.random.Generator) -> Node:
    """One number that changes if any element does, even if two change in opposite ways."""
    weights = build.constant(rng.integers(1, 1 << 20, branches.shape))
    return build.reduce_sum(build.apply("multiply", branches, weights))


def _jumps_between(native: Native, start: np.ndarray, end: np.ndarray, column: int) -> bool:
    """Close in on a place where this output changes, and compare the density on its two sides."""
    before, after = native(start)[1], native(end)[1]
    for _ in range(_HALVINGS):
        middle = (start + end) / 2
        here = native(middle)[1]
        if np.array_equal(here[column], before[column], equal_nan=True):
            start, before = middle, here
        else:
            end, after = middle, here
    left, right = float(before[0]), float(after[0])
    return _ABSOLUTE + _RELATIVE * abs(left) < abs(left - right) < np.inf
