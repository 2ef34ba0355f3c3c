"""Which names a prior's entries may have, and help with misspelt ones."""

import difflib
import unicodedata
from collections.abc import Iterable

from batlab.errors import ModelError

RESERVED = ("chain", "draw", "weight", "log_density")
_LONGEST = 200  # bytes; NetCDF allows 256, and an array's dimensions add a suffix


def check_name(name: object) -> None:
    """Raise ModelError unless every file format can hold a parameter of this name."""
    if not isinstance(name, str) or not name:
        raise ModelError(f"A parameter's name must be some text, not {name!r}.")
    if name in RESERVED:
        raise ModelError(
            f"{name!r} cannot name a parameter, because samples have a column of their own called that. "
            f"Choose another name, such as '{name}_'."
        )
    if name != name.strip() or not name.isprintable():
        raise ModelError(f"Remove the outer spaces and invisible characters from the name {name!r}.")
    if not unicodedata.is_normalized("NFC", name):
        normal = unicodedata.normalize("NFC", name)
        raise ModelError(
            f"Files would store the name {name!a} as {normal!a}, which looks the same. Use that."
        )
    if len(name.encode()) > _LONGEST:
        raise ModelError(f"The name {name[:30]!r}... is longer than {_LONGEST} bytes. Shorten it.")


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence or two that offer the nearest of the prior's names."""
    names = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.4)
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    offer = f"Did you mean {by_lower_case[nearest[0]]!r}? " if nearest else ""
    return f"{offer}The prior has: {listed}." if names else "The prior has no other entry."
