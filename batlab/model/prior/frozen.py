"""A prior with a snapshot of the data that its functions read, tried out at a few of its own draws."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from batlab.compiler.tracing import Untraceable
from batlab.errors import ModelError
from batlab.model.calling import Call
from batlab.model.prior.code import Cache, PriorCode
from batlab.model.prior.hierarchy import Hierarchy, describe, running_model
from batlab.model.prior.spaces import Space, UnboundedSpace
from batlab.usercode import Snapshot

_PROBES = 6
DIFFERS = "the compiled prior differs from the plain call"


class FrozenPrior:
    """A prior that later edits cannot reach. `used` names the entries that a likelihood reads.

    Attributes
    ----------
    probes : ndarray
        A few draws in unbounded space, at which compiled code is compared with the plain call.
    obstacle : str or None
        Why the prior must run in Python, if it must.
    """

    def __init__(self, entries: dict[str, Any], order: tuple[str, ...], used: Collection[str] = ()) -> None:
        calls = {name: item for name, item in entries.items() if isinstance(item, Call)}
        snapshot = Snapshot([call.function for call in calls.values()])
        copies = {name: replace(calls[name], function=copy) for name, copy in zip(calls, snapshot.functions)}
        self.hierarchy, self.digest = Hierarchy(entries | copies, order), snapshot.digest
        if not self.hierarchy.free:
            raise ModelError(
                "Every entry of the prior is fixed or derived. Give at least one a distribution."
            )
        self._programs = Cache()  # the graphs and machine code, which all centrings share
        space = UnboundedSpace(self.hierarchy)
        self.probes = np.array([_probe(space, u) for u in _unit_points(space.size)])
        if calls:
            _check_parameters(space, self.probes)
        self.obstacle = self._find_obstacle(PriorCode(space, True, self._programs), used)

    def code(self, space: Space) -> PriorCode:
        return PriorCode(space, self.obstacle is None, self._programs)

    def _find_obstacle(self, code: PriorCode, used: Collection[str]) -> str | None:
        # Entries that are only reported need not trace: Python then computes them for stored draws alone.
        routine = code.only_log_jacobian if self.hierarchy.only_reported(used) else code.with_log_prior
        try:
            code.graph(routine, code.space.size)
        except Untraceable as error:
            return f"in the prior, {error}"
        return DIFFERS if self.hierarchy.has_functions and not code.agrees(self.probes) else None


class EditDetector:
    """Notices edits to the code and data that entries of a prior, or calls, reach.

    `sees_all` is false if they also reach something that can change unnoticed.
    """

    def __init__(self, items: Iterable[Any], shared: Collection[int] = ()) -> None:
        self._reached = [item.function if isinstance(item, Call) else item for item in items]
        view = Snapshot(self._reached, shared=shared, copy_data=False)
        self._shared, self._digest, self._originals = shared, view.digest, view.originals
        self.sees_all = not (view.has_unknowns or view.assigned_globals or shared)

    def unchanged(self) -> bool:
        view = Snapshot(self._reached, shared=self._shared, copy_data=False)
        return list(map(id, view.originals)) == list(map(id, self._originals)) and view.digest == self._digest


def _probe(space: UnboundedSpace, u: np.ndarray) -> np.ndarray:
    try:
        return np.nan_to_num(space.quantile(u), nan=0.0, posinf=0.0, neginf=0.0)
    except ModelError:
        raise
    except Exception:  # the run reports it, if it gets there
        return np.zeros(len(u))


def _unit_points(dimension: int) -> np.ndarray:
    """Fixed points that cover the range of each coordinate, the middle first."""
    rng = np.random.default_rng(0)
    strata = rng.permuted(np.tile(np.arange(_PROBES - 1.0), (dimension, 1)), axis=1).T
    spread = (strata + rng.uniform(0.02, 0.98, strata.shape)) / (_PROBES - 1)
    return np.vstack([rng.uniform(0.3, 0.7, dimension), spread])


def _check_parameters(space: UnboundedSpace, probes: np.ndarray) -> None:
    """Raise if a hierarchical entry has invalid parameters everywhere."""
    invalid: dict[str, Any] | None = None
    for z in probes:
        try:
            with running_model():
                found = space.conditionals(z)
        except Exception:  # the run reports it, if it gets there
            return
        here = {name: dist for name, (dist, _) in found.items() if not np.all(dist._valid)}
        invalid = here if invalid is None else {name: here[name] for name in invalid if name in here}
        if not invalid:
            return
    name, distribution = next(iter((invalid or {}).items()))
    raise ModelError(
        f"The function for {name!r} gives invalid parameters wherever tried, such as {distribution!r} "
        f"at {describe(space.evaluate(probes[-1]).point)}."
    )
