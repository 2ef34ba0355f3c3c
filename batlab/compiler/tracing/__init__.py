"""Ordinary scientific Python to a graph, by running a copy of it on symbolic arrays."""

from . import rules  # noqa: F401  (registers them)
from .paths import Traced, trace
from .session import Untraceable
from .values import Frozen, Selection, Symbolic, as_array, as_node

__all__ = ["Frozen", "Selection", "Symbolic", "Traced", "Untraceable", "as_array", "as_node", "trace"]
