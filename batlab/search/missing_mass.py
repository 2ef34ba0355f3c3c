"""Holding an evidence against an independent look for modes."""

import weakref

import numpy as np

from batlab.errors import ModelError
from batlab.model.target import Target
from batlab.results.findings import evidences
from batlab.results.findings.finding import Finding
from batlab.search.look import Look, independent_look

_TOLERATED = 0.01  # of Z, or its error if that is more

# The latest look at each model, which a second integrator with the same seed would only repeat.
_latest: weakref.WeakKeyDictionary[Target, tuple[int, Look]] = weakref.WeakKeyDictionary()


def look_at(target: Target, seed: int, points: np.ndarray | None) -> Look:
    """The independent look. Only where the prior gives it no start does it take one of the `points`."""
    if (known := _latest.get(target)) is None or known[0] != seed:
        try:
            look = independent_look(target, seed)
        except ModelError:
            if points is None:
                raise
            look = independent_look(target, seed, init=points[:1])
        known = _latest[target] = seed, look
    return known[1]


def missing_mass(
    target: Target, look: Look, log_z: float, error: float, points: np.ndarray | None, effective: float
) -> list[Finding]:
    """A doubt if the modes of the look certainly hold more than an evidence allows them.

    `points` are equally weighted unbounded draws from what the evidence covers, worth `effective`
    independent ones. Without them, only the total is compared.
    """
    shares = np.ones(len(look.points))
    if points is not None:
        shares = np.bincount(look.assign(points), minlength=len(look.points)) / len(points)
    allowed = (shares + 4 * np.sqrt(shares * (1 - shares) / effective)) * np.exp(3 * error)
    found = look.log_masses - log_z
    with np.errstate(all="ignore"):
        lacking = np.fmax(found + np.log1p(-allowed * np.exp(-found)), -np.inf)
        beyond_all = np.logaddexp.reduce(found)
        beyond_all += np.log1p(-np.exp(3 * error - beyond_all))
    total = float(np.fmax(np.logaddexp.reduce(lacking), beyond_all))
    if total <= np.log(max(_TOLERATED, error)):
        return []
    where = look.points[(lacking if lacking.max() > -np.inf else found).argmax()]
    return [evidences.missing_mass(target.describe(where)[:300], total)]
