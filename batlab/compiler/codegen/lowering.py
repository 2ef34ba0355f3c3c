"""Rewrites that make a graph cheaper to run. They come after differentiation."""

from collections.abc import Sequence

import numpy as np

from batlab.compiler import build
from batlab.compiler.build import apply, constant, gather, reduce_sum, reshape
from batlab.compiler.ir.graph import Node, walk
from batlab.compiler.primitives import OPERATIONS

_MOST_UNROLLED_COLUMNS = 40
_FEWEST_PRODUCTS_FOR_BLAS = 2000
_FEWEST_LOGS_TO_MULTIPLY = 24
_DEEPEST_LOG_TERM = 8
_ROWS_IN_A_BUNDLE = 8


def lower(outputs: Sequence[Node]) -> list[Node]:
    order = walk(outputs)
    exact = _feeding_jumps(order)
    lowered: dict[bytes, Node] = {}
    for node in order:
        args = tuple([lowered[arg.key] for arg in node.args])
        same = all(new.key == old.key for new, old in zip(args, node.args))
        current = node if same else Node(node.op, args, node.shape, node.attr)
        if node.op == "divide" and node.size > 1 and node.key not in exact:
            current = _cheaper_division(current)
        elif node.op == "matmul":
            current = _product(current)
        elif node.op == "scatter" and any(map(_has_long_runs, node.attr)):
            pieces = [
                _partly_summed(*piece) if _has_long_runs(piece[1]) else piece
                for piece in zip(args, node.attr)
            ]
            current = build.scatter(pieces, node.size)
        elif node.op == "sum" and not node.shape and args[0].size >= _FEWEST_LOGS_TO_MULTIPLY:
            current = _sum_with_logs_apart(current)
        elif node.op in ("log_determinant", "seamless"):
            current = args[0]
        lowered[node.key] = current
    return [lowered[node.key] for node in outputs]


def _feeding_jumps(order: list[Node]) -> set[bytes]:
    """The nodes whose last bit could flip a comparison or a rounding."""
    keys: set[bytes] = set()
    for node in reversed(order):
        if node.key in keys or (node.op in OPERATIONS and OPERATIONS[node.op].jumps):
            keys.update(arg.key for arg in node.args if arg.size > 1)
    return keys


def _cheaper_division(node: Node) -> Node:
    dividend, divisor = node.args
    if divisor.is_constant:
        moderate = np.all((np.abs(divisor.attr) > 1e-300) & (np.abs(divisor.attr) < 1e300))
        return apply("multiply", dividend, apply("divide", constant(1.0), divisor)) if moderate else node
    return apply("divide_by_few", dividend, divisor) if divisor.size < node.size else node


def _product(node: Node) -> Node:
    a, b = node.args
    if len(node.shape) == 2:
        if a.size * b.shape[1] >= _FEWEST_PRODUCTS_FOR_BLAS:
            return node
        return reduce_sum(apply("multiply", reshape(a, (*a.shape, 1)), b), 1)
    matrix, vector, summed = (a, b, 1) if len(a.shape) == 2 else (b, a, 0)
    short, long = sorted(matrix.shape)
    if matrix.is_constant and short <= _MOST_UNROLLED_COLUMNS and long >= 2 * short:
        # Column by column, a design matrix joins the loop over the data, forwards and backwards.
        table = matrix.attr if summed else matrix.attr.T
        if vector.size == short:
            return _combination([constant(column) for column in table.T], vector)
        return build.concatenate([reduce_sum(apply("multiply", constant(row), vector)) for row in table])
    return reduce_sum(
        apply("multiply", matrix, vector if summed else reshape(vector, (vector.size, 1))), summed
    )


def _combination(columns: list[Node], weights: Node) -> Node:
    """Two chains of multiply-adds, which the CPU overlaps."""
    chains: list[Node] = []
    for position, column in enumerate(columns):
        weight = gather(weights, position)
        if position < 2:
            chains.append(apply("multiply", column, weight))
        else:
            chains[position % 2] = apply("multiply_add", column, weight, chains[position % 2])
    return apply("add", *chains) if len(chains) == 2 else chains[0]


def _has_long_runs(index: np.ndarray) -> bool:
    """Additions to one address wait for each other, as they do for data sorted by group."""
    flat = index.ravel()
    return flat.size >= 16 * _ROWS_IN_A_BUNDLE and bool(np.mean(flat[1:] == flat[:-1]) > 0.9)


def _partly_summed(values: Node, index: np.ndarray) -> tuple[Node, np.ndarray]:
    """The same piece of a scatter, with bundles of elements for one address added up first."""
    flat = index.ravel()
    edges = np.r_[0, np.flatnonzero(flat[1:] != flat[:-1]) + 1, flat.size]
    run = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    firsts = np.flatnonzero((np.arange(flat.size) - edges[run]) % _ROWS_IN_A_BUNDLE == 0)
    members = firsts + np.arange(_ROWS_IN_A_BUNDLE)[:, None]
    inside = members < edges[run[firsts] + 1]
    bundles = apply(
        "where", constant(inside), gather(values, np.where(inside, members, firsts)), constant(0.0)
    )
    return reduce_sum(bundles, 0), flat[firsts]


def _sum_with_logs_apart(node: Node) -> Node:
    """A sum of logarithms is the logarithm of a product, which costs a fifth as much."""
    whole = node.args[0]
    logs, rest = _split_logs(whole, _DEEPEST_LOG_TERM)
    if logs is None:
        return node
    return logs if rest is None else apply("add", logs, reduce_sum(build.broadcast_to(rest, whole.shape)))


def _split_logs(node: Node, depth: int) -> tuple[Node | None, Node | None]:
    """The total of the terms of `node` that are logarithms, and its other terms, not yet summed."""
    if node.op == "log":
        return Node("sum_of_logs", node.args, ()), None
    linear = node.op in ("add", "subtract", "negative")
    scaled = node.op == "multiply" and any(not arg.shape for arg in node.args)
    if not depth or not (linear or scaled):
        return None, node
    halves = [_split_logs(arg, depth - 1) if arg.shape == node.shape else (None, arg) for arg in node.args]
    logs, rests = zip(*halves)
    if all(part is None for part in logs):
        return None, node
    if scaled:
        factor, inner = (node.args[0], 1) if node.args[1].shape else (node.args[1], 0)
        return _joined("multiply", factor, logs[inner]), _joined("multiply", factor, rests[inner])
    return _joined(node.op, *logs), _joined(node.op, *rests)


def _joined(op: str, *parts: Node | None) -> Node | None:
    """`op` of its parts, where None stands for no term at all."""
    present = [part for part in parts if part is not None]
    if len(present) == len(parts):
        return apply(op, *present)
    if op == "multiply" or not present:
        return None
    return apply("negative", present[0]) if op == "subtract" and parts[0] is None else present[0]
