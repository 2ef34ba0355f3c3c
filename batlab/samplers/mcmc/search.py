"""Initialisation: from prior draws to a short list of modes, in rounds like those of burn-in.

Draws are evaluated and the promising ones climb. Rays from the highest top look for more basins to climb
in. The ends are sorted into modes and, for a random walk, each mode's curvature is measured.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from batlab.errors import ModelError
from batlab.samplers.chain import POSITION, Advance, State, position
from batlab.samplers.mcmc.candidates import choose_starts, evaluate_points
from batlab.samplers.mcmc.climb import WAYPOINTS, climb, climbing_gear
from batlab.samplers.mcmc.curvature import covariance_factor, stencil
from batlab.samplers.mcmc.rays import axis_rays, random_rays, steepest_rises
from batlab.samplers.mcmc.state import CLIMB, EVALUATE, HALT, SURVEY, TASK, new_state, open_probe, outcome
from batlab.samplers.mcmc.survey import survey
from batlab.seeds import generator

if TYPE_CHECKING:
    from batlab.compiler.native import Native
    from batlab.model.target import Target
    from batlab.samplers.mcmc.algorithm import MCMC

_PARTS = 4  # states per round, which threads or workers share out
_LARGEST_STENCIL = 64  # dimensions
_LARGEST_RUGGED = 12  # in more dimensions, climbs that end apart have mostly just stopped early
_RAY_ROUND = 1 << 17  # coordinates of the points on random rays in one round


class Modes(NamedTuple):
    """The modes found, heaviest first. `factors` are covariance factors, or just widths along the axes."""

    points: np.ndarray
    factors: np.ndarray
    log_masses: np.ndarray


def initial_points(target: "Target", init: Any, chains: int) -> np.ndarray:
    """The user's `init` as one unbounded point per chain, or as no rows."""
    if init is None:
        return np.empty((0, target.dimension))
    points = [init] if hasattr(init, "keys") else init  # such as the Series of samples.mean()
    if not isinstance(points, Sequence) or not all(hasattr(point, "keys") for point in points):
        raise ModelError(
            f"init must be a dict of parameter values, or a list of one per chain, not {init!r}."
        )
    if len(points) not in (1, chains):
        raise ModelError(f"init has {len(points)} points for {chains} chains. Give one, or one per chain.")
    return np.resize([target.from_point(dict(point)) for point in points], (chains, target.dimension))


