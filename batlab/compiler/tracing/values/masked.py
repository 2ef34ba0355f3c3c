"""NumPy's masked arrays, where the values depend on the parameters and the mask does not."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from ..dispatch import name_of
from ..session import refuse
from .operand import Operand
from .symbolic import guard_any, lift
from .ufuncs import CLAIMS

_TOTALS = {np.sum, np.prod, np.mean, np.var, np.std, np.any, np.all}
_SKIPPING_NAN = {np.nansum: np.sum, np.nanmean: np.mean}  # a NaN is left to the plain call anyway


class Masked(Operand):
    """Symbolic ``values``, of which those at the fixed ``hidden`` places do not count."""

    rank = 5
    description = "a masked array"

    def __init__(self, values: Any, hidden: np.ndarray) -> None:
        self._values = lift(values)
        self.shape, self.dtype = self._values.shape, self._values.dtype
        self.ndim, self.size = self._values.ndim, self._values.size
        self._hidden = np.broadcast_to(hidden, self.shape)

    @classmethod
    def of(cls, value: Any) -> Masked:
        """Any operand as a masked one."""
        if isinstance(value, Masked):
            return value
        if isinstance(value, np.ma.MaskedArray):
            return cls(value.filled(1), np.ma.getmaskarray(value))
        if hasattr(value, "to_numpy"):
            raise refuse("a masked array is combined with a pandas or xarray object")
        return cls(value, np.array(False))

    @classmethod
    def elementwise(cls, function: Any, operands: Any) -> Masked:
        if function is np.where:
            raise refuse("np.where reads the values under a mask")
        masked = [cls.of(x) for x in operands]
        hidden = np.any(np.broadcast_arrays(*[x._hidden for x in masked]), axis=0)
        result = cls(function(*[x._values for x in masked]), hidden)
        guard_any(~np.isfinite(result.compressed()))  # NumPy would mask some of these too
        return result

    @classmethod
    def handle(cls, function: Any, args: tuple, kwargs: dict) -> Any:
        first = args[0] if args else None
        if name_of(function).startswith("numpy.ma."):
            if len(args) > 1 and isinstance(ufunc := getattr(first, "f", None), np.ufunc) and not kwargs:
                return cls.elementwise(ufunc, args[1:])
            if not isinstance(first, Masked):  # older releases make methods into callable objects
                function, first, args = first, args[1], args[1:]
            function = getattr(np, function.__name__, function)
        function = _SKIPPING_NAN.get(function, function)
        if isinstance(first, Masked) and function in _TOTALS and len(args) == 1 and not kwargs:
            if first._hidden.all():
                raise refuse("every element of an array is masked")
            return function(first.compressed())
        if function is operator.getitem and isinstance(first, Masked) and np.ndim(first._hidden[args[1]]):
            return cls(first._values[args[1]], first._hidden[args[1]])
        raise refuse(f"{name_of(function)} of a masked array cannot be traced")

    def __getattr__(self, name: str) -> Any:
        if name in ("mask", "data"):
            raise refuse(f".{name} of a masked array that depends on the parameters cannot be traced")
        return super().__getattr__(name)

    def __len__(self) -> int:
        return len(self._values)

    def count(self) -> int:
        return int(np.sum(~self._hidden))

    def compressed(self) -> Any:
        return self._values[~self._hidden]

    def filled(self, fill_value: Any) -> Any:
        return np.where(self._hidden, fill_value, self._values)


CLAIMS.append(lambda value: Masked if type(value).__name__ == "MaskedArray" else None)
