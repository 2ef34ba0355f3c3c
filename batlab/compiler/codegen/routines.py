"""Operations that need their whole arguments at once: running totals, and BLAS and LAPACK.

Each works in place on copies of its arguments. Those are in C order, so Fortran sees their transposes.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from batlab.compiler.codegen.calls import fortran
from batlab.compiler.codegen.ir import Function, Value, select
from batlab.compiler.codegen.memory import Memory, Place, squeezed
from batlab.compiler.ir.graph import Node


def _in_place(node: Node, memory: Memory) -> list[Place]:
    return [memory.buffer(argument.shape) for argument in node.args]


def _with_result(node: Node, memory: Memory) -> list[Place]:
    return [*_in_place(node, memory), memory.buffer(node.shape)]


def _right_side_by_columns(node: Node, memory: Memory) -> list[Place]:
    backwards = list(range(len(squeezed(node.shape))))[::-1]
    return [memory.buffer(node.args[0].shape), memory.buffer(node.shape, backwards)]


@dataclass(frozen=True)
class Routine:
    emit: Callable[..., None]  # takes the function, the node and a pointer per buffer
    buffers: Callable[[Node, Memory], list[Place]] = _in_place  # the last one holds the result


def fill(pointer: Value, size: int, number: float) -> None:
    """Also overwrites up to seven doubles of padding."""
    lanes = 8 if size > 1 else 1
    pointer.code.loop(size, lanes, lambda i: pointer.at(i).store(pointer.code.constant(number, lanes=lanes)))


def _nan_if(failed: Value, result: Value, node: Node) -> None:
    failed.code.rarely(failed, lambda: fill(result, node.size, np.nan))


def _running(combine: Callable[[Value, Value], Value], neutral: float) -> Routine:
    def emit(code: Function, node: Node, values: Value) -> None:
        def row(start: Value) -> None:
            def step(i: Value, total: Value) -> list[Value]:
                total = combine(total, values.at(start + i).load())
                values.at(start + i).store(total)
                return [total]

            code.loop(node.shape[-1], 1, step, code.constant(neutral))

        code.loop(node.size, node.shape[-1], row)

    return Routine(emit)


def _matmul(code: Function, node: Node, a: Value, b: Value, result: Value) -> None:
    (rows, columns), inner = node.shape, node.args[1].shape[0]
    fortran(code, "dgemm", "N", "N", columns, rows, inner, 1.0, b, columns, a, inner, 0.0, result, columns)


def _cholesky(code: Function, node: Node, a: Value) -> None:
    info = code.stack("i32", 1)
    fortran(code, "dpotrf", "U", node.shape[0], a, node.shape[0], info)
    _nan_if(info.load("i32").truth(), a, node)


def _solve_lower(code: Function, node: Node, a: Value, b: Value) -> None:
    order, columns = node.shape[0], node.size // node.shape[0]
    if columns == 1:
        fortran(code, "dtrsv", "U", "T", "N", order, a, order, b, 1)
    else:
        fortran(code, "dtrsm", "R", "U", "N", "N", columns, order, 1.0, a, order, b, columns)
    has_zero = lambda i, found: [found | a.at(i).load().equal(0)]  # noqa: E731
    _nan_if(code.loop(order * order, order + 1, has_zero, code.constant(0, "i1"))[0], b, node)


def _factorise(code: Function, a: Value, order: int) -> tuple[Value, Value]:
    swaps, info = code.stack("i32", order), code.stack("i32", 1)
    fortran(code, "dgetrf", order, order, a, order, swaps, info)
    return swaps, info


def _solve(code: Function, node: Node, a: Value, b: Value) -> None:
    order = node.shape[0]
    swaps, info = _factorise(code, a, order)
    singular = info.load("i32").truth()
    fortran(code, "dgetrs", "T", order, node.size // order, a, order, swaps, b, order, info)
    _nan_if(singular, b, node)


def _pivots(code: Function, node: Node, a: Value, result: Value) -> None:
    swaps, _ = _factorise(code, a, node.size)

    def step(i: Value) -> None:
        pivot, stayed = a.at(i * (node.size + 1)).load(), swaps.at(i, "i32").load("i32").cast("sext", "i64")
        result.at(i).store(select(stayed.equal(i + 1), pivot, -pivot))

    code.loop(node.size, 1, step)


ROUTINES = {
    "cumsum": _running(operator.add, 0.0),
    "cumprod": _running(operator.mul, 1.0),
    "matmul": Routine(_matmul, _with_result),
    "cholesky": Routine(_cholesky),
    "solve_lower": Routine(_solve_lower),
    "solve": Routine(_solve, _right_side_by_columns),
    "pivots": Routine(_pivots, _with_result),
}