@dataclass
class Search:
    """The search's settings and progress. Its methods return the states of the next round."""

    seed: int
    batch: int  # prior draws
    climbs: int
    limit: int  # of prior draws, while too few have a density
    widenings: int  # how often the search may yet be repeated, larger, in a rugged landscape
    wants_curvature: bool
    ray_points: int = 0  # on each axis ray
    ray_climbs: int = 0
    random_points: int = 0  # on random rays, if the density is cheap enough for that many
    operations: float = 0  # what the random rays may cost
    ray_rounds: int = 0
    stage: str = "draws"
    tries: int = 0
    arrays: dict[str, np.ndarray] = field(default_factory=dict)

    def begin(self, target: "Target", init: np.ndarray) -> list[State]:
        self.arrays.update(init=init, paths=np.empty((0, WAYPOINTS, target.dimension)))
        self.arrays["path heights"] = np.empty((0, WAYPOINTS))
        return self._set_out(target)

    def next_round(self, target: "Target", states: list[State], nans: int) -> list[State]:
        """No states once `modes` is known."""
        if self.stage == "draws":
            return self._after_draws(target, states, nans)
        if self.stage == "climbs":
            return self._after_climbs(target, states)
        if self.stage == "rays":
            return self._after_rays(target, states)
        if self.stage == "survey":
            return self._after_survey(states[0])
        heights = _joined(states, "heights").reshape(len(self.modes.points), -1)
        self.arrays["factors"] = np.array(list(map(covariance_factor, heights, self.modes.factors)))
        return []

    @property
    def modes(self) -> Modes:
        return Modes(self.arrays["points"], self.arrays["factors"], self.arrays["log_masses"])

    def _set_out(self, target: "Target") -> list[State]:
        self.stage = "draws"
        self.arrays.update(points=np.empty((0, target.dimension)), heights=np.empty(0))
        return self._draw(target, self.batch)

    def _draw(self, target: "Target", count: int) -> list[State]:
        # A Latin hypercube leaves no gap along any axis for a small basin to hide in.
        rng, shape = generator(self.seed, "search", self.tries), (target.dimension, count)
        cells = (rng.permuted(np.broadcast_to(np.arange(count), shape), axis=1) + rng.random(shape)).T
        draws = target.from_unit_cube(cells / count) if count else cells
        self.tries += count
        return _evaluations(np.concatenate([self.arrays["init"], draws[np.isfinite(draws).all(axis=1)]]))

    def _after_draws(self, target: "Target", states: list[State], nans: int) -> list[State]:
        points, heights, init = _joined(states, "points"), _joined(states, "heights"), self.arrays["init"]
        for z in init[heights[: len(init)] == -np.inf]:
            raise ModelError(
                f"The likelihood is zero or NaN at init ({target.describe(z)}). Start elsewhere."
            )
        usable = len(init) + np.flatnonzero(heights[len(init) :] > -np.inf)
        points = self.arrays["points"] = np.concatenate([self.arrays["points"], points[usable]])
        heights = self.arrays["heights"] = np.concatenate([self.arrays["heights"], heights[usable]])
        if not len(init) and len(points) < min(self.climbs, self.batch) and self.tries < self.limit:
            return self._draw(target, min(self.tries, self.limit - self.tries, 4096))
        if not len(init) + len(points) + len(self.arrays["paths"]):
            found = f"NaN at {nans:,} and zero at the rest" if nans else "zero (its logarithm -inf) at all"
            raise ModelError(
                f"No starting point was found in {self.tries} tries: the likelihood is {found} of these "
                "draws from the prior. Check the likelihood, or pass a point where it is finite as init=."
            )
        starts = choose_starts(points, heights, self.climbs)
        if len(init):
            starts = np.concatenate([np.unique(init, axis=0), starts])
        return self._climb(starts)

    def _climb(self, starts: np.ndarray) -> list[State]:
        self.stage = "climbs"
        paths = np.repeat(starts[:, None], WAYPOINTS, axis=1)
        return _shared_out(CLIMB, paths=paths, heights=np.zeros(paths.shape[:2]))

    def _after_climbs(self, target: "Target", states: list[State]) -> list[State]:
        paths = np.concatenate([self.arrays["paths"], _joined(states, "paths")])
        heights = np.concatenate([self.arrays["path heights"], _joined(states, "heights")])
        order = np.argsort(-heights[:, -1], kind="stable")
        paths, heights, dimension = paths[order], heights[order], target.dimension
        self.arrays.update({"paths": paths, "path heights": heights})
        if self.ray_rounds:
            return self._survey(dimension)
        # If few climbs reached the highest top, there may well be a higher one that none reached.
        if self.widenings and len(paths) > 8 and heights[0, -1] - heights[2, -1] > 0.15 + 0.03 * dimension:
            self.batch, self.climbs, self.widenings = 2 * self.batch, 3 * self.climbs, self.widenings - 1
            return self._set_out(target)
        if self.ray_points < 2:
            return self._survey(dimension)
        cost = _native(target, EVALUATE, not self.wants_curvature).operations + 10 * dimension
        self.random_points = min(self.random_points, int(self.operations / cost))
        self.arrays["rises"] = np.empty((0, dimension))
        return self._cast(axis_rays, self.ray_points)

    def _cast(self, kind: Callable[..., np.ndarray], points: int) -> list[State]:
        rays = kind(self.arrays["paths"][0, -1], points, generator(self.seed, "rays", self.ray_rounds))
        self.stage, self.ray_points, self.ray_rounds = "rays", rays.shape[1], self.ray_rounds + 1
        return _evaluations(rays.reshape(-1, rays.shape[-1]))

    def _after_rays(self, target: "Target", states: list[State]) -> list[State]:
        heights = _joined(states, "heights").reshape(-1, self.ray_points)
        rays = _joined(states, "points").reshape(*heights.shape, -1)
        rises = np.concatenate([self.arrays.pop("rises"), steepest_rises(rays, heights, self.ray_climbs)])
        if self.random_points >= 256 and len(rises) < 4 * self.ray_climbs:
            count = min(self.random_points, max(256, _RAY_ROUND // target.dimension))
            self.arrays["rises"], self.random_points = rises, self.random_points - count
            return self._cast(random_rays, count)
        return self._climb(rises) if len(rises) else self._survey(target.dimension)

    def _survey(self, dimension: int) -> list[State]:
        self.stage, paths, heights = "survey", self.arrays.pop("paths"), self.arrays.pop("path heights")
        found = {"modes": np.zeros((len(paths), 2, dimension)), "masses": np.zeros(len(paths))}
        return [new_state(SURVEY, dimension, paths=paths, heights=heights, **found)]

    def _after_survey(self, state: State) -> list[State]:
        masses, dimension = state["masses"], state["modes"].shape[-1]
        if not masses.max() > -np.inf:
            raise ModelError("The likelihood gave different values at the same point. It must not be random.")
        order = np.argsort(-masses, kind="stable")
        order = order[masses.max() - masses[order] < _margin(dimension)]
        points, widths = state["modes"][order, 0], state["modes"][order, 1]
        self.arrays.update(points=points, factors=widths, log_masses=masses[order])
        self.stage = "curvature"
        if not self.wants_curvature or not 1 < dimension <= _LARGEST_STENCIL:
            return []
        return _evaluations(np.concatenate(list(map(stencil, points, widths))))


def plan_search(target: "Target", seed: int, algorithm: "MCMC") -> Search:
    """Prior draws reveal small basins only in few dimensions, and Python's calls are dear."""
    slow, draws, climbs = target.backend == "python", algorithm.prior_draws, algorithm.climbs
    if draws is None:
        draws = 256 if slow or target.dimension > 6 else 2048 if target.dimension <= 4 else 1024
    if climbs is None:
        climbs = 16 if slow else 24
    limit = max(draws, 4096 if slow else 16384) if draws else 0
    widenings = 0 if not draws or target.dimension > _LARGEST_RUGGED else 1 if slow else 3
    search = Search(seed, draws, climbs, limit, widenings, not algorithm.uses_gradient)
    search.ray_points = min(draws // 4, 12 if slow else max(8, min(64, 256 // target.dimension)))
    search.ray_climbs = min(climbs, 16 if algorithm.crosses_modes else 3)
    if algorithm.crosses_modes:  # whoever tempers suspects modes, and pays for a ladder anyway
        search.random_points = 1 << (10 + 2 * target.dimension if target.dimension <= 5 else 17)
        search.operations = 1e9
    elif 1 < target.dimension <= 4:
        search.random_points, search.operations = 8192, 2e6
    return search


def advance_search(
    target: "Target", state: State, steps: int, stop: np.ndarray | None, with_gradient: bool
) -> Advance:
    """`ChainAlgorithm.advance` for the states of a search."""
    task, start = state["counters"][TASK], position(state)
    native = _native(target, task, with_gradient)
    probe, dimension = open_probe(native, state, stop), target.dimension
    end = min(start + steps, len(state["heights"]))
    if task == EVALUATE:
        evaluate_points(probe, end, state["points"], state["heights"], np.empty(native.outputs))
    elif task == CLIMB:
        climb(probe, end, state["paths"], state["heights"], *climbing_gear(dimension, native.outputs))
    else:
        given = state["paths"], state["heights"], np.array(target.periods, float), _margin(dimension)
        scratch = np.empty((2, dimension)), np.empty(native.outputs)
        survey(probe, end, *given, state["modes"], state["masses"], *scratch)
    if state["counters"][HALT] == 0:
        state["counters"][POSITION] = start + steps  # some states of a round have a row fewer
    return outcome(state, start)


def _native(target: "Target", task: int, with_gradient: bool) -> "Native":
    # Where only heights matter, a traced gradient still costs less than compiling a second function.
    with_gradient = with_gradient and target.exact_gradient and (task == CLIMB or target.backend == "traced")
    return target.density_gradient if with_gradient else target.density


def _margin(dimension: int) -> float:
    """How far, in ln, a guessed mass may lie below the best one while its mode may still matter."""
    return 25.0 + 2 * dimension


def _evaluations(points: np.ndarray) -> list[State]:
    return _shared_out(EVALUATE, points=points, heights=np.zeros(len(points)))


def _shared_out(task: int, **arrays: np.ndarray) -> list[State]:
    count, *_, dimension = next(iter(arrays.values())).shape
    size = max(1, -(-count // _PARTS))
    parts = [slice(first, first + size) for first in range(0, max(count, 1), size)]
    return [new_state(task, dimension, **{k: v[part].copy() for k, v in arrays.items()}) for part in parts]


def _joined(states: list[State], name: str) -> np.ndarray:
    return np.concatenate([state[name] for state in states])
