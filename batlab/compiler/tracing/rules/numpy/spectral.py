"""Eigenvalues of symmetric matrices and singular values, from ``numpy.linalg``."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.autodiff.forward import tangents
from batlab.compiler.ir.graph import Input, Node, walk
from batlab.compiler.ir.interpret import evaluate
from batlab.compiler.primitives.spectral import Gaps, turns_too_fast

from ...values import (
    FLOAT,
    RULES,
    Array,
    Complex,
    Symbolic,
    cast,
    continuous,
    guard_any,
    lift,
    primitive,
    refuse,
    rule,
)

_SMALLEST_PIVOT = 1e-9
_Eigenpairs = type(np.linalg.eigh(np.eye(1)))
_Factors = type(np.linalg.svd(np.eye(1)))


def finite(a: Any) -> Array:
    """A stack of real matrices that LAPACK can take. The plain call answers where one is not finite."""
    if isinstance(a, Complex):
        raise refuse("of a complex matrix, only the values and all eigenvectors at once are traced")
    x = cast(lift(a), FLOAT)
    guard_any(~np.isfinite(x))
    return np.where(continuous(np.isfinite(x)), x, 0.0)


def steady(x: Array) -> Array:
    """The same values, without a derivative."""
    return primitive("steady", x)


def symmetric(a: Any, lower: bool) -> Any:
    """The symmetric or Hermitian matrices that have this triangle of ``a``."""
    if isinstance(a, Complex):
        half = np.tril(a.imag, -1) if lower else np.triu(a.imag, 1)
        return Complex(symmetric(a.real, lower), half - half.mT)
    x = lift(a)
    if x.ndim < 2 or x.shape[-1] != x.shape[-2]:
        raise np.linalg.LinAlgError(f"expected square matrices, not shape {x.shape}")
    at = B.positions(x.node)
    return x.ravel()[np.where(np.tri(x.shape[-1], dtype=bool) == lower, at, at.mT)]


def each(function: Callable[..., list[Node]], *stacks: Array) -> list[Array]:
    """Apply a function of matrices to stacks of one shape, in one loop."""
    stack, shape = stacks[0].shape[:-2], stacks[0].shape[-2:]
    if is_single := math.prod(stack) == 1:
        results = function(*[x.reshape(shape).node for x in stacks])
    else:
        rows = [x.reshape(-1, *shape).node for x in stacks]
        _, results = B.scan(lambda _, matrices: ([], function(*matrices)), [], rows)
    if stacks[0].node.is_constant:
        results = [B.constant(value) for value in evaluate(results, {})]
    return [Symbolic(node).reshape(stack + (node.shape if is_single else node.shape[1:])) for node in results]


def _typical_change(x: Array) -> Array:
    """The rate at which an array changes as the parameters move in some direction."""
    rng = np.random.default_rng(0)
    inputs = [node for node in walk([x.node]) if isinstance(node.primitive, Input)]
    seeds = [B.constant(rng.uniform(0.5, 1.5, node.shape)) for node in inputs]
    try:
        return Symbolic(tangents([x.node], inputs, seeds)[0])
    except NotImplementedError:
        return lift(rng.normal(size=x.shape))


def _values(decompose: Callable[[Node], Any], a: Any) -> Array:
    def one(matrix: Node) -> list[Node]:
        node = decompose(matrix)
        return node.primitive.outputs(node)[:1]

    if isinstance(a, Complex):  # this real matrix has each of its values twice
        twice = _values(decompose, np.block([[a.real, -a.imag], [a.imag, a.real]]))
        return (twice[..., ::2] + twice[..., 1::2]) / 2  # at a crossing, only the mean has the right slope
    (values,) = each(one, finite(a))
    guard_any(np.isnan(values))
    return values


def _values_and_vectors(decompose: Callable[[Node], Any], a: Any) -> list[Array]:
    """The plain call answers where equal values are about to part, since their vectors then jump."""

    def one(matrix: Node, change: Node) -> list[Node]:
        node = decompose(matrix)
        results, (t,) = node.primitive.outputs(node), decompose(change).args
        return [turns_too_fast(node.primitive.couplings(node, t), results[0], t), *results]

    return _checked(one, finite(a))


def _checked(one: Callable[[Node, Node], list[Node]], x: Array) -> list[Array]:
    """Apply a function that gives whether the vectors turn too fast, the values, and the vectors."""
    spoilt, *results = each(one, x, continuous(steady(_typical_change(x))))
    guard_any((spoilt > 0) | np.isnan(results[0][..., 0]))
    return results


def eigenpairs(a: Any, driver: str, lower: bool) -> tuple[Array, Array]:
    """The eigenvalues, and the eigenvectors as columns."""
    if isinstance(a, Complex):
        whole = symmetric(a, lower)
        parts = finite(np.concatenate([whole.real, whole.imag], -1))
        values, real, imag = _checked(functools.partial(_hermitian_eigenpairs, driver, lower), parts)
        return values, Complex(real, imag)
    values, rows = _values_and_vectors(lambda x: B.eigh(x, driver, lower), symmetric(a, lower))
    return values, rows.mT


def _hermitian_eigenpairs(driver: str, lower: bool, parts: Node, change: Node) -> list[Node]:
    """LAPACK's result, plus first-order perturbation theory for a change that is zero but has A's slope."""
    a, t = (Complex(*np.hsplit(Symbolic(x), 2)) for x in (parts, change))
    node = B.hermitian_eigh(steady(np.stack([a.real, a.imag], -1)).node, driver, lower)
    w, rows = (steady(Symbolic(x)) for x in B.hermitian_eigh.outputs(node))
    v, gaps = Complex(rows[..., 0].T, rows[..., 1].T), Gaps.between(w.node, w.node)
    coupling = v.conj().T @ (a - Complex(steady(a.real), steady(a.imag))) @ v
    coupling = 0.5 * (coupling + coupling.conj().T)  # a small gap would magnify any asymmetry
    turned = v + v @ Complex(*[Symbolic(gaps.divide(x.node)) for x in (coupling.real, coupling.imag)])
    # LAPACK keeps one row of the vectors real, and so each one's phase moves too.
    row = turned[0 if lower else -1]
    phase = np.where(continuous(abs(row.real) > _SMALLEST_PIVOT), row.imag / steady(row.real), 0.0)
    vectors = turned - v * (1j * phase)
    mixing = abs(v.conj().T @ t @ v) * (1 - np.eye(len(w)))
    spoilt = turns_too_fast([(mixing.node, gaps)], w.node, change)
    return [spoilt, (w + np.diagonal(coupling.real)).node, vectors.real.node, vectors.imag.node]


def factors(a: Any, full: bool, driver: str) -> tuple[Array, Array, Array]:
    """U, s and Vh."""
    s, left, right = _values_and_vectors(lambda x: B.svd(x, driver), a)
    u, vh = left.mT, right.mT
    (m, k), n = u.shape[-2:], vh.shape[-1]
    if full and m != n:

        def rest(matrix: Node) -> list[Node]:
            return B.svd.outputs(B.svd(matrix, driver, full=True))[1:]

        # Apart from the first k vectors, so that a likelihood that uses only those keeps its gradient.
        whole_left, whole_right = each(rest, steady(finite(a)) if abs(m - n) == 1 else finite(a))
        if m > n:
            u = _completed(u.mT, whole_left[..., k:, :]).mT
        else:
            vh = _completed(vh, whole_right.mT[..., k:, :])
    return u, s, vh


def _completed(first: Array, last: Array) -> Array:
    """All rows of an orthogonal matrix. A single last row follows from the others, as does its slope."""
    if last.shape[-2] == 1:
        last = steady(last)
        last = last - (last @ first.mT) @ first
    return np.concatenate([first, last], -2)


def _is_lower(triangle: str) -> bool:
    return {"L": True, "U": False}[triangle.upper()]


@rule(np.linalg.eigh)
def eigh(a: Any, UPLO: str = "L") -> Any:
    return _Eigenpairs(*eigenpairs(a, "evd", _is_lower(UPLO)))


@rule(np.linalg.eigvalsh)
def eigvalsh(a: Any, UPLO: str = "L") -> Array:
    return _values(B.eigh, symmetric(a, _is_lower(UPLO)))


@rule(np.linalg.svd)
def svd(a: Any, full_matrices: bool = True, compute_uv: bool = True, hermitian: bool = False) -> Any:
    if not compute_uv:
        return _values(B.svd, symmetric(a, True) if hermitian else a)
    if not hermitian:
        return _Factors(*factors(a, full_matrices, "gesdd"))
    w, v = eigh(a)
    if w.ndim > 1:
        raise refuse("np.linalg.svd with hermitian=True is traced only for one matrix")
    order = continuous(np.argsort(abs(w))[::-1])
    w, rows = w[order], v.T[order]
    return _Factors(rows.T, abs(w), rows * continuous(np.copysign(1.0, w))[:, None])


RULES[np.linalg.svdvals] = lambda x: _values(B.svd, x)
