"""Whether the model passed to `resume` is the one that a checkpoint was written for.

A model's fingerprint sees the smallest change in its code or data, but it also changes with the versions of
BATLab, Python and the libraries. Under other versions, the log-densities that the checkpoint holds decide.
"""

import hashlib
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

import batlab
from batlab.errors import ModelError
from batlab.execution.jobs import audit
from batlab.execution.store import Store
from batlab.io.checkpoint.reading import Checkpoint
from batlab.model.target import Target
from batlab.samplers.interface import Session


@cache
def software_digest() -> str:
    """A digest of all that a fingerprint depends on, other than the model."""
    digest = hashlib.sha256(repr([sys.version_info[:2], *map(version, ("numpy", "scipy", "numba"))]).encode())
    for path in sorted(Path(batlab.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def has_same_fingerprint(held: Checkpoint, target: Target) -> bool:
    """Raises if the model has certainly changed."""
    before, now = held.layout.names, target.layout.names
    if before != now:
        raise _changed(
            held, f"its parameters were {', '.join(before[:12])} and are now {', '.join(now[:12])}"
        )
    same = held.run["fingerprint"] == target.fingerprint
    if not same and held.run.get("software") == software_digest():
        raise _changed(held, "its likelihood, prior or data differ")
    return same


def check_densities(held: Checkpoint, session: Session, store: Store, same_fingerprint: bool) -> bool:
    """Raises if a saved point has another density now. Returns whether the model is known to be the same."""
    target, draws, reason = session.target, min(store.counts), "its draws now have another likelihood"
    if same_fingerprint:  # but a file that the likelihood reads may have changed
        try:
            if draws:
                audit.check_data(target, store.first(draws))
        except ModelError as error:
            raise _changed(held, reason) from error
        return True
    points, log_density = session.known_densities()
    if draws:
        z, log_likelihood = audit.spread_draws(target, store.first(draws))
        points = np.concatenate([points, z])
        log_density = np.append(log_density, log_likelihood + target.to_user(z)[1] + target.log_jacobian(z))
    if not target.reproduces(points, log_density):
        raise _changed(held, reason if draws else "its likelihood, prior or data differ")
    return len(points) > 0 or draws > 0


def _changed(held: Checkpoint, what: str) -> ModelError:
    return ModelError(
        f"The model has changed since the checkpoint {held.path} was written: {what}. Pass the same model "
        "and data, or start a new run; batlab.load still reads the draws."
    )
