"""The marks that every plot is made of. A renderer knows these, and no plot."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from batlab.plot.data.colors import INK

DASHED = (6, 6)


@dataclass(repr=False, eq=False)
class Columns:
    """Equally long arrays, which marks may share. A live view finds them by `name` to replace them."""

    arrays: dict[str, Any]
    name: str | None = None

    def __repr__(self) -> str:
        # With no values in it, a chart's repr changes only if its figure must be built again.
        return f"Columns({list(self.arrays)}, {self.name!r})"


@dataclass
class Mark:
    """Something drawn from the arrays of `columns` that `keys` names. Lengths are in pixels.

    Attributes
    ----------
    width, dash
        Of the line or the edge. `dash` has the lengths of strokes and gaps.
    label
        The legend's entry. Marks with the same label share one.
    tooltip
        Rows of a label and a template such as "{mass:.1%}". Users' text goes only in the label.
        The format "edge" gives as many digits as the width of the bars calls for.
    """

    columns: Columns
    keys: tuple[str, ...] = ("x", "y")
    _: KW_ONLY
    color: str = INK
    alpha: float = 1.0
    width: float = 1.0
    dash: tuple[int, ...] = ()
    label: str | None = None
    name: str | None = None
    tooltip: tuple[tuple[str, str], ...] = ()


@dataclass
class Line(Mark):
    """A curve, broken at NaN. With `tooltip_by_x`, the pointer need only be above or below it."""

    tooltip_by_x: bool = False


class Area(Mark):
    """Filled outlines with no edge, and NaN between one and the next."""


class Polygons(Mark):
    """Filled shapes with an edge. A row is a list of polygons, each a list of its outline and its holes."""


@dataclass
class Bars(Mark):
    """Rectangles that stand on `bottom`. With an alpha of 0 they show only under the pointer."""

    keys: tuple[str, ...] = ("left", "right", "top")
    bottom: float = 0.0


@dataclass
class Points(Mark):
    """Markers: "circle", "diamond", "square", "triangle", "star", "plus" or "x"."""

    marker: str = "circle"
    size: float | str = 7.0  # or the key of a column of sizes
    edge_color: str | None = None


@dataclass
class Segments(Mark):
    """Straight lines, such as error bars. The keys are the x and y of one end, then of the other."""

    keys: tuple[str, ...] = ("x", "low", "x", "high")


@dataclass
class Rules(Mark):
    """Lines across the whole chart: upright for the key "x", level for "y"."""

    keys: tuple[str, ...] = ("x",)


@dataclass
class HeatMap(Mark):
    """An image, as (y, x), of values from 0 to 1, clear at NaN. The keys end with its corner and size."""

    keys: tuple[str, ...] = ("image", "x", "y", "dw", "dh")
