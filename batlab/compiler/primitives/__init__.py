"""The operations of a graph, each with all its rules. `OPERATIONS` holds the element-wise ones by name."""

from batlab.compiler.primitives import elementary, special  # noqa: F401  (they fill the table)
from batlab.compiler.primitives.elementwise import OPERATIONS  # noqa: F401

# isort: split
from batlab.compiler.primitives import hypergeometric, lambert  # noqa: F401  (these come last in it)
