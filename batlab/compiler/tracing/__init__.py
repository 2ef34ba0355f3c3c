"""Ordinary scientific Python to a graph, by running a copy of it on symbolic arrays."""

from . import rules  # noqa: F401  (registers them)
from .frozen import Frozen
from .paths import Traced, trace
from .selection import Selection
from .session import Untraceable
from .symbolic import Symbolic, as_array, as_node

__all__ = ["Frozen", "Selection", "Symbolic", "Traced", "Untraceable", "as_array", "as_node", "trace"]
