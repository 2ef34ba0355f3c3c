"""Eigenvalues, singular values and their vectors, against the plain call."""

import numpy as np
import pytest
from scipy import linalg
from threadpoolctl import threadpool_limits

import batlab as bat
from batlab.compiler.autodiff.reverse import gradient
from batlab.compiler.ir.graph import has_jumps
from batlab.compiler.tracing import Untraceable
from batlab.model.binding import bind
from tests.compiler.graphs import run

from .checks import Graph
from .machine import Compiled, agree, flat, function_of, rows

rng = np.random.default_rng(14)
POINT = {"A": rng.normal(size=(5, 5)), "M": rng.normal(size=(5, 3)), "T": rng.normal(size=(2, 2, 3, 3))}
y = rng.normal(size=6)

CALLS = """
np.linalg.eigh(A) ; np.linalg.eigh(T, UPLO="U") ; np.linalg.eigvalsh(T) ; np.linalg.eigh(A[:1, :1])
linalg.eigh(A, lower=False, driver="ev") ; linalg.eigh(A, driver="evx")
linalg.eigh(A, subset_by_index=[1, 2]) ; linalg.eigh(A, M @ M.T + np.eye(5))
linalg.eigh(A, M @ M.T + np.eye(5), type=2, lower=False)
linalg.eigh(A, M @ M.T + np.eye(5), type=3, subset_by_index=[0, 1])
linalg.eigvalsh(A, np.diag([1.0, 2, 3, 4, 5]), subset_by_index=(3, 4)) ; np.linalg.eigvalsh(A + 1j * A.T)
np.linalg.eigh(A + 1j * A.T) ; np.linalg.eigh(T + 1j * T**2, "U") ; abs(linalg.eigh(A + 1j * A.T)[1])
np.linalg.svd(M + 1j * M[::-1], compute_uv=False) ; np.linalg.svd(A) ; np.linalg.svd(M.T, full_matrices=False)
np.linalg.svd(M[:4].T) ; np.linalg.svd(T[..., :2]) ; np.linalg.svd(M).U[:, :3]
np.linalg.svd(A + A.T, hermitian=True) ; np.linalg.svdvals(T) ; linalg.svdvals(M)
linalg.svd(M, False, lapack_driver="gesvd")
"""


@pytest.mark.parametrize("call", rows(CALLS))
def test_a_call_agrees_with_the_plain_one(call):
    graph = agree(function_of(call, POINT, linalg=linalg), **POINT)
    assert "hermitian" in call or not has_jumps(graph.node)  # that one sorts its vectors


@pytest.mark.parametrize("function", [np.linalg.eigh, linalg.eigh, np.linalg.svd, linalg.svd])
@pytest.mark.parametrize("size", [4, 45])  # LAPACK changes its methods in between
def test_vectors_have_the_signs_of_the_plain_call(function, size):
    matrices = np.random.default_rng(size).normal(size=(8, size, size))
    graph = Graph(lambda A: flat(function(A)), A=matrices[0])
    with threadpool_limits(1):
        for A in matrices:
            np.testing.assert_allclose(
                run(graph.variable, graph.node, A.ravel()), flat(function(A)), atol=1e-10
            )


def by_eigh(matrix):
    w, v = np.linalg.eigh(matrix)
    return -0.5 * np.sum(abs(y @ v) ** 2 / w + np.log(w))


def by_svd(matrix):
    u, s, vh = np.linalg.svd(matrix, full_matrices=False)
    return (y @ u * np.tanh(s)) @ vh @ y[: matrix.shape[1]]


RING = np.roll(np.eye(6), 1, 0) + np.roll(np.eye(6), -1, 0)
MIXING, LOADINGS = (lambda x: x + x.T)(rng.normal(size=(6, 6))) / 10, rng.normal(size=(2, 6))
GAPS = np.subtract.outer(*[np.linspace(0, 0.2, 6)] * 2)
ALWAYS_REPEATED = {
    "a multiple of the identity": lambda a, b: (a + b) * np.eye(6),
    "equal correlations": lambda a, b: a * np.eye(6) + b,
    "a ring": lambda a, b: (2 + a) * np.eye(6) + b * RING,
    "one factor that turns": lambda a, b: np.outer(*[LOADINGS[0] + b * LOADINGS[1]] * 2) + a * np.eye(6),
    "a smooth kernel": lambda a, b: np.exp(-((GAPS / (10 * b)) ** 2)) + a * np.eye(6),
}


