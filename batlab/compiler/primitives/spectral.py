"""Eigenvalues of symmetric matrices, and singular values, with their vectors.

Each calls the LAPACK routine that the plain call does, since the routines differ in the signs of their
vectors. The matrix must be finite. Where a routine fails, the values are NaN.

As the matrix changes, two vectors turn into each other at the rate coupling / gap. Where two values
coincide the rate is taken as zero. That is exact if they stay together, as a symmetry makes them, for then
their coupling is zero too. `turns_too_fast` finds the points where it is not.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from batlab.compiler.codegen.cursor import fill
from batlab.compiler.codegen.emit import Emitter
from batlab.compiler.codegen.schedule import Schedule, Write
from batlab.compiler.ir.graph import Node, Shape, constant
from batlab.compiler.ir.subgraph import Compound
from batlab.compiler.llvm.calls import fortran
from batlab.compiler.llvm.writer import Function, Value
from batlab.compiler.primitives.elementary import add, multiply
from batlab.compiler.primitives.elementwise import ALGEBRA, Term
from batlab.compiler.primitives.products import matmul
from batlab.compiler.primitives.reductions import reduce_max, reduce_sum
from batlab.compiler.primitives.shaping import gather, positions, reshape, transpose

_TIED = 1e-14  # a gap this small, relative to its two values, is rounding
_NEGLIGIBLE = 1e-20  # so is one this small, relative to the largest value
_FASTEST_TURN = 1e7  # relative to the matrix's own rate of change; rounding errors grow by this factor


class Gaps(NamedTuple):
    """The denominators of the rates at which vectors turn."""

    size: Term
    least: Term  # the smallest that can be told from zero

    @staticmethod
    def between(values: Node, others: Node) -> "Gaps":
        """values[j] - others[i] at [i, j]."""
        row, column = Term(values), Term(reshape(others, (others.size, 1)))
        pair = ALGEBRA.absolute(row) + ALGEBRA.absolute(column)
        return Gaps(row - column, _TIED * pair + _NEGLIGIBLE * _largest(values))

    def divide(self, coupling: Node) -> Node:
        apart = ALGEBRA.seamless(ALGEBRA.greater(ALGEBRA.absolute(self.size), self.least))
        return (Term(coupling) * ALGEBRA.where(apart, 1 / self.size, 0.0)).node


def _largest(x: Node) -> Term:
    return Term(reduce_max(ALGEBRA.absolute(x).node))


def _diagonal(square: Node) -> Node:
    return gather(square, np.diagonal(positions(square)))


def _off_diagonal(square: Node) -> Node:
    return multiply(square, constant(1 - np.eye(square.shape[0])))


def _halves(square: Node) -> tuple[Node, Node]:
    """The symmetric and the antisymmetric part."""
    own, mirrored = Term(square), Term(transpose(square))
    return (0.5 * (own + mirrored)).node, (0.5 * (own - mirrored)).node


def _product(*factors: Node) -> Node:
    return reduce(matmul, factors)


def turns_too_fast(couplings: list[tuple[Node, Gaps]], values: Node, t: Node) -> Node:
    """Not zero if rounding spoils the derivative of the vectors, when the matrix has the tangent `t`."""
    scale, limit, found = _largest(values) + 1e-300, _FASTEST_TURN * _largest(t), []
    for coupling, gaps in couplings:
        relative_gap = ALGEBRA.maximum(ALGEBRA.absolute(gaps.size), gaps.least) / scale + _NEGLIGIBLE
        found.append(reduce_sum(ALGEBRA.greater(ALGEBRA.absolute(coupling), limit * relative_gap).node))
    return ALGEBRA.seamless(reduce(add, found)).node  # no part of the density, so no jump in it


class Decomposition(Compound):
    """The outputs are the values, then matrices whose rows are the vectors: columns, to Fortran.

    `attr` is a named tuple with the fields `driver` and `vectors`, which lowering clears if they go unread.
    """

    def room(self, node: Node) -> int:
        """Enough workspace for LAPACK's blocked algorithms."""
        rows, columns = node.args[0].shape[:2]
        return 6 * min(rows, columns) ** 2 + rows * columns + 200 * (rows + columns) + 5000

    def run(self, code: Function, node: Node, info: Value, *buffers: Value) -> None:
        """Call LAPACK, given pointers to the matrix, two workspaces, and each output."""
        raise NotImplementedError(f"{self.name} has no code")

    def couplings(self, node: Node, t: Node) -> list[tuple[Node, Gaps]]:
        """The numerators and denominators of the vectors' rates, if the matrix has the tangent `t`."""
        raise NotImplementedError(f"{self.name} has no couplings")

    def cost(self, node: Node) -> int:
        return 1000 + node.args[0].size * (20 + self.shapes(node)[0][0])

    def lower_all(self, node: Node, used: list[bool], lower: Callable[..., list[Node]]) -> Sequence[Any]:
        return self.outputs(self.node(node.args, attr=node.attr._replace(vectors=any(used[1:]))))

    def plan(self, node: Node, schedule: Schedule) -> int:
        matrix = node.args[0].shape
        shapes = [matrix, (self.room(node), *matrix[2:]), (20 * sum(matrix),)]
        given = schedule.nested[node.key] = [schedule.memory.buffer(shape) for shape in shapes]
        outputs = schedule.buffers[node.key] = [schedule.memory.buffer(shape) for shape in self.shapes(node)]
        if node.attr.driver in ("ev", "evd"):  # these overwrite the matrix with its vectors
            given[0] = outputs[1]
        return schedule.run(node, schedule.write(Write(node.args[0], given[0])))

    def emit(self, node: Node, emitter: Emitter) -> None:
        code, info = emitter.code, emitter.code.stack("i32", 1)
        given = [emitter.pointer(place) for place in emitter.schedule.nested[node.key]]
        outputs = [emitter.pointer(place) for place in emitter.schedule.buffers[node.key]]
        self.run(code, node, info, *given, *outputs)
        code.rarely(info.load("i32").truth(), lambda: fill(outputs[0], self.shapes(node)[0][0], np.nan))


