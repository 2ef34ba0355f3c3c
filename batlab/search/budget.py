"""How many calls each stage of a search may make.

The numbers follow the Target's nominal cost and never a clock, so that a seed fixes the result.
"""

from dataclasses import dataclass

from batlab.model.target import Target

_SLOW, _VERY_SLOW = 2e-3, 0.05  # seconds a call, from which even the quick look is kept small
_GLANCE, _SUSPICIOUS, _WEIGHING, _LONGEST = 0.004, 0.3, 1.5, 20.0  # seconds
_THOROUGH = 5  # times the usual


@dataclass(frozen=True)
class Budget:
    """The sizes of the quick look, and the calls for each later stage."""

    prior_draws: int
    most_prior_draws: int  # while too few have a density
    climbs: int
    scan_points: int  # on each axis
    polished: int  # tops
    glance: float  # at a part of the graph that could cause several modes
    least: float  # of a long search, once several modes are suspected
    most: float
    weighing: float


def plan_budget(
    target: Target, *, uses_gradient: bool, thorough: bool, prior_draws: int | None, climbs: int | None
) -> Budget:
    """A stage takes some seconds of calls or, if that is more, a quarter of the calls of a default run."""
    dimension, costly = target.dimension, target.costly
    cost = target.cost + 3e-8 * dimension + 4e-7  # with a climb's own work
    slow, scale = cost > _SLOW, _THOROUGH if thorough else 1
    quarter = (1000 if costly else 4000) * (5 if uses_gradient else 8 + 4 * dimension) / 4

    def calls(seconds: float) -> float:
        return quarter if costly else max(seconds / cost, quarter)

    if cost > _VERY_SLOW:
        prior_draws, climbs = 32 if prior_draws is None else prior_draws, climbs or 5
    if prior_draws is None:  # they reveal small basins only in few dimensions
        prior_draws = 64 if slow else 256 if costly or dimension > 6 else 2048 if dimension <= 4 else 1024
    return Budget(
        prior_draws=prior_draws,
        most_prior_draws=max(prior_draws, 4096 if costly else 16384) if prior_draws else 0,
        climbs=climbs or (8 if slow else 16 if costly else 24),
        scan_points=min(prior_draws // 4, 16 if costly or slow else max(12, min(128, 512 // dimension))),
        polished=8 if costly or slow else 64,
        glance=_GLANCE / cost,
        least=0 if (costly or slow) and not thorough else scale * calls(_SUSPICIOUS),
        most=scale * calls(_LONGEST),
        weighing=calls(_WEIGHING),
    )
