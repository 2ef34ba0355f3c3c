"""The table of element-wise operations: for each, its NumPy meaning, derivative and code."""

from batlab.compiler.primitives import elementary, special
from batlab.compiler.primitives.entry import Operation

OPERATIONS: dict[str, Operation] = {entry.name: entry for entry in (*elementary.ENTRIES, *special.ENTRIES)}
