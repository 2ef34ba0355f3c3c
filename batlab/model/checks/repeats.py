"""Calling a plain Python likelihood again, to see whether its data have changed or it fails at random."""

import numpy as np

from batlab.model.backends.comparison import PlainResult, close, plain_call, rounding_slack
from batlab.model.backends.frozen import drift_allowed
from batlab.model.backends.plain import PythonBackend, looks_failed
from batlab.model.checks import Note

_RETRIES = 40  # a likelihood that fails more often than this in a row has stopped working
_CONFIRMATIONS = 4  # of another value, before it counts as a change
_MOST_CALLS = 200
_SEARCH_SHARE, _MEASURING_SHARE = 0.01, 0.05  # of the number of draws


def changed_result(
    backend: PythonBackend, z: np.ndarray, before: float, slack: float = 0.0
) -> PlainResult | None:
    """The plain call at z, unless it gives the log-likelihood `before`, at least when it does not fail."""
    others = []
    for _ in range(_RETRIES):
        now = plain_call(backend.space, backend.likelihood, z)
        if now.error is not None:
            raise now.error
        if close(before, now.log_likelihood, drift_allowed(before) + slack):
            return None
        others += [] if looks_failed(now.log_likelihood) else [now.log_likelihood]
        if len(others) == _CONFIRMATIONS:
            # The last digits of z may differ from the draw's, which an ill-conditioned likelihood magnifies.
            is_rounding = len(set(others)) == 1 and close(before, others[0], rounding_slack(backend, now))
            return None if is_rounding else now
    return now


def random_failures(backend: PythonBackend, z: np.ndarray, draws: int) -> Note | None:
    """A note if calls fail at random. The rows of z are points of the posterior.

    The points where it last failed are tried again, which shows even rare failures. Calls at z give the rate.
    They are few beside the number of `draws` that the check is for.
    """

    def value(point: np.ndarray) -> float:
        return plain_call(backend.space, backend.likelihood, point).log_likelihood

    failed = list(backend.failed_calls)
    if not len(z) or (not failed and backend.calls >= draws):  # fewer were made here if workers made the rest
        return None
    seen = any(_fails_at_random([before, value(point)]) for point, before in failed)
    values: list[list[float]] = [[] for _ in z[: max(1, int(_SEARCH_SHARE * draws / 4))]]
    for call in range(_MOST_CALLS):
        if call >= (max(20, _MEASURING_SHARE * draws) if seen else int(_SEARCH_SHARE * draws)):
            break
        row = call % len(values)
        values[row].append(value(z[row]))
        seen = seen or _fails_at_random(values[row])
    flags = [list(map(looks_failed, at_point)) for at_point in values]
    counted = [flag for at_point in flags if not all(at_point) for flag in at_point] or [True] * call
    return Note("random_failures", {"failures": sum(counted), "calls": len(counted)}) if seen else None


def _fails_at_random(values: list[float]) -> bool:
    """Whether of these values at one point some are failures, far below the others."""
    sound = [value for value in values if not looks_failed(value)]
    return bool(sound) and any(looks_failed(value) and not value > 1.5 * min(sound) for value in values)
