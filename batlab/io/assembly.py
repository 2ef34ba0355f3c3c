"""What the readers share: memory checks, and chains out of rows."""

import dataclasses
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from batlab.errors import FileFormatError
from batlab.memory import memory_limit, size_text
from batlab.model.layout import Layout
from batlab.results import Provenance, Samples
from batlab.results.arrays import valid_weights

_MOST_PADDING = 100  # times the rows that there are
_COPIES = 2  # the draws, and room to rearrange and examine them


def require_memory(numbers: int, path: Path, remedy: str | None = None) -> None:
    """Refuse a file whose `numbers` doubles cannot be worked with."""
    needed, limit = 8 * numbers * _COPIES, memory_limit()
    if needed > limit:
        remedy = remedy or f"Load fewer draws with thin=, at least {needed // limit + 1:,} times fewer."
        raise MemoryError(
            f"The draws in {path} take {size_text(8 * numbers)}, and reading them needs {size_text(needed)}, "
            f"but there is {size_text(limit)} of memory. {remedy}"
        )


def numbered(labels: np.ndarray) -> np.ndarray:
    """Labels, or rows of labels, as 0, 1, 2, ... in their sorted order."""
    return np.unique(labels, return_inverse=True, axis=0 if labels.ndim > 1 else None)[1].ravel()


def from_rows(
    layout: Layout,
    values: np.ndarray,
    chain: np.ndarray,
    order: np.ndarray,
    columns: Mapping[str, np.ndarray],
    provenance: Provenance,
    path: Path,
) -> Samples:
    """Samples from (row, column) values, shorter chains padded with their last draw at weight 0.

    `chain` numbers each row's chain from 0, `order` sorts the rows by chain and draw, and `columns` holds
    the statistics and any "log_density" and "weight" by row.
    """
    lengths = np.bincount(chain)
    longest = int(lengths.max(initial=0))
    if lengths.size * longest > max(_MOST_PADDING * len(chain), 100_000):
        raise FileFormatError(
            f"{path} has {lengths.size:,} chains, of {lengths.min():,} to {longest:,} draws. Check the "
            "column that labels them, and rename it if it is a parameter."
        )
    require_memory(
        lengths.size * longest * (layout.size + len(columns)),
        path,
        "Its chains are padded to the length of the longest: check their labels, or keep fewer draws.",
    )
    steps = np.arange(longest)
    rows = order[(np.cumsum(lengths) - lengths)[:, None] + np.minimum(steps, lengths[:, None] - 1)]
    by_draw = {name: column[rows] for name, column in columns.items()}
    real = steps < lengths[:, None]
    if not real.all():
        by_draw["weight"] = np.where(real, by_draw.get("weight", 1.0), 0.0)
    return foreign_samples(layout, values[rows], by_draw, provenance, path)


def foreign_samples(
    layout: Layout, values: np.ndarray, by_draw: Mapping[str, np.ndarray], provenance: Provenance, path: Path
) -> Samples:
    """Checked Samples from another program's (chain, draw, column) values.

    `by_draw` holds the statistics and any "log_density" and "weight", over (chain, draw).
    """
    statistics = dict(by_draw)
    log_density, weight = statistics.pop("log_density", None), statistics.pop("weight", None)
    if not layout.size:
        raise FileFormatError(f"{path} is not a sample file: it holds no parameter.")
    if len(set(layout.names)) < layout.size:
        repeated = Counter(layout.names).most_common(1)[0][0]
        raise FileFormatError(f"{path} has two parameters named {repeated!r}. Rename one.")
    if weight is not None and weight.size and not (valid_weights(weight).all() and weight.any()):
        raise FileFormatError(f"{path} has weights that are negative, not finite or all 0.")
    if log_density is not None and np.isnan(log_density).all():
        log_density, provenance = None, dataclasses.replace(provenance, exact_density=False)
    if "diverging" in statistics:
        # A Hamiltonian step moves every parameter at once, so a column that stays while others move is fixed.
        layout = with_constants_fixed(layout, values, partly=True)
    return Samples(
        layout,
        values,
        log_density=None if log_density is None else log_density.astype(float, copy=False),
        weight=None if weight is None else weight.astype(float, copy=False),
        statistics=statistics,
        provenance=provenance,
    )


def with_constants_fixed(layout: Layout, values: np.ndarray, *, partly: bool = False) -> Layout:
    """Constant entries marked as fixed, and with `partly` those with some constant elements as derived.

    If nothing moves at all, the sampler was stuck, and nothing is marked.
    """
    axes = tuple(range(values.ndim - 1))
    if not values.size or (constant := values.min(axis=axes) == values.max(axis=axes)).all():
        return layout
    entries = []
    for entry in layout.entries:
        still = constant[layout.slices[entry.name]]
        role = "fixed" if still.all() else "derived" if partly and still.any() else entry.role
        entries.append(dataclasses.replace(entry, role=role))
    marked = Layout(tuple(entries))
    return marked if marked.columns("free").size else layout
