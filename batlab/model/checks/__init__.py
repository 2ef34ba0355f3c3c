"""What is checked about a model beyond its compiled values, and the notes that come of it."""

from typing import Any, NamedTuple


class Note(NamedTuple):
    """Something to tell the user. The function named `code` in `results.findings.models` words the facts."""

    code: str
    facts: dict[str, Any]
