"""The uncertainty of the parameters, carried through a fit function."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from batlab.errors import ModelError
from batlab.model.layout import Layout
from batlab.model.point import Point
from batlab.results import estimates
from batlab.results.draws import Draws
from batlab.results.naming import unknown_name
from batlab.results.regions import check_region, tail_probabilities

_POINT_NAMES = ("p", "par", "pars", "params", "parameters", "point", "theta", "v")


@dataclass(frozen=True, eq=False)
class Bands:
    """A function's posterior at each `x`; ``bands[0.683]`` is the (low, high) of that central band."""

    x: np.ndarray
    median: np.ndarray
    mean: np.ndarray
    std: np.ndarray
    bands: dict[float, tuple[np.ndarray, np.ndarray]]

    @property
    def central(self) -> np.ndarray:
        """The central value, which is the median."""
        return self.median


def propagate(draws: Draws, f: Callable[..., Any], x: Any, levels: Sequence[float], limit: int) -> Bands:
    """The bands of `f` at `x` over at most `limit` of the draws."""
    for level in levels:
        check_region(level, "central")
    if not draws.count or limit < 1:
        raise ValueError("There are no draws to propagate.")
    x, call = np.asarray(x), fit_caller(f, draws.layout)
    chosen = draws.representatives(limit)
    weights = None if chosen.weight is None else chosen.weight[0]
    results = chosen.evaluate(lambda row: call(x.copy()[()], row))[0]
    shape = results.shape[1:] or x.shape  # a constant function may ignore x
    curves = results.reshape(len(results), -1).T

    def pointwise(statistic: Callable[..., Any]) -> np.ndarray:
        return np.resize([statistic(values, weights) for values in curves], shape)

    ends = [end for level in levels for end in tail_probabilities(level, "central")]
    quantiles = np.array([estimates.quantile(values, weights, (0.5, *ends)) for values in curves])
    median, *limits = (np.resize(values, shape) for values in quantiles.reshape(-1, 1 + len(ends)).T)
    bands = dict(zip(levels, zip(limits[::2], limits[1::2])))
    return Bands(x, median, pointwise(estimates.mean), pointwise(estimates.std), bands)


def fit_caller(f: Callable[..., Any], layout: Layout) -> Callable[[Any, np.ndarray], Any]:
    """`f` as a function of x and one row of columns, by the convention that its signature shows."""
    arguments = [
        argument
        for argument in inspect.signature(f).parameters.values()
        if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    ]
    required = [a.name for a in arguments if a.default is a.empty]
    others = [name for name in required if name not in layout.slices]
    named = [a.name for a in arguments if a.name in layout.slices]
    if not others and required:  # x shares its name with a parameter
        others = [named.pop(named.index("x" if "x" in required else required[0]))]
    elif named == ["x"] and len(required) == 2 and others[0] in _POINT_NAMES:
        named = []  # f(x, p), in a model that has an x of its own
    if len(others) == 1 and named:

        def by_name(x: Any, row: np.ndarray) -> Any:
            point = layout.point(row)
            return f(**{others[0]: x}, **{name: point[name] for name in named})

        return by_name
    if len(required) == 2:
        if required[0] in _POINT_NAMES or required[1] == "x":
            return lambda x, row: f(_point(layout, row, required[0]), x)
        return lambda x, row: f(x, _point(layout, row, required[1]))
    hint = f" {unknown_name(others[-1], list(layout.slices))}" if len(others) > 1 else ""
    raise ModelError(f"Write the fit function as f(x, a, b), with parameters by name, or as f(x, p).{hint}")


def _point(layout: Layout, row: np.ndarray, argument: str) -> Point:
    free = tuple(entry.name for entry in layout.entries if entry.role == "free")
    return Point(layout.point(row), free, argument)
