"""Small formulas that run alike on NumPy arrays and on symbolic ones."""

import math
from typing import Any

import numpy as np

from batlab.compiler import build
from batlab.compiler.tracing import Symbolic, as_array, as_node
from batlab.model.units import split_unit

Array = Any  # a number, a NumPy array or a Symbolic

TINY = 2.0**-1022  # the smallest normal float
NEGLIGIBLE = 1e-100  # compared with one, and still far from underflow when squared
LOG_2 = math.log(2)
LOG_PI = math.log(math.pi)
LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


def special() -> Any:
    """`scipy.special`, imported when a distribution first needs it."""
    from scipy import special as module

    return module


def numeric(value: Any) -> Array:
    """Numbers, lists and table columns as float64; anything that holds a Symbolic as a Symbolic."""
    array = as_array(split_unit(value)[0])
    return array if isinstance(array, Symbolic) else np.asarray(array, dtype=float)[()]


def is_symbolic(*values: Any) -> bool:
    return any(isinstance(value, Symbolic) for value in values)


def shape_of(value: Array) -> tuple[int, ...]:
    return tuple(getattr(value, "shape", ()))


def total(terms: Array, shape: tuple[int, ...]) -> Array:
    """The sum of `terms` broadcast to `shape`, without making the copies."""
    own = shape_of(terms)
    summed = np.sum(terms) if own else terms
    repeats = math.prod(shape) // math.prod(own)
    return summed if repeats == 1 else summed * repeats


def look_up(table: Array, index: Array) -> Array:
    """``table[index]``; NumPy would not notice a symbolic index into a plain table."""
    return np.take(Symbolic(as_node(table)) if is_symbolic(index) else table, index)


def held_constant(x: Array) -> Array:
    """`x`, without a derivative."""
    return Symbolic(build.apply("steady", x.node)) if is_symbolic(x) else x


def softplus(x: Array) -> Array:
    """log(1 + exp(x))."""
    return Symbolic(build.apply("softplus", x.node)) if is_symbolic(x) else np.logaddexp(0.0, x)


def expit(x: Array) -> Array:
    return Symbolic(build.apply("expit", x.node)) if is_symbolic(x) else 1 / (1 + np.exp(-x))


def logit(p: Array) -> Array:
    return np.log(p) - np.log1p(-p)


def log_cosh(x: Array) -> Array:
    return softplus(2 * x) - x - LOG_2


def log_rising_factorial(n: Array, k: Array) -> Array:
    """log Gamma(n + k) - log Gamma(n), by Stirling's series where n is so large that the two would cancel."""
    series = (n + k - 0.5) * np.log1p(k / n) + k * (np.log(n) - 1) - k / (12 * n * (n + k))
    is_large = n > 1e4
    is_large = Symbolic(build.apply("seamless", is_large.node)) if is_symbolic(n) else is_large
    return np.where(is_large, series, special().gammaln(n + k) - special().gammaln(n))


def outside_is_zero(inside: Array, log_density: Array) -> Array:
    return np.where(inside, log_density, -np.inf)


def open_unit(u: np.ndarray) -> np.ndarray:
    """`u` moved off 0 and 1, where quantiles are infinite."""
    return np.clip(u, 2.0**-60, 1 - 2.0**-53)


def choose(weights: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The category that each uniform `u` falls in, and its place inside, which is uniform again.

    `weights` has the categories on its last axis, and sums to one along it.
    """
    upper = np.cumsum(weights, axis=-1)
    upper = upper / upper[..., -1:]
    lower = np.concatenate([np.zeros_like(upper[..., :1]), upper[..., :-1]], axis=-1)
    if weights.ndim == 1:
        index = np.searchsorted(upper, u, side="right")
        start, end = lower[index], upper[index]
    else:
        index = np.sum(u[..., None] >= upper, axis=-1)
        ends = (np.broadcast_to(side, (*index.shape, side.shape[-1])) for side in (lower, upper))
        start, end = (np.take_along_axis(side, index[..., None], -1)[..., 0] for side in ends)
    return index, open_unit((u - start) / (end - start))
