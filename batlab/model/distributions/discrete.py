"""Distributions of counts, for data."""

from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.model.distributions.base import Distribution, Shape
from batlab.model.distributions.formulas import Array, is_symbolic, log_rising_factorial, special


class Counts(Distribution):
    """A distribution on 0, 1, 2, ... Its `logpdf` is the logarithm of a probability."""

    _discrete = True
    _in_scipy: str  # the family of `scipy.stats` with the same parameters, for its quantiles

    @property
    def _support(self) -> tuple[Array, Array]:
        return 0.0, np.inf

    def _log_probability(self, k: Array) -> Array:
        raise NotImplementedError

    def _logpdf(self, x: Array) -> Array:
        possible = np.logical_and(np.logical_and(x >= 0, x <= self._support[1]), x == np.floor(x))
        terms = self._log_probability(x)
        return terms if not is_symbolic(possible) and possible.all() else np.where(possible, terms, -np.inf)

    def _quantile(self, u: np.ndarray) -> np.ndarray:
        from scipy import stats

        return getattr(stats, self._in_scipy).ppf(u, *(getattr(self, name) for name in self._parameters))

    def _require_probability(self, p: Array) -> None:
        self._require(np.logical_and(p >= 0, p <= 1), "p must be between 0 and 1")


class Poisson(Counts):
    """The number of events when `mu` are expected."""

    mu: Array
    _parameters = _in_units = ("mu",)
    _in_scipy = "poisson"

    def __init__(self, mu: Any, *, shape: Shape = None) -> None:
        self._set(shape, mu=mu)
        self._require(self.mu >= 0, "mu must not be negative")

    def _log_probability(self, k: Array) -> Array:
        return special().xlogy(k, self.mu) - self.mu - special().gammaln(k + 1)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return special().gammaincc(x + 1, self.mu), special().gammainc(x + 1, self.mu)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        return rng.poisson(self.mu, (*size, *self.shape))


class Binomial(Counts):
    """The number of successes in `n` trials that each succeed with probability `p`."""

    n: Array
    p: Array
    _parameters: tuple[str, ...] = ("n", "p")
    _in_scipy = "binom"

    def __init__(self, n: Any, p: Any, *, shape: Shape = None) -> None:
        self._set(shape, n=n, p=p)
        self._require(np.logical_and(self.n >= 0, self.n == np.floor(self.n)), "n must be 0, 1, 2, ...")
        self._require_probability(self.p)

    @property
    def _support(self) -> tuple[Array, Array]:
        return 0.0, self.n

    def _log_probability(self, k: Array) -> Array:
        gammaln, n = special().gammaln, self.n
        orders = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        return special().xlogy(k, self.p) + special().xlog1py(n - k, -self.p) + orders

    def _tails(self, x: Array) -> tuple[Array, Array]:
        rest, everything = np.maximum(self.n - x, 1.0), x >= self.n
        below, above = special().betainc(rest, x + 1, 1 - self.p), special().betainc(x + 1, rest, self.p)
        return np.where(everything, 1.0, below), np.where(everything, 0.0, above)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        return rng.binomial(np.asarray(self.n, dtype=np.int64), self.p, (*size, *self.shape))


class Bernoulli(Binomial):
    """1 with probability `p`, and otherwise 0."""

    _parameters = ("p",)
    _in_scipy = "bernoulli"

    def __init__(self, p: Any, *, shape: Shape = None) -> None:
        super().__init__(1, p, shape=shape)

    def _log_probability(self, k: Array) -> Array:
        return np.log((1 - k) + (2 * k - 1) * self.p)


class NegativeBinomial(Counts):
    """The number of failures before the `n`-th success, when each trial succeeds with probability `p`.

    These are SciPy's `nbinom` parameters. For overdispersed counts, give the mean `mu` and the dispersion
    `alpha` instead: the variance is ``mu + mu**2 / alpha``.
    """

    n: Array
    p: Array
    _parameters = ("n", "p")
    _in_scipy = "nbinom"

    def __init__(
        self, n: Any = None, p: Any = None, *, mu: Any = None, alpha: Any = None, shape: Shape = None
    ) -> None:
        by_mean = mu is not None or alpha is not None
        if by_mean:
            if n is not None or p is not None:
                raise ModelError("Give NegativeBinomial either n and p, or mu and alpha.")
            n, mu = self._read("alpha", alpha), self._read("mu", mu)
            p = n / (n + mu)
        self._set(shape, n=n, p=p)
        self._failure = mu / (n + mu) if by_mean else 1 - self.p
        self._require_positive("n", "p")
        self._require_probability(self.p)
        self._log_success = -np.log1p(mu / n) if by_mean else np.log(self.p)

    def _log_probability(self, k: Array) -> Array:
        orders = log_rising_factorial(self.n, k) - special().gammaln(k + 1)
        return orders + self.n * self._log_success + special().xlogy(k, self._failure)

    def _tails(self, x: Array) -> tuple[Array, Array]:
        return special().betainc(self.n, x + 1, self.p), special().betainc(x + 1, self.n, self._failure)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        return rng.negative_binomial(self.n, self.p, (*size, *self.shape))
