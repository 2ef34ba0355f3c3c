"""Calls that NumPy accepts in silence although they are often a slip. The model tests whether they are."""

import operator
from typing import Any

import numpy as np

from batlab.compiler.ir.graph import walk

from ..dispatch import OBSERVERS
from ..session import current, suspect
from .selection import Selection
from .symbolic import Symbolic, lift, notice_cut


def notice_skipped_nan(a: Any, *args: Any, where: Any = True, **options: Any) -> None:
    """Record a reduction that skips NaN, unless the user wrote NaN into its terms in order to be skipped."""
    if isinstance(a, Symbolic | list | tuple) and not (values := lift(a).node).is_constant:
        masks = current().nan_masks
        if not masks or masks.isdisjoint(node.key for node in walk([values])):
            suspect("skipped_nan", values, lift(where).node)


def _notice_assignment(target: Any, key: Any, value: Any) -> None:
    """`Symbolic.write` sees the other assignments, but this value reaches it already cut."""
    if isinstance(target, Symbolic) and isinstance(value, Selection):
        notice_cut(lift(value.rows), target.dtype, value.kept().node)
    elif isinstance(target, Symbolic) and isinstance(value, Symbolic):
        notice_cut(value, target.dtype)


def _notice_filling(a: Any, fill_value: Any, dtype: Any = None, **options: Any) -> None:
    if dtype is None and isinstance(fill_value, Symbolic):
        notice_cut(fill_value, a.dtype if hasattr(a, "dtype") else lift(a).dtype)


_SKIPPING_NAN = (
    np.nansum, np.nanprod, np.nanmean, np.nanvar, np.nanstd, np.nanmax, np.nanmin, np.nanmedian,
    np.nancumsum, np.nancumprod,
)  # fmt: skip
OBSERVERS.update(dict.fromkeys(_SKIPPING_NAN, notice_skipped_nan))
OBSERVERS.update({operator.setitem: _notice_assignment, np.full_like: _notice_filling})
