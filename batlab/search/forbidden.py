"""Likelihoods that return a huge constant, such as -1e30, where they mean zero density."""

import numpy as np

from batlab.model.target import Target

HUGE = -1e9  # a log-likelihood that is constant at or below this stands for "forbidden"


def forbidden_level(log_likelihoods: np.ndarray) -> float:
    """The highest huge value that comes back exactly at different points; -inf if there is none."""
    values, counts = np.unique(log_likelihoods[log_likelihoods <= HUGE], return_counts=True)
    best = np.fmax.reduce(log_likelihoods, initial=-np.inf)
    # Just below the best value, a repeat is rounding or a flat stretch of a very negative likelihood.
    return float(values[(counts > 1) & ((values == best) | (values < best + HUGE / 2))].max(initial=-np.inf))


def only_forbidden(target: Target, points: np.ndarray) -> float | None:
    """The huge constant that a term of the likelihood has at all these unbounded points, if there is one."""
    points = np.unique(points, axis=0)
    for values in target.log_likelihood_terms(points).values() if len(points) > 1 else ():
        if -np.inf < values[0] <= HUGE and (values == values[0]).all():
            return float(values[0])
    return None
