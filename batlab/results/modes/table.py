"""A few rows on the modes, for the summary and the dashboard."""

import numpy as np

from batlab.results.modes.partition import Partition
from batlab.results.text.formatting import format_estimate, format_value

_MOST_ROWS = 6
_MOST_PARAMETERS = 3


def mode_rows(modes: Partition, parameters: int = _MOST_PARAMETERS) -> list[list[str]]:
    """A header, then the heaviest modes and the parameters that tell them apart best. Empty for one mode."""
    if len(modes) < 2:
        return []
    layout = modes.draws.layout
    shown, free = range(len(modes) if len(modes) <= _MOST_ROWS else _MOST_ROWS - 1), layout.columns("free")
    with np.errstate(all="ignore"):
        spreads = np.transpose([modes.widths(column)[shown] for column in free])
        apart = np.ptp(modes.tops[shown][:, free], axis=0) / spreads.max(axis=0)
    chosen = sorted(np.argsort(-np.nan_to_num(apart), kind="stable")[:parameters])
    rows = [["mode", "mass (%)", *(layout.names[free[k]] for k in chosen)]]
    for mode in shown:
        mass = format_estimate(100 * modes.masses[mode], 100 * modes.mass_error(mode))
        place = (format_value(modes.tops[mode, free[k]], spreads[mode, k]) for k in chosen)
        rows.append([str(mode), mass, *place])
    if rest := len(modes) - len(shown):
        rows.append([f"{rest:,} more", f"{100 * modes.masses[len(shown) :].sum():.2g}", *[""] * len(chosen)])
    return rows
