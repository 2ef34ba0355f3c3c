"""Products of vectors and matrices."""

from typing import Any

import numpy as np

from batlab.compiler.codegen.routine import Routine
from batlab.compiler.ir.graph import Node, constant
from batlab.compiler.llvm.calls import fortran
from batlab.compiler.llvm.writer import Function, Value
from batlab.compiler.primitives.elementary import add, finite_or_zero, multiply
from batlab.compiler.primitives.elementwise import apply
from batlab.compiler.primitives.reductions import reduce_sum
from batlab.compiler.primitives.shaping import concatenate, gather, reshape, transpose

_MOST_UNROLLED_COLUMNS = 40
_FEWEST_PRODUCTS_FOR_BLAS = 2000


class Matmul(Routine):
    in_place, unrolls = False, True

    def __call__(self, a: Node, b: Node) -> Node:
        """`a @ b` for vectors and matrices."""
        if not (0 < len(a.shape) <= 2 and 0 < len(b.shape) <= 2) or a.shape[-1] != b.shape[0]:
            raise ValueError(f"matmul: shapes {a.shape} and {b.shape} do not align")
        shape = a.shape[:-1] + b.shape[1:]
        if not b.shape[0]:
            return constant(np.zeros(shape))
        return self.node((a, b), shape) if shape else reduce_sum(multiply(a, b))

    def value(self, node: Node, *args: Any) -> Any:
        return args[0] @ args[1]

    def forward(self, node: Node, t: Node, position: int) -> Node:
        other = finite_or_zero(node.args[1 - position])
        return self(other, t) if position else self(t, other)

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        a, b = node.args
        other = finite_or_zero(node.args[1 - position])
        if position == 0:
            return self(other, g) if len(a.shape) == 1 else outer(g, other)
        if len(b.shape) == 1:
            return self(g, other)
        return outer(other, g) if len(a.shape) == 1 else self(transpose(other), g)

    def lower(self, node: Node, exact: bool) -> Node:
        """Only a large product of two matrices is left for BLAS."""
        a, b = node.args
        if len(node.shape) == 2:
            if a.size * b.shape[1] >= _FEWEST_PRODUCTS_FOR_BLAS:
                return node
            return reduce_sum(multiply(reshape(a, (*a.shape, 1)), b), 1)
        matrix, vector, summed = (a, b, 1) if len(a.shape) == 2 else (b, a, 0)
        short, long = sorted(matrix.shape)
        if matrix.is_constant and short <= _MOST_UNROLLED_COLUMNS and long >= 2 * short:
            # Column by column, a design matrix joins the loop over the data, forwards and backwards.
            table = matrix.attr if summed else matrix.attr.T
            if vector.size == short:
                return _combination([constant(column) for column in table.T], vector)
            return concatenate([reduce_sum(multiply(constant(row), vector)) for row in table])
        return reduce_sum(multiply(matrix, vector if summed else reshape(vector, (vector.size, 1))), summed)

    def run(self, code: Function, node: Node, *buffers: Value) -> None:
        (a, b, out), (rows, columns), inner = buffers, node.shape, node.args[1].shape[0]
        fortran(code, "dgemm", "N", "N", columns, rows, inner, 1.0, b, columns, a, inner, 0.0, out, columns)


matmul = Matmul("matmul")


def outer(left: Node, right: Node) -> Node:
    """left @ right.T, where vectors count as single columns."""
    if len(left.shape) == 2:
        return matmul(left, transpose(right))
    return multiply(reshape(left, (left.size, 1)), right)


def _combination(columns: list[Node], weights: Node) -> Node:
    """Two chains of multiply-adds, which the CPU overlaps."""
    chains: list[Node] = []
    for position, column in enumerate(columns):
        weight = gather(weights, position)
        if position < 2:
            chains.append(multiply(column, weight))
        else:
            chains[position % 2] = apply("multiply_add", column, weight, chains[position % 2])
    return add(*chains) if len(chains) == 2 else chains[0]
