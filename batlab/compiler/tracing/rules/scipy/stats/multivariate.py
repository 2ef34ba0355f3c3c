"""The multivariate distributions of ``scipy.stats``, and its kernel density estimate."""

import functools
from typing import Any

import numpy as np
from scipy import special, stats

from ....values import RULES, Array, Frozen, Symbolic, guard_any, lift, refuse, rule
from ...numpy.linalg import cholesky, solve
from ...numpy.reductions import log_sum_exp

_SINGULAR = 1e6 * np.finfo(float).eps  # SciPy's least ratio of eigenvalues


def _whitened(x: Any, mean: Any, cov: Any) -> tuple[Array, Any, int]:
    """Squared Mahalanobis distances, the covariance's log-determinant and the dimension."""
    matrix = lift(cov.covariance if isinstance(cov, stats.Covariance) else 1.0 if cov is None else cov)
    size = (len(matrix) if matrix.ndim else 1) if mean is None else lift(mean).size
    matrix = matrix if matrix.ndim == 2 else np.diag(np.broadcast_to(matrix, size))
    points = np.atleast_1d(lift(x))
    points = points[:, None] if points.ndim == 1 and size == 1 else points
    residuals = points if mean is None else points - lift(mean).ravel()
    factor = cholesky(matrix)
    guard_any(~np.isfinite(matrix.sum()))
    guard_any(np.min(np.diag(factor)) ** 2 <= _SINGULAR * np.max(np.diag(matrix)))
    rows = residuals.reshape(-1, size)
    distances = np.sum(solve(factor, rows[0] if len(rows) == 1 else rows.T) ** 2, 0)
    return np.squeeze(distances.reshape(residuals.shape[:-1])), 2 * np.log(np.diag(factor)).sum(), size


def _normal(x: Any, mean: Any = None, cov: Any = 1, allow_singular: bool = False) -> Any:
    distances, log_determinant, size = _whitened(x, mean, cov)
    return -0.5 * (size * np.log(2 * np.pi) + log_determinant + distances)


def _student(x: Any, loc: Any = None, shape: Any = 1, df: Any = 1, allow_singular: bool = False) -> Any:
    if not isinstance(df, Symbolic) and df == np.inf:
        return _normal(x, loc, shape)
    distances, log_determinant, size = _whitened(x, loc, shape)
    guard_any(~np.isfinite(np.log(lift(df))))
    half = (df + size) / 2
    constant = special.gammaln(half) - special.gammaln(df / 2) - size / 2 * np.log(df * np.pi)
    return constant - log_determinant / 2 - half * np.log1p(distances / df)


def _dirichlet(x: Any, alpha: Any) -> Any:
    shares, weights = lift(x), lift(alpha)
    if len(shares) == len(weights) - 1:
        shares = np.concatenate([shares, 1 - shares.sum(0, keepdims=True)])
    shares = shares.T
    guard_any((shares < 0) | (shares > 1) | (weights <= 0) | ((shares == 0) & (weights < 1)))
    guard_any(abs(shares.sum(-1) - 1) > 1e-9)
    normaliser = special.gammaln(weights).sum() - special.gammaln(weights.sum())
    return np.squeeze(special.xlogy(weights - 1, shares).sum(-1).T - normaliser)


def _multinomial(x: Any, n: Any, p: Any) -> Any:
    counts, trials, chances = lift(x), lift(n), lift(p)
    guard_any(abs(1 - chances.sum(-1)) > 1e-13)  # what SciPy does then depends on its version
    terms = special.xlogy(counts, chances) - special.gammaln(counts + 1)
    result = special.gammaln(trials + 1) + np.sum(terms, -1)
    impossible = np.any((counts < 0) | (counts != np.floor(counts)), -1) | (counts.sum(-1) != trials)
    invalid = np.any((chances < 0) | (chances > 1), -1) | (trials < 0)
    return np.where(invalid, np.nan, np.where(impossible, -np.inf, result))


@rule(stats.gaussian_kde.logpdf)
def kde_logpdf(self: Any, x: Any) -> Any:
    points = np.atleast_2d(lift(x))
    points = points.T if points.shape == (1, self.d) else points
    if len(points) != self.d:
        raise refuse("the points do not have the dimension of the density estimate")
    guard_any(~np.isfinite(points))
    whiten = np.linalg.inv(np.linalg.cholesky(self.covariance))
    distances = np.sum(((whiten @ points)[:, :, None] - (whiten @ self.dataset)[:, None, :]) ** 2, 0)
    constant = np.log(np.diag(whiten)).sum() - self.d / 2 * np.log(2 * np.pi)
    return log_sum_exp(np.log(self.weights) - distances / 2, axis=1) + constant


def _register(family: Any, name: str, formula: Any, frozen: Any, fields: tuple[str, ...]) -> None:
    """Register a log-density under the family's methods and those of its frozen form."""

    def of_family(finish: Any, self: Any, *args: Any, **kwargs: Any) -> Any:
        return finish(formula(*args, **kwargs))

    def of_frozen(finish: Any, self: Any, x: Any) -> Any:
        return finish(formula(x, *[getattr(self, field) for field in fields]))

    RULES[type(family).__call__] = Frozen
    for method, finish in ((f"log{name}", np.positive), (name, np.exp)):
        RULES[getattr(type(family), method)] = functools.partial(of_family, finish)
        RULES[getattr(type(frozen), method)] = functools.partial(of_frozen, finish)


_register(stats.multivariate_normal, "pdf", _normal, stats.multivariate_normal(), ("mean", "cov"))
_register(stats.multivariate_t, "pdf", _student, stats.multivariate_t(), ("loc", "shape", "df"))
_register(stats.dirichlet, "pdf", _dirichlet, stats.dirichlet([1, 1]), ("alpha",))
_register(stats.multinomial, "pmf", _multinomial, stats.multinomial(1, [0.5, 0.5]), ("n", "p"))
rule(stats.gaussian_kde.evaluate, stats.gaussian_kde.pdf)(lambda self, x: np.exp(kde_logpdf(self, x)))
