"""Factorisations and linear systems. One that fails gives NaN throughout."""

from collections.abc import Callable
from typing import Any

import numpy as np

from batlab.compiler.codegen.cursor import fill
from batlab.compiler.codegen.memory import Memory, Place, squeezed
from batlab.compiler.codegen.routine import Routine
from batlab.compiler.ir.graph import Node, constant
from batlab.compiler.llvm import functions as f
from batlab.compiler.llvm.calls import fortran
from batlab.compiler.llvm.writer import Function, Value, select
from batlab.compiler.primitives.elementary import add, finite_or_zero, multiply, negative, where
from batlab.compiler.primitives.elementwise import apply
from batlab.compiler.primitives.products import matmul, outer
from batlab.compiler.primitives.reductions import reduce_sum
from batlab.compiler.primitives.shaping import concatenate, gather, positions, transpose


def _order(a: Node) -> int:
    if len(a.shape) != 2 or a.shape[0] != a.shape[1]:
        raise np.linalg.LinAlgError(f"expected a square matrix, not shape {a.shape}")
    return a.shape[0]


def _lower_triangle(a: Node) -> Node:
    return where(constant(np.tri(_order(a))), a, constant(0.0))


def _nan_if_singular(node: Node, function: Callable[..., np.ndarray], *args: Any, **options: Any) -> Any:
    try:
        return function(*args, **options)
    except np.linalg.LinAlgError:
        return np.full(node.shape, np.nan)


def _nan_if(failed: Value, result: Value, node: Node) -> None:
    failed.code.rarely(failed, lambda: fill(result, node.size, np.nan))


def _by_columns(a: Node, memory: Memory) -> Place:
    """As NumPy hands it to LAPACK, so that the same matrices turn out singular."""
    return memory.buffer(a.shape, list(range(len(squeezed(a.shape))))[::-1])


def _factorise(code: Function, a: Value, order: int) -> tuple[Value, Value]:
    swaps, info = code.stack("i32", order), code.stack("i32", 1)
    fortran(code, "dgetrf", order, order, a, order, swaps, info)
    return swaps, info


class Cholesky(Routine):
    """Its derivatives follow from dL = L Phi(L^-1 dA L^-T)."""

    def __call__(self, a: Node) -> Node:
        """The lower factor. Like NumPy, it reads the lower triangle alone."""
        return self.node((_lower_triangle(a),), a.shape)

    def value(self, node: Node, *args: Any) -> Any:
        return _nan_if_singular(node, np.linalg.cholesky, *args)

    def _phi(self, a: Node) -> Node:
        """The lower triangle, with the diagonal halved."""
        return multiply(a, constant(np.tri(a.shape[0]) - 0.5 * np.eye(a.shape[0])))

    def forward(self, node: Node, t: Node, position: int) -> Node:
        half = self._phi(finite_or_zero(t))
        symmetric = add(half, transpose(half))
        return matmul(finite_or_zero(node), self._phi(solve(node, transpose(solve(node, symmetric)))))

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        upper = transpose(node)
        half = solve_triangular(upper, self._phi(matmul(finite_or_zero(upper), _lower_triangle(g))), False)
        whole = solve_triangular(upper, transpose(half), False)
        return self._phi(add(whole, transpose(whole)))

    def run(self, code: Function, node: Node, *buffers: Value) -> None:
        info = code.stack("i32", 1)
        fortran(code, "dpotrf", "U", node.shape[0], buffers[0], node.shape[0], info)
        _nan_if(info.load("i32").truth(), buffers[0], node)


