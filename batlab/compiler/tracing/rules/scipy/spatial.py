"""Pairwise distances from ``scipy.spatial.distance``, as kernels of Gaussian processes use them."""

from typing import Any

import numpy as np
from scipy.spatial import distance

from ...values import Array, continuous, lift, refuse, rule
from ..numpy.shaping import place_elements


def _lengths(differences: Array, metric: str) -> Array:
    if metric == "cityblock":
        return abs(differences).sum(-1)
    if metric not in ("euclidean", "sqeuclidean"):
        raise refuse(f"the metric {metric!r} cannot be traced")
    squares = np.sum(differences**2, -1)
    # A point's distance from itself stays zero, although the root has no slope there.
    return squares if metric == "sqeuclidean" else np.where(continuous(squares == 0), 0.0, np.sqrt(squares))


@rule(distance.cdist)
def cdist(XA: Any, XB: Any, metric: str = "euclidean") -> Array:
    return _lengths(lift(XA)[:, None, :] - lift(XB)[None, :, :], metric)


@rule(distance.pdist)
def pdist(X: Any, metric: str = "euclidean") -> Array:
    points = lift(X)
    first, second = np.triu_indices(len(points), 1)
    return _lengths(points[first] - points[second], metric)


@rule(distance.squareform)
def squareform(X: Any) -> Array:
    if lift(X).ndim != 1:
        raise refuse("squareform is traced only from the condensed form")
    return place_elements(distance.squareform, X)
