"""The builtins that copied functions see."""

import builtins
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..dispatch import rule, unwrap
from ..session import stand_ins
from ..values import BOOL, Complex, Operand, Selection, Symbolic, cast, lift, unless_nan
from ..values.frame import Frame
from ..values.labelled import Labelled
from ..values.quantity import Quantity, is_quantity
from ..values.ufuncs import is_python_number
from .opaque import Deferred, Opaque
from .proxy import ArrayProxy, Proxy, wrap
from .replacements import needs_plain_call

_LONG_LIST = 16
_REFUSED = ("open", "input", "exec", "eval", "compile", "globals", "breakpoint", "id", "memoryview")


def _example(value: Any) -> Any:
    """An object of the type that the plain call has in place of this one."""
    value = unwrap(value) if isinstance(value, Proxy | Deferred) else value
    if isinstance(value, Labelled | Frame | Quantity):
        return value._like
    if not isinstance(value, Operand):
        return value
    example = np.zeros((0,) * value.ndim, value.dtype)[()]
    return example.item() if is_python_number(value) else example


@rule(type, always=True)
def _type(value: Any, *rest: Any) -> Any:
    if rest:
        return type(value, *rest)
    if isinstance(value, Proxy | Operand | np.generic):
        return stand_ins().copy(type(_example(value)))
    return REPLACED_BUILTINS.get(id(type(value)), type(value))


def _extreme(real: Callable[..., Any], ufunc: np.ufunc, *args: Any, **options: Any) -> Any:
    """``min`` or ``max`` without a fork. As in Python, a NaN wins only if it comes first."""
    items = list(args[0]) if len(args) == 1 else list(args)
    if "key" in options or not any(isinstance(item, Operand) for item in items):
        return real(items, **options)
    if any(map(is_quantity, unwrap(items))):  # the result has the unit of whichever wins
        return real(items)
    first, *others = (lift(item) for item in items)
    if any(x.size != 1 for x in (first, *others)):
        return real(items)
    result = functools.reduce(lambda best, x: ufunc(best, unless_nan(x, best)), others, first)
    return result.item() if not result.ndim and any(map(is_python_number, items)) else result


def _are_alike(values: list[Any]) -> bool:
    return all(type(x) is Symbolic and x.shape == values[0].shape for x in values)


def _sum(iterable: Any, /, start: Any = 0) -> Any:
    values = unwrap(iterable) if isinstance(iterable, Proxy) else iterable
    if isinstance(values, Labelled) and values.ndim == 1:
        values = values.values
    if isinstance(values, Symbolic | Selection | Complex) and values.ndim:
        return start + np.sum(values, 0)
    if isinstance(iterable, ArrayProxy):
        return start + wrap(sum(values))
    if type(values) is list and len(values) > _LONG_LIST and _are_alike(values):
        total = np.sum(lift(values), 0)  # one operation, however long a compiled loop has made the list
        return start + (total.item() if all(x.python for x in values) else total)
    return sum(iterable, start)


def _truth(decisive: bool, iterable: Iterable[Any]) -> Any:
    """``any`` or ``all`` as one condition, so that it forks once."""
    reduction = np.any if decisive else np.all
    if isinstance(iterable, Operand) and iterable.ndim == 1:
        return lift(reduction(iterable)).item()
    undecided = []
    for item in iterable:
        if isinstance(item, Symbolic) and not item.ndim:
            undecided.append(cast(item, BOOL))
        elif bool(item) == decisive:
            return decisive
    if not undecided:
        return not decisive
    return functools.reduce(np.logical_or if decisive else np.logical_and, undecided).item()


def _length(value: Any) -> Any:
    if hasattr(type(value), "varying_length"):  # a list that a compiled loop is filling
        return value.varying_length
    return value.shape[0] if isinstance(value, Selection) else len(value)


_STAND_INS = {
    "float": Proxy(float),
    "int": Proxy(int),
    "complex": Proxy(complex),
    "type": Proxy(type),
    "isinstance": lambda value, kinds: isinstance(_example(value), unwrap(kinds)),
    "issubclass": lambda kind, kinds: issubclass(unwrap(kind), unwrap(kinds)),
    "hasattr": lambda value, name: hasattr(_example(value), name),
    "callable": lambda value: callable(_example(value)),
    "len": _length,
    "min": functools.partial(_extreme, min, np.minimum),
    "max": functools.partial(_extreme, max, np.maximum),
    "sum": _sum,
    "any": functools.partial(_truth, True),
    "all": functools.partial(_truth, False),
    "print": needs_plain_call("prints"),
    "__import__": lambda *args, **kwargs: stand_ins().copy(builtins.__import__(*args, **kwargs)),
    **{name: Opaque(getattr(builtins, name)) for name in _REFUSED},
}
BUILTINS = vars(builtins) | _STAND_INS
REPLACED_BUILTINS: dict[int, Any] = {id(getattr(builtins, name)): new for name, new in _STAND_INS.items()}
