"""Point estimates and true values, marked on a marginal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from bokeh.core.properties import value

from batlab.plot.style import SERIES
from batlab.plot.subjects import flat_point
from batlab.results import Samples

# Dashes and markers tell the marks apart without their colours.
_LOOKS: dict[str, tuple[str, list[int], str]] = {
    "mean": (SERIES[4], [9, 5], "diamond"),
    "median": (SERIES[2], [3, 4], "square"),
    "marginal_mode": (SERIES[3], [9, 4, 3, 4], "triangle"),
    "global_mode": ("#9467bd", [14, 6], "star"),
    "truth": ("#e8338b", [], "plus"),
}
_STATISTICS: dict[str, tuple[Any, ...]] = {
    "mean": ("mean",),
    "median": ("quantile", 0.5),
    "marginal_mode": ("marginal_mode", "fd"),
}


@dataclass(frozen=True)
class Mark:
    """A kind of mark, and its value for a flat name: NaN if it has none."""

    kind: str
    value: Callable[[str], float]

    @property
    def label(self) -> str:
        return "true value" if self.kind == "truth" else self.kind.replace("_", " ")

    def line(self, plot: Any, x: float, color: str | None = None) -> Any:
        """Mark x on a one-dimensional marginal."""
        own, dash, _ = _LOOKS[self.kind]
        return plot.vspan(
            x=[x], name=self.kind, line_color=color or own, line_dash=value(dash), line_width=2.5
        )

    def point(self, plot: Any, x: float, y: float, color: str | None = None) -> Any:
        """Mark (x, y) on a two-dimensional marginal."""
        own, _, marker = _LOOKS[self.kind]
        look = {"marker": marker, "size": 13, "fill_color": color or own, "line_color": "white"}
        return plot.scatter([x], [y], name=self.kind, **look)


def estimate_marks(samples: Samples, kinds: str | Sequence[str]) -> list[Mark]:
    """The marks for these point estimates."""
    kinds = [kind.replace(" ", "_") for kind in ([kinds] if isinstance(kinds, str) else kinds)]
    if unknown := [kind for kind in kinds if kind not in (*_STATISTICS, "global_mode")]:
        raise ValueError(
            f'marks are "mean", "median", "marginal_mode" and "global_mode", not {unknown[0]!r}.'
        )
    return [_estimate(samples, kind) for kind in kinds] if samples.draws.count else []


def point_mark(kind: str, values: dict[str, float]) -> Mark:
    """The mark for a point given by flat name."""
    return Mark(kind, lambda name: values.get(name, np.nan))


def global_mode(samples: Samples) -> dict[str, float]:
    """The highest point of the posterior, by flat name."""
    from batlab import api

    return flat_point(api.find_mode(samples))


def _estimate(samples: Samples, kind: str) -> Mark:
    if kind == "global_mode":
        return point_mark(kind, global_mode(samples))
    return Mark(kind, lambda name: samples.estimate(samples.column(name), *_STATISTICS[kind]))
