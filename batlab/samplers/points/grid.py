"""Evaluation on a regular grid over the prior."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from batlab.kernels.tasks import Buffers
from batlab.memory import size_text
from batlab.model.target import Target
from batlab.numerics.weights import from_logs, kish_size
from batlab.results.findings.finding import Finding
from batlab.results.findings.runs import coarse_grid
from batlab.samplers.options import Options
from batlab.samplers.points.base import PointSampler
from batlab.settings import whole_number

_CHEAP_POINTS, _COSTLY_POINTS = 1_000_000, 10_000
_FEWEST_CELLS = 7  # as a Gaussian covers if its standard deviation is two cells
_AXIS_RANGE = (10, 10_000)  # the default points per axis stay within it


@dataclass(frozen=True)
class Grid(PointSampler):
    """The centres of cells of equal prior mass, weighted by the likelihood, as one chain.

    Under a uniform prior the points are evenly spaced. Their number is ``points_per_axis ** dimension``.

    Parameters
    ----------
    points_per_axis
        By default as many as fit in ``draws * chains`` points if `draws` is given. Otherwise as many as
        make a million points (10,000 on the python backend), but from 10 to 10,000.
    max_points
        A larger grid is refused.
    """

    points_per_axis: int | None = None
    max_points: int = dataclasses.field(default=20_000_000, kw_only=True)

    extendable = False

    def __post_init__(self) -> None:
        self.check("max_points", whole_number)
        self.check("points_per_axis", whole_number, 2, optional=True)

    def plan(self, target: Target, options: Options) -> tuple["Grid", Options]:
        options.refuse(self, "thin", "init", "search", "target_ess")
        dimension, side = target.dimension, self.points_per_axis
        if side is not None:
            options.refuse(self, "draws", because="when points_per_axis is set")
        elif options.draws is None:
            budget = _COSTLY_POINTS if target.costly else _CHEAP_POINTS
            side = min(max(_side(budget, dimension), _AXIS_RANGE[0]), _AXIS_RANGE[1])
        elif (side := _side(options.draws * options.chains, dimension)) < 4:
            raise ValueError(
                f"{options.draws * options.chains:,} points leave {side} per axis for a grid in {dimension} "
                f"dimensions; even 4 per axis take {_count_text(4, dimension)} likelihood calls. Use MCMC."
            )
        points = side**dimension
        if points > self.max_points:
            memory = f" and {size_text(points * 8 * (target.layout.size + 3))}" if points < 1e18 else ""
            raise ValueError(
                f"A grid of {side:,} points per axis in {dimension} dimensions takes "
                f"{_count_text(side, dimension)} likelihood calls{memory}, more than max_points="
                f"{self.max_points:,}. Use MCMC, as sample(posterior) does, or fewer points_per_axis."
            )
        planned = dataclasses.replace(self, points_per_axis=side)
        return planned, dataclasses.replace(options, chains=1, draws=points)

    def doubts(self, target: Target, draws: Buffers) -> list[Finding]:
        assert self.points_per_axis is not None
        side, dimension, log_weight = self.points_per_axis, target.dimension, draws["log_weight"][0]
        if len(log_weight) < side**dimension or log_weight.max() == -np.inf:
            return []
        weight = from_logs(log_weight)
        marginals = (weight.reshape(side**axis, side, -1).sum(axis=(0, 2)) for axis in range(dimension))
        cells = list(map(kish_size, marginals))
        if min(cells) >= _FEWEST_CELLS:
            return []
        axis, free = int(np.argmin(cells)), target.layout.columns("free")
        name = target.layout.names[free[axis]] if len(free) == dimension else f"axis {axis}"
        return [coarse_grid(name, min(cells), _FEWEST_CELLS)]

    def blocks(self, target: Target, seed: int, chain: int, first: int, size: int) -> Iterator[np.ndarray]:
        assert self.points_per_axis is not None
        shape = (self.points_per_axis,) * target.dimension
        points = math.prod(shape)
        for start in range(first * size, points, size):
            cells = np.unravel_index(np.arange(start, min(start + size, points)), shape)
            yield target.from_unit_cube((np.column_stack(cells) + 0.5) / self.points_per_axis)


def _side(points: int, dimension: int) -> int:
    side = round(points ** (1 / dimension))
    return side if side**dimension <= points else side - 1


def _count_text(side: int, dimension: int) -> str:
    digits = dimension * math.log10(side)
    return f"{side**dimension:,}" if digits < 13 else f"{10 ** (digits % 1):.1f}e+{int(digits)}"
