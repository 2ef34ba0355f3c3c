"""What is particular to the CSV files that Stan writes."""

import dataclasses
import math
import re

import numpy as np

from batlab.errors import FileFormatError
from batlab.io.tabular.table import NumberTable
from batlab.io.tabular.text import TextFile

STATISTICS = {
    "accept_stat": "acceptance_rate",
    "divergent": "diverging",
    "n_leapfrog": "n_steps",
    "stepsize": "step_size",
    "treedepth": "tree_depth",
}
_INDEX = r"[1-9]\d{0,8}"
_ELEMENT = re.compile(rf"([^.\[]+)(?:\.({_INDEX}(?:\.{_INDEX})*)|\[({_INDEX}(?:,{_INDEX})*)\])")


def array_elements(columns: dict[str, int]) -> dict[str, int]:
    """Columns such as "m.2.1", which count from 1 and go column by column, as "m[1,0]" in NumPy's order."""
    arrays: dict[str, list[tuple[tuple[int, ...], int]]] = {}
    for name, position in columns.items():
        match = _ELEMENT.fullmatch(name)
        index = tuple(int(part) - 1 for part in re.split("[.,]", match[2] or match[3])) if match else ()
        arrays.setdefault(match[1] if match else name, []).append((index, position))
    renamed = {
        f"{stem}[{','.join(map(str, index))}]" if index else stem: position
        for stem, elements in arrays.items()
        for index, position in sorted(elements)
    }
    return renamed if len(renamed) == len(columns) else columns


def without_warmup(text: TextFile, table: NumberTable) -> NumberTable:
    """The table without the rows that come before the end of each chain's adaptation."""
    if _setting(text, "save_warmup") not in ("1", "true"):
        return table
    part = np.searchsorted(table.restarts, table.lines)
    count = _rows(text, "num_warmup") or _rows(text, "warmup")
    kept = np.arange(part.size) - np.searchsorted(part, part) >= count
    for line, comment in text.comments:
        if comment.startswith("Adaptation terminated"):
            own = part == np.searchsorted(table.restarts, line)
            kept[own] = table.lines[own] > line
    if not kept.any():
        raise FileFormatError(f"{text.path} is truncated: it ends during Stan's warm-up.")
    return dataclasses.replace(table, cells=table.cells[kept], lines=table.lines[kept])


def is_cut_short(text: TextFile, lengths: np.ndarray) -> bool:
    """Whether a chain has fewer draws than Stan was asked for, and Stan never wrote its closing lines."""
    closed = sum("Elapsed Time" in comment for _, comment in text.comments) >= lengths.size
    return not closed and bool(lengths.min() < _rows(text, "num_samples"))


def _rows(text: TextFile, steps: str) -> int:
    count, thin = _setting(text, steps), _setting(text, "thin")
    return math.ceil(int(count) / max(int(thin) if thin.isdecimal() else 1, 1)) if count.isdecimal() else 0


def _setting(text: TextFile, name: str) -> str:
    matches = (re.match(rf"{name}\s*=\s*(\w{{1,12}})\b", comment) for _, comment in text.comments)
    return next((match[1].lower() for match in matches if match), "")
