"""Distributions of a vector. `shape` may add leading axes of independent vectors."""

from typing import Any

import numpy as np

from batlab.compiler import build
from batlab.compiler.tracing import Symbolic, as_node
from batlab.errors import ModelError
from batlab.model.distributions.base import Distribution, Mapped, Shape, as_shape, evaluating
from batlab.model.distributions.bounded import BetaOdds
from batlab.model.distributions.formulas import (
    LOG_SQRT_2PI,
    TINY,
    Array,
    is_symbolic,
    outside_is_zero,
    shape_of,
    softplus,
    special,
)
from batlab.model.distributions.from_scipy import scipy_twin
from batlab.model.distributions.location_scale import StudentT


class Vector(Distribution):
    _event_ndim = 1
    _elementwise = False

    def _set_vector_shape(self, shape: Shape, *needed: tuple[int, ...]) -> None:
        """`shape` is that of a draw; one that does not end in the vector's length counts vectors."""
        wanted, length = as_shape(shape, "shape"), needed[0][-1:]
        self._set_shape(shape if shape is None or wanted[-1:] == length else wanted + length, *needed)

    def _check_length(self, x: Array) -> None:
        if shape_of(x)[-1:] != self.shape[-1:]:
            raise ModelError(
                f"{type(self).__name__}.logpdf needs vectors of length {self.shape[-1]} on the last axis, "
                f"not an array of shape {shape_of(x)}."
            )


class MvNormal(Vector):
    """The multivariate normal distribution with this `mean` and covariance matrix `cov`."""

    _parameters: tuple[str, ...] = ("mean", "cov")
    _standard_z = True

    def __init__(self, mean: Any, cov: Any, *, shape: Shape = None) -> None:
        self.mean, self.cov = self._read("mean", mean), self._read("cov", cov)
        square = shape_of(self.cov)
        if len(square) != 2 or square[0] != square[1]:
            raise ModelError(f"MvNormal's cov must be a square matrix, not of shape {square}.")
        self._set_vector_shape(shape, square[:1], shape_of(self.mean))
        self._factor = self._factorise()
        self._log_determinant = np.sum(np.log(np.diag(self._factor)))

    def _factorise(self) -> Array:
        if is_symbolic(self.cov):
            return np.linalg.cholesky(self.cov)
        if not evaluating.get():
            spread = np.sqrt(np.abs(np.diag(self.cov)))
            asymmetry = np.abs(self.cov - self.cov.T)
            self._require(asymmetry <= 1e-6 * np.outer(spread, spread), "cov must be symmetric")
        try:
            return np.linalg.cholesky(self.cov)
        except np.linalg.LinAlgError:
            self._require(np.False_, "cov must be positive definite")
            return np.eye(len(self.cov))

    def _logpdf(self, x: Array) -> Array:
        self._check_length(x)
        return self._standard_logpdf(self._inverse(x)) - self._log_determinant

    def _standard_logpdf(self, z: Array) -> Array:
        return -0.5 * np.sum(np.square(z), axis=-1) - self.shape[-1] * LOG_SQRT_2PI

    def _typical(self) -> tuple[Array, Array]:
        return self.mean, np.sqrt(np.sum(np.square(self._factor), axis=-1))

    def _forward(self, z: Array) -> Mapped:
        return Mapped(self.mean + z @ self._factor.T, self._standard_logpdf(z), self._log_determinant)

    def _inverse(self, x: Array) -> Array:
        residual = x - self.mean
        columns = residual.reshape(-1, self.shape[-1]).T
        return _solve_lower(self._factor, columns).T.reshape(residual.shape)

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return special().ndtri(u)


class MvStudentT(MvNormal):
    """SciPy's `multivariate_t`. Each whitened element is a Student's t, given those before it."""

    _parameters = ("nu", "mean", "cov")
    _standard_z = False

    def __init__(self, nu: Any, mean: Any, cov: Any) -> None:
        super().__init__(mean, cov)
        self.nu = self._read("nu", nu)
        self._steps = StudentT(self.nu + np.arange(self.shape[-1]))

    def _log_scales(self, y: Array) -> Array:
        earlier = np.concatenate([np.zeros((*y.shape[:-1], 1)), y[..., :-1] ** 2], axis=-1)
        return 0.5 * np.log((self.nu + np.cumsum(earlier, axis=-1)) / self._steps.nu)

    def _logpdf(self, x: Array) -> Array:
        self._check_length(x)
        y = super()._inverse(x)
        log_scales = self._log_scales(y)
        elements = self._steps._logpdf(y / np.exp(log_scales)) - log_scales
        return np.sum(elements, axis=-1) - self._log_determinant

    def _forward(self, z: Array) -> Mapped:
        t, log_density, log_jacobian = self._steps._forward(z)
        growth = np.log1p(t**2 / self._steps.nu)
        log_scales = 0.5 * (np.cumsum(growth, axis=-1) - growth + np.log(self.nu / self._steps.nu))
        log_jacobian = np.sum(log_jacobian + log_scales, axis=-1) + self._log_determinant
        value = super()._forward(t * np.exp(log_scales)).value
        return Mapped(value, np.sum(log_density, axis=-1), log_jacobian)

    def _inverse(self, x: Array) -> Array:
        y = super()._inverse(x)
        return self._steps._inverse(y / np.exp(self._log_scales(y)))

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return self._steps._z_quantile(u)


