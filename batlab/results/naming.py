"""From flat names such as "B[0]" back to a layout, and from a mistyped name to the nearest one."""

import difflib
import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby

from batlab.model.layout import Entry, Layout

_ELEMENT = re.compile(r"(.+)\[(\d{1,9}(?:,\d{1,9})*)\]", re.DOTALL)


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
    nearest = difflib.get_close_matches(str(name), known, 1)
    listing = ", ".join(known[:12]) + (", ..." if len(known) > 12 else "")
    hint = f"Did you mean {nearest[0]!r}?" if nearest else f"The parameters are {listing}."
    return f"There is no parameter {name!r}. {hint}"
