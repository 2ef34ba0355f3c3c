"""What a run's search for modes recorded in ``metadata["search"]``."""

from typing import NamedTuple

import numpy as np

from batlab.results.provenance import Provenance
from batlab.results.text.formatting import format_count


class SearchRecord(NamedTuple):
    effort: str
    calls: int
    climbs: int
    basins: int
    complete: bool
    tops: np.ndarray  # (mode, column)
    log_densities: np.ndarray

    def __str__(self) -> str:
        found = f"{format_count(self.climbs, 'climb')} found {format_count(self.basins, 'basin')}"
        end = "" if self.complete else ", and more were still turning up"
        return f"Search for modes: {self.effort}. In {format_count(self.calls, 'call')}, {found}{end}."


def search_record(provenance: Provenance, columns: int) -> SearchRecord | None:
    """None if there was no search, or if the user keeps something else under that key."""
    try:
        stored = provenance.metadata["search"]
        calls, climbs, basins = (int(float(stored[key])) for key in ("calls", "climbs", "basins"))
        tops = np.array([mode["point"] for mode in stored["modes"]], float).reshape(
            len(stored["modes"]), columns
        )
        log_densities = np.array([float(mode["log_density"]) for mode in stored["modes"]])
        return SearchRecord(stored["effort"], calls, climbs, basins, stored["complete"], tops, log_densities)
    except (LookupError, TypeError, ValueError, OverflowError):
        return None