def _solve_lower(factor: Array, columns: Array) -> Array:
    from scipy.linalg import solve_triangular

    if is_symbolic(factor):
        return Symbolic(build.solve_triangular(factor.node, as_node(columns), True))
    if is_symbolic(columns):
        return solve_triangular(factor, np.eye(len(factor)), lower=True, check_finite=False) @ columns
    return solve_triangular(factor, columns, lower=True, check_finite=False)


class Dirichlet(Vector):
    """The distribution of positive shares that sum to one, with means proportional to `alpha`.

    Its density is with respect to all shares but the last.
    """

    _parameters = ("alpha",)
    _support = 0.0, 1.0
    _simplex = True
    _elementwise = True

    def __init__(self, alpha: Any, *, shape: Shape = None) -> None:
        self.alpha = self._read("alpha", alpha)
        if not shape_of(self.alpha) and shape is not None:
            self.alpha = self.alpha * np.ones(as_shape(shape, "shape")[-1:])
        if not shape_of(self.alpha) or self.alpha.shape[-1] < 2:
            raise ModelError("Dirichlet's alpha must be a vector of at least two positive numbers.")
        self._set_vector_shape(shape, self.alpha.shape)
        self._require(np.min(self.alpha, axis=-1) > 0, "alpha must be positive")

    def _logpdf(self, x: Array) -> Array:
        self._check_length(x)
        gammaln = special().gammaln
        constant = gammaln(np.sum(self.alpha, axis=-1)) - np.sum(gammaln(self.alpha), axis=-1)
        # Loose enough for the shares to be nudged one at a time, as a numerical derivative does.
        on_simplex = np.logical_and(np.min(x, axis=-1) >= 0, np.abs(np.sum(x, axis=-1) - 1) < 1e-4)
        return outside_is_zero(on_simplex, np.sum(special().xlogy(self.alpha - 1, x), axis=-1) + constant)

    def _breaks(self) -> BetaOdds:
        """Each share is a beta-distributed part of what the earlier ones left."""
        return BetaOdds(self.alpha[..., :-1], _remaining(self.alpha))

    def _forward(self, z: Array) -> Mapped:
        odds, log_density, log_spread = self._breaks().forward(z)
        log_kept = -softplus(odds)
        log_left = np.cumsum(log_kept, axis=-1)
        log_shares = odds + log_left
        value = np.maximum(np.exp(np.concatenate([log_shares, log_left[..., -1:]], axis=-1)), TINY)
        log_jacobian = np.sum(log_shares + log_kept + log_spread, axis=-1)
        return Mapped(value, np.sum(log_density, axis=-1), log_jacobian)

    def _inverse(self, x: Array) -> Array:
        return self._breaks().inverse(np.log(x[..., :-1] / _remaining(x)))

    def _z_quantile(self, u: np.ndarray) -> np.ndarray:
        return self._breaks().z_quantile(u)


class Shares:
    """The flat Dirichlet's bijection, for other distributions on the simplex."""

    def __init__(self, length: int) -> None:
        self.flat = Dirichlet(np.ones(length))
        self.inverse = self.flat._inverse

    def forward(self, z: Array) -> tuple[Array, Array]:
        value, _, log_jacobian = self.flat._forward(z)
        return value, log_jacobian[..., None]


def _remaining(x: Array) -> Array:
    """The sum of what follows each element but the last."""
    return np.cumsum(x[..., :0:-1], axis=-1)[..., ::-1]


scipy_twin("multivariate_normal_frozen", lambda frozen: MvNormal(frozen.mean, frozen.cov))
scipy_twin("multivariate_t_frozen", lambda frozen: MvStudentT(frozen.df, frozen.loc, frozen.shape))
scipy_twin("dirichlet_frozen", lambda frozen: Dirichlet(frozen.alpha))
