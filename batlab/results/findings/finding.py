"""One thing found out about a result: a code for programs, and a sentence for people."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, ParamSpec

Severity = Literal["doubt", "warning", "note"]
_Facts = ParamSpec("_Facts")

PLAIN_TEXT = "text"  # the code of a finding that came as a bare string, from a user or an older file


@dataclass(frozen=True)
class Finding:
    """Programs act on `code` and `data`, never on the words. ``str(finding)`` is what users read.

    Attributes
    ----------
    code : str
        The name of the function in this package that words it. Files store it.
    severity : {"doubt", "warning", "note"}
        A doubt makes a result untrustworthy. A warning is a note that a run also warns of.
    data : dict
        The facts, as plain values: the arguments of that function.
    message : str
        The words. Files store them too, so any version can show a finding that it does not know.
    context : str
        Words to put first when another result passes the finding on. They do not affect equality.
    """

    code: str
    severity: Severity
    data: dict[str, Any] = field(compare=False)
    message: str
    context: str = field(default="", compare=False)

    def __str__(self) -> str:
        return self.context + self.message

    def passed_on(self, context: str) -> "Finding":
        """The same finding, introduced by words such as "In the source: "."""
        return dataclasses.replace(self, context=context + self.context)

    def with_severity(self, severity: Severity) -> "Finding":
        return dataclasses.replace(self, severity=severity)


def worded(severity: Severity) -> Callable[[Callable[_Facts, str]], Callable[_Facts, Finding]]:
    """Turn a function from facts to words into one that returns a Finding, with its name as the code."""

    def decorate(words: Callable[_Facts, str]) -> Callable[_Facts, Finding]:
        @functools.wraps(words)
        def find(*args: _Facts.args, **kwargs: _Facts.kwargs) -> Finding:
            facts = inspect.signature(words).bind(*args, **kwargs)
            facts.apply_defaults()
            return Finding(words.__name__, severity, dict(facts.arguments), words(*args, **kwargs))

        return find

    return decorate


doubt, warning, note = worded("doubt"), worded("warning"), worded("note")


def as_finding(given: Finding | Mapping[str, Any] | str, severity: Severity = "doubt") -> Finding:
    """A Finding from itself, from its stored ``vars``, or from bare text, which gets `severity`."""
    if isinstance(given, Finding):
        return given
    if isinstance(given, Mapping):
        code, message, context = (str(given[name]) for name in ("code", "message", "context"))
        return Finding(code, given["severity"], dict(given["data"]), message, context)
    return Finding(PLAIN_TEXT, severity, {}, str(given))


def doubts_in(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(finding for finding in findings if finding.severity == "doubt")


def notes_in(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The notes and warnings."""
    return tuple(finding for finding in findings if finding.severity != "doubt")


def texts(findings: Iterable[Finding]) -> tuple[str, ...]:
    return tuple(map(str, findings))


def matched(sentences: Iterable[Any], known: Iterable[Finding], severity: Severity) -> tuple[Finding, ...]:
    """A Finding for each sentence: the known one with exactly those words, if there is one."""
    by_text = {str(finding): finding for finding in known}
    return tuple(as_finding(by_text.get(s, s) if isinstance(s, str) else s, severity) for s in sentences)
