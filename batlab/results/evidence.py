"""The evidence of a model, and the Bayes factor between two."""

import math
from dataclasses import dataclass, field
from typing import Any

from batlab.results.algorithms import algorithm_name
from batlab.results.findings.finding import Finding, matched, texts
from batlab.results.text.cards import Card, Displayed
from batlab.results.text.formatting import format_estimate

# Kass and Raftery, "Bayes factors", JASA 90 (1995): the factor at which each word begins.
_STRENGTHS = ((150.0, "very strong"), (20.0, "strong"), (3.0, "positive"))
_NOT_RELIABLE = "Not reliable: do not quote this value."
_LARGEST_LOG = 700.0  # beyond this the factor itself leaves the range of a float


@dataclass(frozen=True, repr=False)
class Evidence(Displayed):
    """The integral Z of likelihood x prior.

    Attributes
    ----------
    log_z, log_z_error : float
        The natural logarithm of Z, and its standard error.
    reliable : bool
        False if there is any reason to doubt the value or its error; `doubts` has the reasons.
    algorithm
        The integrator, with its settings.
    details : dict
        What the integrator did.
    """

    log_z: float
    log_z_error: float
    reliable: bool
    algorithm: Any
    doubts: tuple[Any, ...] = ()  # given as strings or Findings, and kept as strings
    details: dict[str, Any] = field(default_factory=dict, hash=False)
    findings: tuple[Finding, ...] = field(default=(), compare=False, kw_only=True)  # `doubts`, with codes

    def __post_init__(self) -> None:
        finite = math.isfinite(self.log_z) and math.isfinite(self.log_z_error)
        object.__setattr__(self, "log_z", float(self.log_z))
        object.__setattr__(self, "log_z_error", float(self.log_z_error))
        object.__setattr__(self, "details", dict(self.details))
        object.__setattr__(self, "findings", matched(self.doubts, self.findings, "doubt"))
        object.__setattr__(self, "doubts", texts(self.findings))
        object.__setattr__(self, "reliable", bool(self.reliable) and finite and not self.doubts)

    def _card(self) -> Card:
        source = "" if self.algorithm is None else f" by {algorithm_name(self.algorithm)}"
        briefs = {str(name).replace("_", " "): _brief(value) for name, value in self.details.items()}
        details = [f"{name}: {text}" for name, text in briefs.items() if text]
        return Card(
            f"Evidence{source}: ln Z = {format_estimate(self.log_z, self.log_z_error)}",
            "Reliable: no check raised a doubt." if self.reliable else _NOT_RELIABLE,
            self.reliable,
            self.doubts,
            notes=["; ".join(details)] if details else [],
        )


@dataclass(frozen=True, repr=False)
class BayesFactor(Displayed):
    """The ratio of two evidences: above 1 the data favour the first model."""

    first: Evidence
    second: Evidence

    @property
    def log_value(self) -> float:
        """The natural logarithm of the factor, which never overflows."""
        return self.first.log_z - self.second.log_z

    @property
    def log_error(self) -> float:
        """The standard error of `log_value`, for independent evidences."""
        return math.hypot(self.first.log_z_error, self.second.log_z_error)

    @property
    def value(self) -> float:
        """The factor; inf or 0 beyond the range of a float."""
        try:
            return math.exp(self.log_value)
        except OverflowError:
            return math.inf

    @property
    def error(self) -> float:
        """The standard error of `value`, to first order."""
        return self.value * self.log_error if self.log_error else 0.0

    @property
    def reliable(self) -> bool:
        """Whether both evidences are reliable."""
        return self.first.reliable and self.second.reliable

    @property
    def strength(self) -> str:
        """The strength of the preference for either model, on Kass and Raftery's scale."""
        size = abs(self.log_value)
        if not size > 2 * self.log_error:
            return "inconclusive"
        return next((word for factor, word in _STRENGTHS if size >= math.log(factor)), "inconclusive")

    def __float__(self) -> float:
        return self.value

    def _card(self) -> Card:
        models = {"first": self.first, "second": self.second}
        logarithm = f"ln B = {format_estimate(self.log_value, self.log_error)}"
        # A symmetric error on the factor misleads once the error of its logarithm is large.
        if abs(self.log_value) < _LARGEST_LOG and self.log_error < 0.5:
            title = f"Bayes factor: {format_estimate(self.value, self.error)} ({logarithm})"
        else:
            title = f"Bayes factor: {logarithm}"
        if not self.reliable:
            headline = _NOT_RELIABLE
        elif self.strength == "inconclusive":
            headline = "Inconclusive: the data do not clearly favour either model."
        else:
            favoured = "first" if self.log_value > 0 else "second"
            headline = f"{self.strength.capitalize()} evidence for the {favoured} model."
        doubts = [
            f"The {name} model's evidence: {doubt}"
            for name, evidence in models.items()
            if not evidence.reliable
            for doubt in evidence.doubts or ["it is not reliable."]
        ]
        rows = [[name, format_estimate(e.log_z, e.log_z_error)] for name, e in models.items()]
        return Card(title, headline, self.reliable, doubts, [["model", "ln Z"], *rows])


def _brief(value: Any) -> str:
    """A detail in a few characters; empty for what is too long to show."""
    if isinstance(value, float):
        return format(value, ",.0f" if 1e3 <= abs(value) < 1e12 else ".6g" if abs(value) > 1 else ".3g")
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    if isinstance(value, tuple | list) and len(value) <= 4:
        return ", ".join(filter(None, map(_brief, value)))
    return str(value) if isinstance(value, str | bool) else ""
