"""Derivative rules of the operations that are not element-wise.

A rule takes the node, its cotangent `g` and an argument's position. It gives that argument's cotangent, in
any shape that broadcasts to the argument's.
"""

from collections.abc import Callable

import numpy as np

from batlab.compiler import build
from batlab.compiler.build import apply, constant, gather, matmul, positions, reshape, transpose
from batlab.compiler.build.linalg import lower_triangle
from batlab.compiler.ir.graph import Node


def _with_reduced_axes(node: Node, reduced: Node) -> Node:
    return reshape(reduced, [1 if axis in node.attr else n for axis, n in enumerate(node.args[0].shape)])


def _max(node: Node, g: Node, position: int) -> Node:
    is_top = apply("equal", node.args[0], _with_reduced_axes(node, node))
    share = apply("divide", g, build.reduce_sum(is_top, node.attr))
    return apply("multiply", is_top, _with_reduced_axes(node, share))


def _concatenate(node: Node, g: Node, position: int) -> Node:
    piece = node.args[position]
    return gather(g, positions(piece) + (node.attr[position] - piece.size))


def _cumsum_from_the_end(g: Node) -> Node:
    backwards = positions(g)[..., ::-1]
    return gather(build.cumsum(gather(g, backwards)), backwards)


def _cumprod(node: Node, g: Node, position: int) -> Node:
    return apply("divide", _cumsum_from_the_end(apply("multiply", g, node)), node.args[0])


def _outer(left: Node, right: Node) -> Node:
    """left @ right.T, where vectors count as single columns."""
    if len(left.shape) == 2:
        return matmul(left, transpose(right))
    return apply("multiply", reshape(left, (left.size, 1)), right)


def _matmul(node: Node, g: Node, position: int) -> Node:
    a, b = node.args
    other = node.args[1 - position]
    if other.is_constant and not np.isfinite(other.attr).all():  # rows of missing data, masked later
        other = constant(np.nan_to_num(other.attr, posinf=0, neginf=0))
    if position == 0:
        return matmul(other, g) if len(a.shape) == 1 else _outer(g, other)
    if len(b.shape) == 1:
        return matmul(g, other)
    return _outer(other, g) if len(a.shape) == 1 else matmul(transpose(other), g)


def _solve(node: Node, g: Node, position: int) -> Node:
    a, triangular = node.args[0], node.op == "solve_lower"
    by_right_side = (
        build.solve_triangular(transpose(a), g, False) if triangular else build.solve(transpose(a), g)
    )
    if position == 1:
        return by_right_side
    by_matrix = _outer(apply("negative", by_right_side), node)
    return lower_triangle(by_matrix) if triangular else by_matrix


def _cholesky(node: Node, g: Node, position: int) -> Node:
    """From dL = L Phi(L^-1 dA L^-T), where Phi keeps the lower triangle and halves the diagonal."""
    order, upper = node.shape[0], transpose(node)
    phi = constant(np.tri(order) - 0.5 * np.eye(order))
    inner = apply("multiply", matmul(upper, lower_triangle(g)), phi)
    half = build.solve_triangular(upper, inner, False)
    whole = build.solve_triangular(upper, transpose(half), False)
    return apply("multiply", apply("add", whole, transpose(whole)), phi)


def _log_determinant(node: Node, g: Node, position: int) -> Node | None:
    if position == 0:
        return None
    matrix = node.args[1]
    return apply("multiply", g, build.solve(transpose(matrix), constant(np.eye(matrix.shape[0]))))


ADJOINTS: dict[str, Callable[[Node, Node, int], Node | None]] = {
    "reshape": lambda node, g, position: reshape(g, node.args[0].shape),
    "sum": lambda node, g, position: _with_reduced_axes(node, g),
    "max": _max,
    "concatenate": _concatenate,
    "scatter": lambda node, g, position: gather(g, node.attr[position]),
    "take": lambda node, g, position: None if position else build.put(g, node.args[1], node.args[0].size),
    "put": lambda node, g, position: None if position else build.take(g, node.args[1]),
    "cumsum": lambda node, g, position: _cumsum_from_the_end(g),
    "cumprod": _cumprod,
    "matmul": _matmul,
    "solve": _solve,
    "solve_lower": _solve,
    "cholesky": _cholesky,
    "log_determinant": _log_determinant,
}
