"""The kinds of value that depend on the parameters. A file of rules imports all its tools from here."""

# ruff: noqa: F401
from ..dispatch import RULES, dispatch, rule, unwrap
from ..session import refuse
from . import labelled, masked, quantity, slips  # they claim other libraries' operands, and observe calls
from .complex_pair import Complex, Faddeeva
from .frozen import Frozen
from .operand import Operand
from .selection import Selection
from .symbolic import BOOL, FLOAT, INT, Array, Symbolic, as_array, as_node, cast, check_dtype, guard_any, lift
from .ufuncs import FORMULAS, continuous, primitive, unless_nan
