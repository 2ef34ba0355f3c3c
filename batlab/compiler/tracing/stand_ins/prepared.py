"""The border between BATLab and the copy of the user's code."""

from types import FunctionType, MethodType
from typing import Any

import numpy as np

from ..dispatch import unwrap
from ..session import stand_ins
from ..values import Symbolic
from ..values.labelled import Labelled
from .proxy import wrap


class Prepared:
    """A user's function or object as BATLab calls it: plain values go in and come out."""

    def __init__(self, copy: Any) -> None:
        self._copy = copy

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        inputs = {name: _argument(value) for name, value in kwargs.items()}
        result = unwrap(self._copy(*map(_argument, args), **inputs))
        return result.values if isinstance(result, Labelled) else result

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._copy, name)
        plain = unwrap(attribute)
        return Prepared(attribute) if isinstance(plain, FunctionType | MethodType) else plain


def _argument(value: Any) -> Any:
    """Each call gets its own arrays, as the plain call does."""
    if isinstance(value, Symbolic | np.ndarray):
        return wrap(value.copy())
    return wrap(value, borrowed=True)


def prepare(function: Any) -> Prepared:
    """The traceable copy of a user's callable, or of a frozen SciPy distribution."""
    return Prepared(stand_ins().copy(function))
