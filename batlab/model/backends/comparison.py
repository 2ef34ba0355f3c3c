"""Compare a fast backend with the plain call: the user's functions run by Python, as written."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from batlab.compiler.runtime.native import Native
from batlab.errors import ModelError
from batlab.model.backends.plain import PythonBackend
from batlab.model.likelihood import Likelihood
from batlab.model.prior.hierarchy import describe
from batlab.model.prior.spaces import Space

_ABSOLUTE, _RELATIVE = 1e-8, 1e-12
_NOISE_FACTOR = 30.0
_SOLVED_ABSOLUTE, _SOLVED_RELATIVE = 1e-6, 1e-9  # what counts as rounding after a solver
_TOLERANCE_FACTORS = (3.0, 0.3, 10.0)


class PlainResult(NamedTuple):
    """The values that the plain call gives at one vector, or the error that it raises."""

    vector: np.ndarray
    point: dict[str, Any]
    log_base: float
    log_likelihood: float
    error: Exception | None = None


def plain_call(space: Space, likelihood: Likelihood, vector: np.ndarray) -> PlainResult:
    point: dict[str, Any] = {}
    try:
        point, log_base, _ = space.evaluate(vector)
        skipped = space.skips_impossible and not log_base > -np.inf
        return PlainResult(vector, point, float(log_base), float(log_base) if skipped else likelihood(point))
    except Exception as error:
        return PlainResult(vector, point, math.nan, math.nan, error)


def close(first: float, second: float, slack: float = 0.0) -> bool:
    """Equal but for rounding. NaN and -inf both mean zero density."""
    if not (math.isfinite(first) and math.isfinite(second)):
        return first == second or not (first > -math.inf or second > -math.inf)
    return abs(first - second) <= _ABSOLUTE + _RELATIVE * abs(first) + slack


def disagreement(
    backend: PythonBackend, results: Iterable[PlainResult], native: Native | None = None
) -> str | None:
    """A sentence on the first result that the backend's density, or another of its natives, does not give."""
    found = (_compare(backend, result, native or backend.density) for result in results)
    return next(filter(None, found), None)


def _compare(backend: PythonBackend, result: PlainResult, native: Native) -> str | None:
    status, out = native(result.vector)
    if result.error is not None:
        fails = status != 0 or out[1] == np.inf
        return None if fails else f"it gives a value where the plain call raises {result.error!r}"
    if status == 0:
        log_density, log_likelihood = out[:2].tolist()
        slack = 1e-9 * abs(result.log_base) if math.isfinite(result.log_base) else 0.0
        if not close(log_likelihood, result.log_likelihood):
            slack += rounding_slack(backend, result)
        expected = result.log_base + result.log_likelihood
        if close(log_likelihood, result.log_likelihood, slack) and close(log_density, expected, slack + 1e-6):
            return None
        is_prior_right = close(log_density, result.log_base + log_likelihood, slack + 1e-6)
        if backend.solvers and is_prior_right and is_as_accurate(backend, result, log_likelihood, slack):
            return None
    gives = "fails" if status else f"gives {out[1]:.12g}"
    return f"it {gives} where the plain call gives {result.log_likelihood:.12g}, at {describe(result.point)}"


def is_as_accurate(backend: PythonBackend, result: PlainResult, value: float, slack: float) -> bool:
    """Whether a log-likelihood is as near to that of a tight solve as the user's tolerances bring SciPy."""
    from batlab.model.backends import tolerances  # it imports SciPy's solvers, which takes long

    def is_near(reference: float, error: float = 0.0) -> bool:
        return close(value, reference, error + slack + _SOLVED_ABSOLUTE + _SOLVED_RELATIVE * abs(reference))

    def others() -> Iterator[float]:
        """The error at one tolerance may be small by chance."""
        yield result.log_likelihood
        for factor in _TOLERANCE_FACTORS:
            likelihood = tolerances.with_scaled_tolerances(backend.likelihood, factor)
            yield plain_call(backend.space, likelihood, result.vector).log_likelihood

    if is_near(result.log_likelihood):
        return True
    tight = plain_call(backend.space, tolerances.with_tight_solvers(backend.likelihood), result.vector)
    if tight.error is not None:
        return False
    # Where the tolerance decides whether the density is zero, any value is within it.
    exact = tight.log_likelihood
    return any(math.isfinite(x) != math.isfinite(exact) or is_near(exact, abs(x - exact)) for x in others())


def rounding_slack(backend: PythonBackend, result: PlainResult) -> float:
    """A margin for how much the plain value itself scatters, through cancellation or ill conditioning."""
    direction = np.random.default_rng(0).uniform(0.5, 1, len(result.vector)) * backend.scales

    def change(step: float) -> float:
        moved = plain_call(backend.space, backend.likelihood, result.vector + step * direction)
        return moved.log_likelihood - result.log_likelihood

    # Fourth differences, from which the true slope and curvature cancel.
    scatter = [change(2 * h) + change(-2 * h) - 4 * (change(h) + change(-h)) for h in (1e-9, 3e-5)]
    last_digits = {name: np.nextafter(result.point[name], np.inf) for name in backend.space.hierarchy.free}
    with contextlib.suppress(Exception):
        scatter.append(backend.likelihood(result.point | last_digits) - result.log_likelihood)
    return _NOISE_FACTOR * max((abs(value) for value in scatter if math.isfinite(value)), default=0.0)


def check_gradient(backend: PythonBackend, vector: np.ndarray) -> None:
    """Raise ModelError if ``gradient=`` is not the gradient of the likelihood."""
    out = backend.call(backend.density_gradient, vector)
    given, numerical = out[2:], backend.differences(vector, out[0])
    tolerance = 1e-3 * (np.abs(numerical) + 1e-3 * np.max(np.abs(numerical)) + 1) + 1e-9 * abs(out[0])
    wrong = np.flatnonzero(~(np.abs(given - numerical) <= tolerance))
    if len(wrong):
        hierarchy = backend.space.hierarchy
        name = next(name for name, part in hierarchy.z_slices.items() if wrong[0] < part.stop)
        raise ModelError(
            f"gradient= disagrees with finite differences of the likelihood in {name!r}, at "
            f"{describe(backend.space.evaluate(vector).point)}. It must return the derivatives of the "
            "log-likelihood alone, without the prior. Correct it, or leave it out."
        )
