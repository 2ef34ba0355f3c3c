"""Eigenvalues of symmetric matrices and singular values, from ``scipy.linalg``."""

from typing import Any

import numpy as np
from scipy import linalg

from batlab.compiler import build as B

from ...values import RULES, Array, continuous, guard_any, lift, refuse, rule
from ..numpy import spectral

_STANDARD_DRIVERS = {"gv": "ev", "gvd": "evd", "gvx": "evx"}  # which each generalised one calls


def _check_finite(*matrices: Any) -> None:
    for x in matrices:
        guard_any(~np.isfinite(x if hasattr(x, "shape") else lift(x)))


@rule(linalg.eigh)
def eigh(
    a: Any,
    b: Any = None,
    *,
    lower: bool = True,
    eigvals_only: bool = False,
    overwrite_a: bool = False,
    overwrite_b: bool = False,
    type: int = 1,
    check_finite: bool = True,
    subset_by_index: Any = None,
    subset_by_value: Any = None,
    driver: str | None = None,
) -> Any:
    if subset_by_value is not None:
        raise refuse("with subset_by_value=, the number of eigenvalues depends on the parameters")
    _check_finite(*([a] if b is None else [a, b]))
    subset = None if subset_by_index is None else (int(subset_by_index[0]), int(subset_by_index[1]))
    a, back = spectral.symmetric(a, lower), None
    if b is not None:
        a, back = _reduced(a, spectral.symmetric(b, lower), type)
        driver = _STANDARD_DRIVERS[driver or ("gvx" if subset else "gvd")]
    chosen = slice(subset[0], subset[1] + 1) if subset else slice(None)
    if eigvals_only:
        return spectral.eigvalsh(a)[..., chosen]
    values, vectors = spectral.eigenpairs(a, driver or "evr", lower)
    values, vectors = values[..., chosen], vectors[..., chosen]
    if subset:
        vectors = vectors * _signs_in_subset(a, vectors, driver or "evr", lower, subset)
    return values, vectors if back is None else back @ vectors


def _reduced(a: Array, b: Array, kind: int) -> tuple[Array, Array]:
    """A generalised problem as a standard one, and the matrix that turns its eigenvectors back."""
    factor = np.linalg.cholesky(b)
    inverse = np.linalg.inv(factor)
    if kind == 1:
        return inverse @ a @ inverse.mT, inverse.mT
    return factor.mT @ a @ factor, {2: inverse.mT, 3: factor}[kind]


def _signs_in_subset(a: Array, vectors: Array, driver: str, lower: bool, subset: tuple[int, int]) -> Array:
    """LAPACK finds a subset by another method, with other signs. A derivative needs all the vectors."""
    fixed = spectral.steady(spectral.finite(a))
    (rows,) = spectral.each(lambda x: B.eigh.outputs(B.eigh(x, driver, lower, subset))[1:], fixed)
    overlap = np.sum(rows.mT[..., : vectors.shape[-1]] * vectors, -2, keepdims=True)
    guard_any(~(abs(overlap) > 0.999999))  # equal eigenvalues, for which the two methods choose other vectors
    return continuous(np.sign(overlap))


@rule(linalg.svd)
def svd(
    a: Any,
    full_matrices: bool = True,
    compute_uv: bool = True,
    overwrite_a: bool = False,
    check_finite: bool = True,
    lapack_driver: str = "gesdd",
) -> Any:
    return (
        spectral.factors(a, full_matrices, lapack_driver) if compute_uv else spectral.svd(a, compute_uv=False)
    )


RULES |= {
    linalg.eigvalsh: lambda a, b=None, **options: eigh(a, b, eigvals_only=True, **options),
    linalg.svdvals: lambda a, overwrite_a=False, check_finite=True: svd(a, compute_uv=False),
}