class Solve(Routine):
    def __call__(self, a: Node, b: Node) -> Node:
        """The x with `a @ x == b`."""
        if not 0 < len(b.shape) <= 2 or b.shape[0] != _order(a):
            raise ValueError(f"solve: shapes {a.shape} and {b.shape} do not align")
        if a.is_constant and not b.is_constant:
            return matmul(self(a, constant(np.eye(b.shape[0]))), b)
        return (_solve_lower if a.primitive is cholesky else self).node((a, b), b.shape)

    def value(self, node: Node, *args: Any) -> Any:
        return _nan_if_singular(node, np.linalg.solve, *args)

    def forward(self, node: Node, t: Node, position: int) -> Node:
        t = finite_or_zero(t)
        return self(self._matrix(node), t if position else negative(matmul(t, finite_or_zero(node))))

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        by_right_side = self._transposed(self._matrix(node), g)
        return by_right_side if position else outer(negative(by_right_side), finite_or_zero(node))

    def _matrix(self, node: Node) -> Node:
        """The matrix for the derivatives to solve with."""
        return node.args[0]

    def _transposed(self, a: Node, b: Node) -> Node:
        return self(transpose(a), b)

    def buffers(self, node: Node, memory: Memory) -> list[Place]:
        return [_by_columns(arg, memory) for arg in node.args]

    def run(self, code: Function, node: Node, *buffers: Value) -> None:
        (a, b), order = buffers, node.shape[0]
        swaps, info = _factorise(code, a, order)
        singular = info.load("i32").truth()
        fortran(code, "dgetrs", "N", order, node.size // order, a, order, swaps, b, order, info)
        _nan_if(singular, b, node)


class SolveLower(Solve):
    """Reads the matrix's lower triangle alone."""

    buffers = Routine.buffers

    def value(self, node: Node, *args: Any) -> Any:
        from scipy import linalg

        return _nan_if_singular(node, linalg.solve_triangular, *args, lower=True, check_finite=False)

    def forward(self, node: Node, t: Node, position: int) -> Node:
        return super().forward(node, t if position else _lower_triangle(t), position)

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        found = super().reverse(node, g, position)
        return found if position else _lower_triangle(found)

    def _matrix(self, node: Node) -> Node:
        """A row that is not finite spoils only the unknowns from there on."""
        a = node.args[0]
        if a.primitive is cholesky:
            return a
        diagonal = constant(np.eye(a.shape[0]))
        return where(diagonal, where(apply("isnan", a), diagonal, a), finite_or_zero(a))

    def _transposed(self, a: Node, b: Node) -> Node:
        return solve_triangular(transpose(a), b, False)

    def run(self, code: Function, node: Node, *buffers: Value) -> None:
        (a, b), order, columns = buffers, node.shape[0], node.size // node.shape[0]
        if columns == 1:
            fortran(code, "dtrsv", "U", "T", "N", order, a, order, b, 1)
        else:
            fortran(code, "dtrsm", "R", "U", "N", "N", columns, order, 1.0, a, order, b, columns)
        has_zero = lambda i, found: [found | a.at(i).load().equal(0)]  # noqa: E731
        _nan_if(code.loop(order * order, order + 1, has_zero, code.constant(0, "i1"))[0], b, node)


class SignAndLogDeterminant(Routine):
    """The two numbers, as a vector."""

    def value(self, node: Node, *args: Any) -> Any:
        return np.linalg.slogdet(*args)

    def buffers(self, node: Node, memory: Memory) -> list[Place]:
        return [_by_columns(node.args[0], memory), memory.buffer(node.shape)]

    def forward(self, node: Node, t: Node, position: int) -> Node:
        return concatenate(
            [constant(0.0), reduce_sum(multiply(finite_or_zero(t), self.reverse(node, constant([0, 1]), 0)))]
        )

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        (a,) = node.args
        return multiply(gather(g, 1), solve(transpose(a), constant(np.eye(a.shape[0]))))

    def run(self, code: Function, node: Node, *buffers: Value) -> None:
        (a, result), order = buffers, node.args[0].shape[0]
        swaps, _ = _factorise(code, a, order)

        def step(i: Value, sign: Value, size: Value) -> list[Value]:
            pivot, row = a.at(i * (order + 1)).load(), swaps.at(i, "i32").load("i32").cast("sext", "i64")
            return [sign * f.sign(select(row.equal(i + 1), pivot, -pivot)), size + f.log(abs(pivot))]

        for i, total in enumerate(code.loop(order, 1, step, code.constant(1.0), code.constant(0.0))):
            result.at(i).store(total)


cholesky, solve, _solve_lower = Cholesky("cholesky"), Solve("solve"), SolveLower("solve_lower")
_sign_and_log = SignAndLogDeterminant("slogdet")


def solve_triangular(a: Node, b: Node, lower: bool = True) -> Node:
    if lower:
        return _solve_lower(a, b)
    # Reversing rows and columns turns an upper system into a lower one.
    x = _solve_lower(gather(a, positions(a)[::-1, ::-1]), gather(b, positions(b)[::-1]))
    return gather(x, positions(x)[::-1])


def slogdet(a: Node) -> tuple[Node, Node]:
    """The determinant's sign, and the logarithm of its size."""
    both = _sign_and_log.node((a,), (2,)) if _order(a) else constant([1.0, 0.0])
    return apply("sign", gather(both, 0)), gather(both, 1)
