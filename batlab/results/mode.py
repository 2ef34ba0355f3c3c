"""The highest point of a posterior."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from batlab.model.layout import Entry
from batlab.results.algorithms import algorithm_name
from batlab.results.findings.finding import Finding, matched, texts
from batlab.results.text.cards import Card, Displayed
from batlab.results.text.formatting import format_value

_MAX_ROWS = 30


@dataclass(frozen=True, repr=False)
class Mode(Displayed):
    """The point where likelihood x prior is largest, in the user's own coordinates.

    Attributes
    ----------
    point : dict
        The value of each entry of the prior; ``mode["a"]`` is short for ``mode.point["a"]``.
    log_density : float
        The logarithm of likelihood x prior there.
    algorithm
        The optimiser, with its settings.
    doubts : tuple of str
        Reasons to think that this is not the mode.
    scales : dict
        The posterior's width by flat name, where known. It sets the digits shown.
    """

    point: dict[str, Any]
    log_density: float
    algorithm: Any
    doubts: tuple[Any, ...] = ()  # given as strings or Findings, and kept as strings
    scales: dict[str, float] = field(default_factory=dict, compare=False)
    findings: tuple[Finding, ...] = field(default=(), compare=False, kw_only=True)  # `doubts`, with codes

    def __post_init__(self) -> None:
        object.__setattr__(self, "findings", matched(self.doubts, self.findings, "doubt"))
        object.__setattr__(self, "doubts", texts(self.findings))

    def __getitem__(self, name: str) -> Any:
        return self.point[name]

    def _card(self) -> Card:
        rows = [
            [name, format_value(number, self.scales.get(name, 0.0), digits=3)]
            for entry, value in self.point.items()
            for name, number in zip(Entry(entry, np.shape(value)).flat_names, np.ravel(value))
        ]
        hidden = len(rows) - _MAX_ROWS
        return Card(
            f"Mode by {algorithm_name(self.algorithm)}: log-density {self.log_density:.3f}",
            "This may not be the mode." if self.doubts else "",
            not self.doubts,
            self.doubts,
            [["parameter", "value"], *rows[:_MAX_ROWS]],
            [f"{hidden:,} more values are in .point."] if hidden > 0 else [],
        )
