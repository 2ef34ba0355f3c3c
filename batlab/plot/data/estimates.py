"""Point estimates and true values, marked on a marginal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import batlab
from batlab.plot.data.colors import SERIES
from batlab.plot.data.marks import Columns, Points, Rules
from batlab.plot.data.subjects import flat_point
from batlab.results import Samples

# Dashes and markers tell the marks apart without their colours.
_LOOKS: dict[str, tuple[str, tuple[int, ...], str]] = {
    "mean": (SERIES[4], (9, 5), "diamond"),
    "median": (SERIES[2], (3, 4), "square"),
    "marginal_mode": (SERIES[3], (9, 4, 3, 4), "triangle"),
    "global_mode": ("#9467bd", (14, 6), "star"),
    "truth": ("#e8338b", (), "plus"),
}
_STATISTICS: dict[str, tuple[Any, ...]] = {
    "mean": ("mean",),
    "median": ("quantile", 0.5),
    "marginal_mode": ("marginal_mode", "fd"),
}


@dataclass(frozen=True)
class ReferencePoint:
    """A point estimate or the truth, and its value for a flat name: NaN if it has none."""

    kind: str
    value: Callable[[str], float]

    @property
    def label(self) -> str:
        return "true value" if self.kind == "truth" else self.kind.replace("_", " ")

    def line(self, x: float, color: str | None = None, suffix: str = "") -> Rules:
        """The mark at x on a one-dimensional marginal."""
        own, dash, _ = _LOOKS[self.kind]
        label, color = f"{self.label} {suffix}".strip(), color or own
        return Rules(Columns({"x": [x]}), color=color, dash=dash, width=2.5, label=label, name=self.kind)

    def point(self, x: float, y: float, color: str | None = None) -> Points:
        """The mark at (x, y) on a two-dimensional marginal."""
        own, _, marker = _LOOKS[self.kind]
        look: dict[str, Any] = {"marker": marker, "size": 13, "color": color or own, "edge_color": "white"}
        return Points(Columns({"x": [x], "y": [y]}), label=self.label, name=self.kind, **look)


def point_estimates(samples: Samples, kinds: str | Sequence[str]) -> list[ReferencePoint]:
    """These point estimates."""
    kinds = [kind.replace(" ", "_") for kind in ([kinds] if isinstance(kinds, str) else kinds)]
    if unknown := [kind for kind in kinds if kind not in (*_STATISTICS, "global_mode")]:
        raise ValueError(
            f'marks are "mean", "median", "marginal_mode" and "global_mode", not {unknown[0]!r}.'
        )
    return [_estimate(samples, kind) for kind in kinds] if samples.draws.count else []


def given_point(kind: str, values: dict[str, float]) -> ReferencePoint:
    """A point given by flat name."""
    return ReferencePoint(kind, lambda name: values.get(name, np.nan))


def _estimate(samples: Samples, kind: str) -> ReferencePoint:
    if kind == "global_mode":
        return given_point(kind, flat_point(batlab.find_mode(samples)))
    return ReferencePoint(kind, lambda name: samples.estimate(samples.column(name), *_STATISTICS[kind]))