class EighSettings(NamedTuple):
    driver: str  # as scipy.linalg.eigh names it
    lower: bool
    subset: tuple[int, int] | None  # the first and last index; such a node has no derivative
    vectors: bool = True


class Eigh(Decomposition):
    def __call__(
        self, a: Node, driver: str = "evd", lower: bool = True, subset: tuple[int, int] | None = None
    ) -> Node:
        """The node for the symmetric matrix that has this triangle of `a`."""
        if len(a.shape) != 2 or a.shape[0] != a.shape[1] or not a.size:
            raise np.linalg.LinAlgError(f"expected a square matrix, not shape {a.shape}")
        at = positions(a)
        symmetric = gather(a, np.where(np.tri(len(at), dtype=bool) == lower, at, at.T))
        return self.node((symmetric,), attr=EighSettings(driver, lower, subset))

    def shapes(self, node: Node) -> list[Shape]:
        return [node.args[0].shape[:1], node.args[0].shape]

    def value(self, node: Node, *args: Any) -> list[np.ndarray]:
        from scipy import linalg

        driver, lower, subset, _ = node.attr
        w, v = linalg.eigh(args[0], lower=lower, driver=driver, subset_by_index=subset)
        missing = len(v) - len(w)
        return [np.pad(w, (0, missing)), np.pad(v.T, ((0, missing), (0, 0)))]

    def room(self, node: Node) -> int:
        """As much as SciPy gives: this sets the block size, and with "evr" the signs follow the last bit."""
        from scipy.linalg import lapack

        if node.attr.driver != "evr":
            return super().room(node)
        return int(lapack.dsyevr_lwork(node.args[0].shape[0], node.attr.lower)[0])

    def couplings(self, node: Node, t: Node) -> list[tuple[Node, Gaps]]:
        values, rows = self.outputs(node)
        return [(_off_diagonal(_product(rows, t, transpose(rows))), Gaps.between(values, values))]

    def forward_all(self, node: Node, given: list[Node | None]) -> list[Node | None]:
        (values, rows), (t,) = self.outputs(node), filter(None, given)
        coupling = _halves(_product(rows, t, transpose(rows)))[0]  # a small gap would magnify any asymmetry
        return [_diagonal(coupling), matmul(transpose(Gaps.between(values, values).divide(coupling)), rows)]

    def reverse_all(self, node: Node, g: list[Node | None], wanted: list[bool]) -> list[Node | None]:
        (values, rows), (by_values, by_rows) = self.outputs(node), g
        terms = [multiply(reshape(by_values, (values.size, 1)), rows)] if by_values else []
        if by_rows:
            turning = _halves(matmul(rows, transpose(by_rows)))[1]
            terms.append(matmul(Gaps.between(values, values).divide(turning), rows))
        return [matmul(transpose(rows), reduce(add, terms))]

    def run(self, code: Function, node: Node, info: Value, *buffers: Value) -> None:
        (a, work, integers, w, v), (driver, lower, subset, vectors) = buffers, node.attr
        n, job, triangle = node.args[0].shape[0], "V" if vectors else "N", "L" if lower else "U"
        real_work, whole_work = (work, self.room(node)), (integers, 20 * n)
        if driver in ("ev", "evd"):
            workspaces = (*real_work, *whole_work) if driver == "evd" else real_work
            fortran(code, f"dsy{driver}", job, triangle, n, v, n, w, *workspaces, info)
            return
        first, last = subset or (0, n - 1)
        problem = (job, "I" if subset else "A", triangle, n, a, n, 0.0, 0.0, first + 1, last + 1, 0.0)
        results, spare = (code.stack("i32", 1), w, v, n), integers.at(20 * n)
        rest = (spare, *real_work, *whole_work) if driver == "evr" else (*real_work, integers, spare)
        fortran(code, f"dsy{driver}", *problem, *results, *rest, info)


