"""Parameters' names: layouts from flat names, hints for mistyped ones, and names that files allow."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby

from batlab.model.layout import Entry, Layout
from batlab.model.names import suggest

DIMENSIONS = ("chain", "draw")
_MAX_BYTES = 220  # NetCDF allows 256, and an axis adds a suffix
_ELEMENT = re.compile(r"(.+)\[(\d{1,9}(?:,\d{1,9}){0,29})\]", re.DOTALL)


def layout_of(names: Sequence[str], fixed: Collection[str] = ()) -> Layout:
    """The layout with exactly these flat names. Neighbours that spell out a whole array become one entry."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"Each parameter needs a name of its own, but {repeated[0]!r} appears twice.")
    taken = set(names)
    entries: list[Entry] = []
    for stem, group in groupby(names, lambda name: match[1] if (match := _ELEMENT.fullmatch(name)) else None):
        members = list(group)
        array = None if stem is None or stem in taken else _array(stem, members)
        if array and len({name in fixed for name in members}) == 1:
            taken.add(array.name)
            is_fixed = array.name in fixed or members[0] in fixed
            entries.append(Entry(array.name, array.shape, "fixed" if is_fixed else "free"))
        else:
            entries += [Entry(name, (), "fixed" if name in fixed else "free") for name in members]
    if unknown := [name for name in fixed if name not in taken]:
        raise ValueError(unknown_name(unknown[0], names))
    return Layout(tuple(entries))


def _array(stem: str, members: list[str]) -> Entry | None:
    shape = tuple(int(index) + 1 for index in members[-1][len(stem) + 1 : -1].split(","))
    entry = Entry(stem, shape)
    return entry if math.prod(shape) == len(members) and entry.flat_names == members else None


def unknown_name(name: object, known: Sequence[str]) -> str:
    """The message for a parameter that does not exist."""
    return f"There is no parameter {name!r}. {suggest(str(name), dict.fromkeys(known))}"


def unused_name(name: str, taken: Collection[str]) -> str:
    """`name`, with as many underscores added as it takes to differ from those taken."""
    while name in taken:
        name += "_"
    return name


def axis_names(name: str, entry: Entry) -> list[str]:
    """ArviZ's names for the axes of an array."""
    return [f"{name}_dim_{axis}" for axis in range(len(entry.shape))]


def stored_entries(layout: Layout) -> dict[str, Entry]:
    """The entries by name, changed where NetCDF, HDF5 or a DataTree would not take it."""
    taken, named = set(DIMENSIONS), {}
    for entry in layout.entries:
        name = "".join(c if c.isprintable() else "_" for c in entry.name.replace("/", "\N{DIVISION SLASH}"))
        name = unicodedata.normalize("NFC", name).encode()[:_MAX_BYTES].decode(errors="ignore").strip()
        if not re.match(r"\w|[^\0-\x7f]", name):
            name = f"_{name}"
        while taken & (wanted := {name, *axis_names(name, entry)}):
            name += "_"
        taken |= wanted
        named[name] = entry
    return named
