"""Matrix products and factorisations. One that fails gives NaN throughout."""

import numpy as np

from batlab.compiler.build.elementwise import apply
from batlab.compiler.build.leaves import constant, make
from batlab.compiler.build.reductions import cumprod, reduce_sum
from batlab.compiler.build.shaping import gather, positions, reshape
from batlab.compiler.ir.graph import Node


def matmul(a: Node, b: Node) -> Node:
    """`a @ b` for vectors and matrices."""
    if not (0 < len(a.shape) <= 2 and 0 < len(b.shape) <= 2) or a.shape[-1] != b.shape[0]:
        raise ValueError(f"matmul: shapes {a.shape} and {b.shape} do not align")
    shape = a.shape[:-1] + b.shape[1:]
    if not b.shape[0]:
        return constant(np.zeros(shape))
    if not shape:
        return reduce_sum(apply("multiply", a, b))
    return make("matmul", (a, b), shape)


def _order(a: Node) -> int:
    if len(a.shape) != 2 or a.shape[0] != a.shape[1]:
        raise np.linalg.LinAlgError(f"expected a square matrix, not shape {a.shape}")
    return a.shape[0]


def lower_triangle(a: Node) -> Node:
    return apply("where", constant(np.tri(_order(a))), a, constant(0.0))


def cholesky(a: Node) -> Node:
    """The lower factor. Like NumPy, it reads the lower triangle alone."""
    return make("cholesky", (lower_triangle(a),), a.shape)


def _solve(op: str, a: Node, b: Node) -> Node:
    if not 0 < len(b.shape) <= 2 or b.shape[0] != _order(a):
        raise ValueError(f"solve: shapes {a.shape} and {b.shape} do not align")
    if a.is_constant and not b.is_constant:
        return matmul(_solve(op, a, constant(np.eye(b.shape[0]))), b)
    return make(op, (a, b), b.shape)


def solve(a: Node, b: Node) -> Node:
    if a.op == "cholesky":
        return _solve("solve_lower", a, b)
    return _solve("solve", a, b)


def solve_triangular(a: Node, b: Node, lower: bool = True) -> Node:
    if lower:
        return _solve("solve_lower", a, b)
    # Reversing rows and columns turns an upper system into a lower one.
    x = _solve("solve_lower", gather(a, positions(a)[::-1, ::-1]), gather(b, positions(b)[::-1]))
    return gather(x, positions(x)[::-1])


def slogdet(a: Node) -> tuple[Node, Node]:
    """The determinant's sign, and the logarithm of its size."""
    order = _order(a)
    if not order:
        return constant(1.0), constant(0.0)
    pivots = make("pivots", (a,), (order,))
    sign = gather(cumprod(apply("sign", pivots)), order - 1)
    size = reduce_sum(apply("log", apply("absolute", pivots)))
    return reshape(sign, ()), make("log_determinant", (size, a), ())