class HermitianEigh(Decomposition):
    """It has no derivative. The argument and the vectors have a last axis of real and imaginary parts."""

    def __call__(self, parts: Node, driver: str = "evd", lower: bool = True) -> Node:
        if parts.shape != (parts.shape[0], parts.shape[0], 2) or driver not in ("evd", "evr"):
            raise ValueError(f"hermitian_eigh: cannot take shape {parts.shape} with the driver {driver!r}")
        transposed = gather(parts, positions(parts).swapaxes(0, 1))
        return self.node((transposed,), attr=EighSettings(driver, lower, None))

    def shapes(self, node: Node) -> list[Shape]:
        return [node.args[0].shape[:1], node.args[0].shape]

    def value(self, node: Node, *args: Any) -> list[np.ndarray]:
        from scipy import linalg

        w, v = linalg.eigh((args[0] @ [1, 1j]).T, lower=node.attr.lower, driver=node.attr.driver)
        return [w, np.stack([v.real.T, v.imag.T], -1)]

    def run(self, code: Function, node: Node, info: Value, *buffers: Value) -> None:
        (a, work, integers, w, v), (driver, lower, _, vectors) = buffers, node.attr
        n, job, triangle = node.args[0].shape[0], "V" if vectors else "N", "L" if lower else "U"
        half = self.room(node) // 2
        rest = (work, half, work.at(2 * half), 2 * half, integers, 20 * n, info)
        if driver == "evd":
            fortran(code, "zheevd", job, triangle, n, v, n, w, *rest)
        else:
            problem = (job, "A", triangle, n, a, n, 0.0, 0.0, 1, n, 0.0)
            fortran(code, "zheevr", *problem, code.stack("i32", 1), w, v, n, integers.at(20 * n), *rest)


class SvdSettings(NamedTuple):
    driver: str  # as scipy.linalg.svd names it
    full: bool
    vectors: bool = True


