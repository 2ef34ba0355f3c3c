"""``x[mask]`` where the mask depends on the parameters: all of ``x``, and which rows count."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from ..dispatch import apply_rule, dispatch
from ..session import refuse
from .operand import Operand
from .symbolic import Symbolic, guard_any, lift

_TOTALS = {np.sum, np.prod, np.any, np.all, np.mean, np.var, np.std, np.nansum, np.nanmean}
_EXTREMES = {np.max: -np.inf, np.amax: -np.inf, np.min: np.inf, np.amin: np.inf}
_ROW_BY_ROW = {np.copy, np.array, np.astype, np.zeros_like, np.ones_like, np.full_like}


class Selection(Operand):
    """Those ``rows`` at which the 1-D ``mask`` is true. Its length is not known while tracing."""

    rank = 2
    description = "an array whose length depends on the parameters"

    def __init__(self, rows: Any, mask: Symbolic) -> None:
        self.rows, self.mask = rows, mask.copy()
        self.ndim, self.dtype = rows.ndim, rows.dtype

    @property
    def shape(self) -> tuple:
        return (self.mask.sum().item(), *self.rows.shape[1:])

    @property
    def size(self) -> Symbolic:
        return self.shape[0] * (self.rows.size // max(len(self.mask), 1))

    def kept(self) -> Symbolic:
        """The mask, shaped to broadcast against the values."""
        return self.mask.reshape((-1,) + (1,) * (self.ndim - 1))

    def spread(self, other: Any) -> Any:
        """Another operand, lined up with all the rows and not just the selected ones."""
        if isinstance(other, Selection):
            if other.mask.node.key != self.mask.node.key or other.ndim != self.ndim:
                raise refuse("arrays selected by different conditions on the parameters are combined")
            return other.rows
        shape = np.shape(other)
        if len(shape) > self.ndim or (len(shape) == self.ndim and shape[0] != 1):
            raise refuse(f"{self.description} is combined with one of fixed length")
        return other

    @classmethod
    def elementwise(cls, function: Any, operands: Any) -> Selection:
        first = next(x for x in operands if isinstance(x, Selection))
        kind = max((type(x) for x in operands if isinstance(x, Selection)), key=lambda kind: kind.rank)
        rows = function(*map(first.spread, operands))
        return Selection(rows, first.mask) if function is np.where else kind(rows, first.mask)

    @classmethod
    def handle(cls, function: Any, args: tuple, kwargs: dict) -> Any:
        if not args or not isinstance(first := args[0], Selection):
            return apply_rule(function, args, kwargs)
        if function in _TOTALS or function in _EXTREMES:
            return first._reduce(function, *args[1:], **kwargs)
        if function in _ROW_BY_ROW:
            return type(first)(dispatch(function, first.rows, *args[1:], **kwargs), first.mask)
        if function in (np.dot, np.matmul, np.inner, np.vdot) and first.ndim == 1:
            return np.sum(Selection(first.rows * first.spread(args[1]), first.mask))
        if function in (np.dot, np.matmul) and first.ndim == 2:
            return type(first)(first.rows @ lift(args[1]), first.mask)
        if function is operator.getitem and isinstance(args[1], tuple) and args[1][0] == slice(None):
            return type(first)(first.rows[args[1]], first.mask)
        return apply_rule(function, args, kwargs)

    def _reduce(self, function: Any, axis: int | None = None, **options: Any) -> Any:
        if axis is not None and axis % self.ndim:
            return Selection(function(self.rows, axis, **options), self.mask)
        if function in _EXTREMES and "initial" not in options:
            guard_any(~self.mask.any())  # NumPy raises on an empty array
            options["initial"] = _EXTREMES[function]
        return function(self.rows, axis, where=self.kept(), **options)

    def _assign(self, value: Any) -> Selection:
        self.rows[...] = np.where(self.kept(), self.spread(value), self.rows)
        return self
