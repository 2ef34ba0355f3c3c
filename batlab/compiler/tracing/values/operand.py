"""Python's operators and NumPy's protocols and array methods, for every kind of symbolic value."""

import copy
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..dispatch import RULES, Dependent, dispatch
from ..session import refuse

BINARY = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide, "pow": np.power,
    "floordiv": np.floor_divide, "mod": np.remainder, "matmul": np.matmul, "lshift": np.left_shift,
    "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor,
}  # fmt: skip
COMPARISONS = {
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal,
    "eq": np.equal, "ne": np.not_equal,
}  # fmt: skip
OPERATORS = (
    BINARY | COMPARISONS | {"neg": np.negative, "pos": np.positive, "abs": np.abs, "invert": np.invert}
)

# Array methods that take the same arguments as the NumPy function of that name.
METHODS = frozenset({
    "all", "any", "argmax", "argmin", "argsort", "choose", "cumprod", "cumsum", "diagonal", "dot", "max",
    "mean", "min", "nonzero", "prod", "ravel", "repeat", "round", "searchsorted", "squeeze", "std", "sum",
    "swapaxes", "take", "trace", "var", "clip", "conj", "conjugate",
})  # fmt: skip
_PROPERTIES = {"T": np.transpose, "mT": np.matrix_transpose, "real": np.real, "imag": np.imag}

_WithOperators: Any = Dependent  # the type checker cannot see the operators that are attached below


class Operand(_WithOperators):
    """A value that depends on the parameters and behaves as a NumPy array does."""

    __slots__ = ()
    description = "an array"
    __array_priority__ = 5000
    __pandas_priority__ = 5000

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if method == "__call__":
            return RULES[np.ufunc](ufunc, *inputs, **kwargs)
        return dispatch(getattr(ufunc, method), *inputs, **kwargs)

    def __array_function__(self, function: Any, types: Any, args: tuple, kwargs: dict) -> Any:
        return dispatch(function, *args, **kwargs)

    def __getattr__(self, name: str) -> Any:
        if name in METHODS:
            return lambda *args, **kwargs: dispatch(getattr(np, name), self, *args, **kwargs)
        if name in _PROPERTIES:
            return dispatch(_PROPERTIES[name], self)
        if not name.startswith("_") and (hasattr(np.ndarray, name) or hasattr(float, name)):
            raise refuse(f"the array attribute .{name} cannot be traced")
        raise AttributeError(f"an array has no attribute {name!r}")

    def __getitem__(self, key: Any) -> Any:
        return dispatch(operator.getitem, self, key)

    def __setitem__(self, key: Any, value: Any) -> None:
        dispatch(operator.setitem, self, key, value)

    def __divmod__(self, other: Any) -> tuple[Any, Any]:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> tuple[Any, Any]:
        return other // self, other % self

    def __contains__(self, item: Any) -> bool:
        return bool(np.any(self == item))

    def __deepcopy__(self, memo: dict) -> Any:
        return copy.copy(self)

    def __copy__(self) -> Any:
        return dispatch(np.copy, self)

    def copy(self, order: str = "C") -> Any:
        return self.__copy__()

    def astype(self, dtype: Any, *, copy: bool = True) -> Any:
        return dispatch(np.astype, self, dtype, copy=copy)

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return dispatch(np.reshape, self, shape[0] if len(shape) == 1 else shape, **options)

    def transpose(self, *axes: Any) -> Any:
        return dispatch(np.transpose, self, axes[0] if len(axes) == 1 else axes or None)

    def flatten(self, order: str = "C") -> Any:
        return dispatch(np.ravel, self, order).copy()

    def _concrete(self, use: str) -> np.ndarray:
        """The value itself, for a use that cannot do without it."""
        raise refuse(f"a value that depends on the parameters is {use}")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._concrete("passed to code that needs a plain array"), dtype)

    def __float__(self) -> float:
        return float(self._concrete("passed to code that needs a plain number"))

    def __int__(self) -> int:
        return int(self._concrete("passed to code that needs a plain integer"))

    def __index__(self) -> int:
        return operator.index(self._concrete("used as a length, a slice bound or a list index"))

    def __bool__(self) -> bool:
        return bool(self._concrete("used as a condition"))

    def __len__(self) -> int:
        return len(self._concrete("used as a length"))

    def __iter__(self) -> Any:
        return iter(self._concrete("looped over"))

    def __hash__(self) -> int:
        return hash(self._concrete("used as a dictionary key")[()])

    def __reduce__(self) -> Any:
        return self._concrete("pickled").__reduce__()

    def __format__(self, specification: str) -> str:
        return repr(self)  # fit only for messages, and a path that shows one is left to the plain call

    def _plain(self) -> Any:
        """This value as a Symbolic."""
        raise refuse(f"{self.description} is used in a way that cannot be traced")

    def _assign(self, value: Any) -> Any:
        """Finish an augmented assignment, whose result is ``value``."""
        raise refuse(f"{self.description} is changed in place")


def _attach(name: str, real: Callable[..., Any]) -> None:
    """Send an operator to the rule for its function in the module ``operator``."""
    setattr(Operand, f"__{name}__", lambda *operands: RULES[real](*operands))
    if name in BINARY:
        setattr(Operand, f"__r{name}__", lambda self, other: RULES[real](other, self))
        setattr(Operand, f"__i{name}__", lambda self, other: self._assign(RULES[real](self, other)))


for _name in OPERATORS:
    _attach(_name, getattr(operator, f"__{_name}__"))
