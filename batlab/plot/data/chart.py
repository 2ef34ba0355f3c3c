"""A plot as plain data: marks on a pair of axes, or a grid of such charts. Lengths are in pixels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

from batlab.plot.data.marks import Mark


@dataclass
class Axis:
    """One direction of a chart. An end that is None follows the data."""

    label: str | None = None  # LaTeX goes between dollar signs
    low: float | None = None
    high: float | None = None
    padding: float = 0.1  # added to a range that follows the data, as a share of it
    least_span: float | None = None
    link: str | None = None  # axes with the same link pan and zoom together
    ticks: int | Sequence[float] = 5  # about how many, or where
    slanted: bool = False
    visible: bool = True
    grid: bool = True
    threshold: float | None = None  # a dashed line, which does not widen the range


@dataclass
class Legend:
    """The marks that each label stands for."""

    entries: dict[str, list[Mark]]
    title: str | None = None
    visible: bool = True


def legend_of(marks: Iterable[Mark], title: str | None = None, *, visible: bool = True) -> Legend | None:
    """An entry for each label, in the order of these marks. None if they have no label."""
    entries: dict[str, list[Mark]] = {}
    for mark in marks:
        if mark.label is not None:
            entries.setdefault(mark.label, []).append(mark)
    return Legend(entries, title, visible) if entries else None


@dataclass
class Chart:
    """Marks on a pair of axes, the first at the back."""

    x: Axis
    y: Axis
    marks: Sequence[Mark]
    legend: Legend | None = None
    title: str | None = None
    notes: list[str] = field(default_factory=list)  # small print about what is left out
    color_bar: str | None = None  # the title of the heat map's scale, if it is shown
    width: int | None = 680  # None fills the space there is
    height: int = 380
    margin: int | None = None  # for a tight grid: this much room around a box, and smaller numbers
    options: dict[str, Any] = field(default_factory=dict)  # the user's, which only the renderer understands

    def with_options(self, options: Mapping[str, Any]) -> "Chart":
        """This chart with the user's options. Its title, size and ranges mean the same to any renderer."""
        rest = dict(options)
        changes = {name: rest.pop(name) for name in options if name in ("title", "width", "height")}
        for name, axis in (("x", self.x), ("y", self.y)):
            if ends := numeric_range(rest.get(f"{name}_range")):
                changes[name] = replace(axis, low=ends[0], high=ends[1])
                del rest[f"{name}_range"]
        return replace(self, **changes, options=rest)


def numeric_range(option: Any) -> Sequence[float] | None:
    """The option, if it is a (low, high) of numbers."""
    is_pair = isinstance(option, tuple | list) and len(option) == 2
    return option if is_pair and all(isinstance(end, Real) for end in option) else None


@dataclass
class GridLegend:
    """A legend and notes for a whole grid, in cells that have no chart."""

    legend: Legend | None
    notes: list[str]
    cells: tuple[int, int, int, int]  # the first row and column, and how many of each
    width: int
    height: int


@dataclass
class ChartGrid:
    """Charts in rows. None leaves a cell empty."""

    rows: Sequence[Sequence[Chart | None]]
    key: GridLegend | None = None


def in_rows(charts: Sequence[Chart], columns: int) -> ChartGrid:
    """A grid that is filled row by row."""
    return ChartGrid([charts[first : first + columns] for first in range(0, len(charts), columns)])


def charts_of(plot: Chart | ChartGrid) -> list[Chart]:
    """The charts of a plot, row by row."""
    return [plot] if isinstance(plot, Chart) else [chart for row in plot.rows for chart in row if chart]


def named_columns(plot: Chart | ChartGrid) -> dict[str, dict[str, Any]]:
    """The arrays that a live view replaces, by the name of their `Columns`."""
    every = [mark.columns for chart in charts_of(plot) for mark in chart.marks]
    return {columns.name: columns.arrays for columns in every if columns.name}