class Svd(Decomposition):
    """The outputs are the values, `U.T` and `Vh.T`. The argument is the transposed matrix."""

    def __call__(self, a: Node, driver: str = "gesdd", full: bool = False) -> Node:
        if len(a.shape) != 2 or not a.size:
            raise np.linalg.LinAlgError(f"expected a matrix, not shape {a.shape}")
        return self.node((transpose(a),), attr=SvdSettings(driver, full and a.shape[0] != a.shape[1]))

    def shapes(self, node: Node) -> list[Shape]:
        n, m = node.args[0].shape
        k = min(m, n)
        return [(k,), (m if node.attr.full else k, m), (n, n if node.attr.full else k)]

    def value(self, node: Node, *args: Any) -> list[np.ndarray]:
        from scipy import linalg

        u, s, vh = linalg.svd(args[0].T, node.attr.full, lapack_driver=node.attr.driver)
        return [s, u.T, vh.T]

    def _parts(self, node: Node) -> tuple[Node, Node, Node, list[Gaps]]:
        """The values, U, V, and each value's gaps to the others, to their negatives and to zero."""
        s, left, right = self.outputs(node)
        others = [s, (-Term(s)).node, constant(0.0)]
        return s, transpose(left), right, [Gaps.between(s, x) for x in others]

    def couplings(self, node: Node, t: Node) -> list[tuple[Node, Gaps]]:
        _, u, v, (differences, sums, zero) = self._parts(node)
        left, right = matmul(transpose(t), v), matmul(t, u)
        symmetric, antisymmetric = _halves(matmul(transpose(u), left))
        outside = [(_outside(x, basis), zero) for x, basis in ((left, u), (right, v))]
        return [(_off_diagonal(symmetric), differences), (antisymmetric, sums), *outside]

    def forward_all(self, node: Node, given: list[Node | None]) -> list[Node | None]:
        self._check_thin(node)
        (_, u, v, _), (t,) = self._parts(node), filter(None, given)
        together, against, left, right = (gaps.divide(x) for x, gaps in self.couplings(node, t))
        du = add(matmul(u, add(together, against)), left)
        dv = add(matmul(v, (Term(together) - against).node), right)
        return [_diagonal(matmul(transpose(u), matmul(transpose(t), v))), transpose(du), dv]

    def reverse_all(self, node: Node, g: list[Node | None], wanted: list[bool]) -> list[Node | None]:
        self._check_thin(node)
        (_, u, v, (differences, sums, zero)), (by_values, by_left, by_right) = self._parts(node), g
        terms = [matmul(multiply(v, by_values), transpose(u))] if by_values else []
        for seed, own, other in ((by_left and transpose(by_left), u, v), (by_right, v, u)):
            if seed:
                turning = _halves(matmul(transpose(own), seed))[1]
                inside = matmul(own, add(differences.divide(turning), sums.divide(turning)))
                term = matmul(add(inside, zero.divide(_outside(seed, own))), transpose(other))
                terms.append(transpose(term) if own is u else term)
        return [reduce(add, terms)]

    def _check_thin(self, node: Node) -> None:
        if node.attr.full:
            raise NotImplementedError("the last vectors of a full SVD are any basis, without a derivative")

    def run(self, code: Function, node: Node, info: Value, *buffers: Value) -> None:
        (a, work, integers, s, u, vh), (driver, full, vectors) = buffers, node.attr
        (n, m), job = node.args[0].shape, "N" if not vectors else "A" if full else "S"
        shared = (m, n, a, m, s, u, m, vh, self.shapes(node)[2][1], work, self.room(node))
        arguments = (job, *shared, integers) if driver == "gesdd" else (job, job, *shared)
        fortran(code, f"d{driver}", *arguments, info)


def _outside(x: Node, basis: Node) -> Node:
    """The part of each column that the basis does not span."""
    if basis.shape[0] == basis.shape[1]:
        return constant(np.zeros(x.shape))
    return (Term(x) - matmul(basis, matmul(transpose(basis), x))).node


eigh, hermitian_eigh, svd = Eigh("eigh"), HermitianEigh("hermitian_eigh"), Svd("svd")
