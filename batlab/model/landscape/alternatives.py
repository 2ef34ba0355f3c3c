"""Likelihoods that are a sum of a few whole alternatives, and each alternative alone in the sum's place."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from batlab.compiler import build
from batlab.compiler.build import apply
from batlab.compiler.ir.graph import Node, walk

_MOST_SUMS, _MOST_COMPONENTS = 8, 64
_DEEPEST = 150  # of a formula that is taken apart
_MOVING = {"gather", "reshape", "concatenate"}
_SUMS = {1: {"logaddexp", "maximum", "max", "log", "log1p", "softplus", "where"}, -1: {"minimum", "where"}}
_ZERO = build.constant(0.0)


class Alternatives(NamedTuple):
    """`chosen` stand for the nodes `sums`. The input `choice` numbers a term for each of their elements."""

    sums: list[Node]
    chosen: list[Node]
    choice: Node
    choices: np.ndarray  # a row for each component; -1 leaves that sum whole


def find_alternatives(root: Node, nodes: list[Node]) -> Alternatives | None:
    """The few sums that the log-likelihood `root` adds up. `nodes` are its own, arguments first."""
    splitter = _Splitter(nodes)
    found = list(itertools.islice(_sums_in(root, splitter), 2 * _MOST_SUMS + 1))
    if not found or len(found) > 2 * _MOST_SUMS:
        return None
    # The maximum that keeps a sum of exponentials from overflowing is not a sum of its own.
    inner = {node.key for node in walk(arg for node, _ in found for arg in node.args)}
    found = [(node, terms) for node, terms in found if node.key not in inner]
    counts = [len(terms) for node, terms in found for _ in range(node.size)]
    if len(counts) > _MOST_SUMS or sum(counts) > _MOST_COMPONENTS:
        return None
    choice, chosen, start = build.variable(len(counts), "choice"), [], 0
    for node, terms in found:
        numbers = build.gather(choice, start + build.positions(node))
        value = terms[0] if math.prod(counts) <= _MOST_COMPONENTS else node
        for number, term in enumerate(terms):
            value = apply("where", apply("equal", numbers, build.constant(number)), term, value)
        chosen.append(build.broadcast_to(value, node.shape))
        start += node.size
    return Alternatives([node for node, _ in found], chosen, choice, _choices(counts))


def _choices(counts: list[int]) -> np.ndarray:
    """Every combination of terms, or if those are too many, each term with the other sums left whole."""
    if math.prod(counts) <= _MOST_COMPONENTS:
        return np.array(list(itertools.product(*map(range, counts))), float)
    sums = np.arange(len(counts))
    return np.array([np.where(sums == i, term, -1.0) for i in sums for term in range(counts[i])])


def _sums_in(root: Node, splitter: "_Splitter") -> Iterator[tuple[Node, list[Node]]]:
    """Each small node that adds to `root` and has several terms, with those."""
    waiting, seen = [(root, 1)], set()
    while waiting:
        node, sign = waiting.pop()
        if node.key in splitter.own and (node.key, sign) not in seen:
            seen.add((node.key, sign))
            is_candidate = node.size <= _MOST_SUMS and node.op in _SUMS[sign]
            if is_candidate and len(terms := splitter.terms(node, sign)) > 1:
                yield node, terms
            else:
                waiting += [(arg, sign * factor) for arg, factor in _added(node)]


def _added(node: Node) -> list[tuple[Node, int]]:
    """The arguments in which a node is linear, each with the sign of its coefficient."""
    if node.op in ("add", "sum", *_MOVING) or node.op == "where":
        return [(arg, 1) for arg in node.args[node.op == "where" :]]
    if node.op in ("subtract", "negative"):
        return [(arg, 1) for arg in node.args[:-1]] + [(node.args[-1], -1)]
    if node.op == "multiply" or (node.op == "divide" and node.args[1].is_constant):
        value, factor = sorted(node.args, key=lambda arg: arg.is_constant)
        if factor.is_constant and factor.size <= _MOST_SUMS:
            return [(value, sign) for sign in (1, -1) if np.all(sign * factor.attr > 0)]
    return []


class _Splitter:
    """Takes sums apart. Terms come as logarithms, so that they do not underflow far from their modes."""

    def __init__(self, nodes: list[Node]) -> None:
        self.own = {node.key for node in nodes}
        self._logs: dict[bytes, Node] = {}
        self._steps = 0
        self._densities: set[bytes] = set()  # a sum of plain rates, such as s + b, is no choice of modes
        for node in nodes:
            falls = node.op in ("exp", "power", "voigt_profile") or (
                node.op == "divide" and node.args[1].key in self.own
            )
            if falls or any(arg.key in self._densities for arg in node.args):
                self._densities.add(node.key)

    def _gives_up(self, node: Node, depth: int) -> bool:
        """Shared nodes are met again and again, so the work on one sum has a limit."""
        self._steps = self._steps + 1 if depth else 0
        return node.key not in self.own or depth > _DEEPEST or self._steps > 20 * _MOST_COMPONENTS

    def terms(self, node: Node, sign: int, depth: int = 0) -> list[Node]:
        """The alternatives that this log-density is the sum or the best of; itself if there are none."""
        op, args = node.op, node.args
        if self._gives_up(node, depth):
            return [node]
        if op in _SUMS[sign] and (op in ("logaddexp", "maximum", "minimum") or _picks_one(node)):
            sides = args[-2:]
            if op == "logaddexp" or not any(side.is_constant for side in sides):  # a floor is no alternative
                return [term for side in sides for term in self.terms(side, sign, depth + 1)]
        elif sign > 0 and op == "max":
            return _slices(args[0], node) or [node]
        elif sign > 0 and op == "softplus":
            return [_ZERO, args[0]]
        elif sign > 0 and op in ("log", "log1p"):
            logs = [_ZERO] * (op == "log1p") + self._logs_of_summands(args[0], depth + 1)
            return logs if len(logs) > 1 and args[0].key in self._densities else [node]
        elif op in ("add", "subtract", "reshape"):
            for position in range(len(args) if op == "add" else 1):
                if len(inner := self.terms(args[position], sign, depth + 1)) > 1:
                    return [_replacing(node, position, term) for term in inner]
        return [node]

    def _logs_of_summands(self, node: Node, depth: int) -> list[Node]:
        op, args = node.op, node.args
        if node.key not in self._densities or self._gives_up(node, depth):
            return [self._log(node)]
        if op == "add":
            return [log for arg in args for log in self._logs_of_summands(arg, depth + 1)]
        if op == "sum" and args[0].size <= _MOST_COMPONENTS * node.size:
            logs = self._logs_of_summands(args[0], depth + 1)
            return [part for log in logs for part in _slices(build.broadcast_to(log, args[0].shape), node)]
        if op == "reshape":
            return [_replacing(node, 0, log) for log in self._logs_of_summands(args[0], depth + 1)]
        for position in range({"multiply": 2, "divide": 1}.get(op, 0)):
            if len(logs := self._logs_of_summands(args[position], depth + 1)) > 1:
                other = self._log(args[1 - position])
                return [apply("add" if op == "multiply" else "subtract", log, other) for log in logs]
        return [self._log(node)]

    def _log(self, node: Node, depth: int = 0) -> Node:
        """log |node|, without the exponentials in it."""
        if node.key not in self._logs:
            is_plain = node.key not in self._densities or depth > _DEEPEST
            log = None if is_plain else self._expanded_log(node, depth + 1)
            self._logs[node.key] = log or apply("log", apply("absolute", node))
        return self._logs[node.key]

    def _expanded_log(self, node: Node, depth: int) -> Node | None:
        op, args = node.op, node.args
        if op == "exp":
            return args[0]
        if op in ("multiply", "divide"):
            return apply("add" if op == "multiply" else "subtract", *(self._log(arg, depth) for arg in args))
        if op in ("square", "sqrt", "power"):
            exponent = args[1] if op == "power" else build.constant(2.0 if op == "square" else 0.5)
            return apply("multiply", exponent, self._log(args[0], depth))
        if op == "cumprod":
            return build.cumsum(self._log(args[0], depth))
        if op == "where":
            return apply("where", args[0], *(self._log(arg, depth) for arg in args[1:]))
        return node.with_args([self._log(arg, depth) for arg in args]) if op in _MOVING else None


def _picks_one(node: Node) -> bool:
    """Whether this is ``a if a > b else b`` or the like."""
    if node.op != "where" or not node.args[0].op.startswith(("less", "greater")):
        return False
    return {arg.key for arg in node.args[0].args} == {arg.key for arg in node.args[1:]}


def _replacing(node: Node, position: int, term: Node) -> Node:
    args = list(node.args)
    args[position] = build.broadcast_to(term, args[position].shape)
    return node.with_args(args)


def _slices(array: Node, reduction: Node) -> list[Node]:
    """The parts of an array that a reduction combines, each in the shape of the result. Empty if too many."""
    if array.size > _MOST_COMPONENTS * reduction.size:
        return []
    axes = reduction.attr
    places = np.moveaxis(build.positions(array), axes, range(len(axes))).reshape(-1, *reduction.shape)
    return [build.gather(array, part) for part in places]