@pytest.mark.parametrize("likelihood", [by_eigh, by_svd])
@pytest.mark.parametrize("name", ALWAYS_REPEATED)
def test_the_gradient_is_exact_where_values_stay_together(name, likelihood):
    compiled = Compiled(lambda a, b: likelihood(ALWAYS_REPEATED[name](a, b)), a=0.7, b=0.4)
    for point in np.random.default_rng(0).uniform(0.3, 0.9, (10, 2)):
        compiled.check(point)


def test_the_gradient_is_exact_at_a_singular_value_that_stays_zero():
    agree(lambda a, b: by_svd(np.outer(LOADINGS[0] + a * LOADINGS[1], [1, b, 2])), a=0.7, b=0.4)


@pytest.mark.parametrize(
    "likelihood",
    [
        lambda b: by_eigh(np.eye(6) + b * MIXING),
        lambda b: by_eigh(np.eye(6) + b * (MIXING + 1j * GAPS)),
        lambda b: by_svd(np.eye(6) + b * MIXING),
        lambda b: by_svd(np.outer(y, y[:3]) + b * MIXING[:, :3]),
    ],
)
def test_near_a_crossing_the_gradient_is_right_or_left_to_the_plain_call(likelihood):
    compiled = Compiled(likelihood, b=0.5)
    assert compiled.hands_over([0.0]) and not compiled.hands_over([1e-4])
    for b in np.geomspace(1e-17, 1, 35):
        if not compiled.hands_over([b]):
            compiled.check([b])


def test_a_matrix_that_does_not_vary_is_decomposed_while_tracing():
    assert Graph(lambda A: np.linalg.eigh(np.ones_like(A) + np.eye(5))[0], A=POINT["A"]).node.is_constant


@pytest.mark.parametrize("base", [np.eye(6) + 0.1, np.eye(6) + 0.1 * np.exp(9j * GAPS)])
def test_eigenvalues_alone_need_no_plain_call_at_a_crossing(base):
    agree(lambda b: np.log(np.linalg.eigvalsh(base + b * MIXING)).sum(), b=0.0)


def test_a_posterior_has_its_gradient_at_a_crossing():
    posterior = bat.Posterior(lambda b: by_eigh(np.eye(6) + b * MIXING), bat.Prior(b=bat.Normal(0, 0.1)))
    target = bind(posterior)
    at_crossing, beside = (target.density_gradient(np.array([z]))[1][-1] for z in (0.0, 1e-4))
    assert target.backend == "traced" and at_crossing == pytest.approx(beside, abs=1e-3) != 0


@pytest.mark.parametrize("function", [np.linalg.eigh, linalg.eigvalsh, np.linalg.svd])
def test_a_matrix_that_is_not_finite_is_left_to_the_plain_call(function):
    compiled = Compiled(lambda a: function(MIXING / a), a=1.0)
    assert compiled.hands_over([0.0]) and compiled.hands_over([np.nan]) and not compiled.hands_over([2.0])


def test_a_basis_of_the_null_space_has_a_value_but_no_gradient():
    graph = Graph(lambda M: np.linalg.svd(M).U[:, 3:].sum(), M=POINT["M"])
    graph.check()
    with pytest.raises(NotImplementedError, match="full SVD"):
        gradient(graph.node, graph.variable)


@pytest.mark.parametrize("call", ["linalg.eigh(A, subset_by_value=(0, 1))", "np.linalg.svd(A * 1j)"])
def test_what_has_no_rule_is_refused(call):
    with pytest.raises(Untraceable, match=r"number of eigenvalues|complex matrix"):
        Graph(function_of(call, POINT, linalg=linalg), **POINT)
