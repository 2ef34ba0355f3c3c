"""The object that a one-argument likelihood receives."""

import sys
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from batlab.errors import ModelError
from batlab.model.names import suggest

_NAMES_OF_VECTORS = {"p", "x", "z", "theta", "par", "pars", "params", "parameters", "point", "vector", "args"}


class UnknownEntryError(ModelError, AttributeError, KeyError, IndexError):
    """`p.name`, `p["name"]` or `p[index]` for an entry that the prior lacks."""

    __str__ = ModelError.__str__


class Point:
    """All entries by name, as attributes or keys; the free ones in order, as a sequence."""

    __slots__ = ("_Point__argument", "_Point__entries", "_Point__free", "__dict__")

    def __init__(self, entries: dict[str, Any], free: tuple[str, ...], argument: str) -> None:
        self.__entries, self.__free, self.__argument = entries, free, argument
        self.__dict__ = entries

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("keys", "values", "items", "get"):  # so that f(**p) and dict(p) work
            return getattr(self.__entries, name)
        if name in ("shape", "size", "ndim"):
            return getattr(self.__flat__(), name)
        if hasattr(np.ndarray, name):
            raise UnknownEntryError(self.__misuse("an array"))
        return self[name]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self.__entries:
                raise UnknownEntryError(f"The prior has no entry {key!r}. {suggest(key, self.__entries)}")
            return self.__entries[key]
        if isinstance(key, int | np.integer):
            if not -len(self) <= key < len(self):
                raise UnknownEntryError(
                    f"The likelihood reads item {key} of {self.__argument!r}, which holds "
                    f"{', '.join(self.__free)}. Arrays count whole; np.asarray gives the flat vector."
                )
            return self.__entries[self.__free[key]]
        values = list(self)
        if any(getattr(value, "shape", ()) for value in values):
            return tuple(values)[key]
        return self.__flat__()[key]

    def __iter__(self) -> Iterator[Any]:
        return iter([self.__entries[name] for name in self.__free])

    def __len__(self) -> int:
        return len(self.__free)

    def __contains__(self, name: object) -> bool:
        return name in self.__entries

    def __flat__(self) -> Any:
        return np.concatenate([np.ravel(value) for value in self])

    def __each__(self) -> Any:
        """The flat vector for a function of single numbers, unless the argument may be a misspelt entry."""
        return self.__flat__() if self.__argument in _NAMES_OF_VECTORS else self._refuse()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        # SciPy's univariate families convert their arguments before any arithmetic could notice.
        for_scipy = sys._getframe(1).f_globals.get("__name__") == "scipy.stats._distn_infrastructure"
        return np.asarray(self.__each__() if for_scipy else self.__flat__(), dtype=dtype)

    def __eq__(self, other: object) -> bool:
        return self._refuse() if isinstance(other, int | float) else self is other

    __hash__ = object.__hash__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and ufunc is not np.matmul:
            self._refuse()
        return getattr(ufunc, method)(*(self.__flat__() if x is self else x for x in inputs), **options)

    def __matmul__(self, other: Any) -> Any:
        return np.matmul(self, other)

    def __repr__(self) -> str:
        return f"Point({', '.join(f'{name}={value}' for name, value in self.__entries.items())})"

    def __misuse(self, kind: str) -> str:
        name = self.__argument
        return (
            f"The likelihood uses its argument {name!r} as {kind}, but no entry of the prior has that "
            f"name, so it holds the whole point. {suggest(name, self.__entries)} For the vector of all "
            f"free parameters, write np.asarray({name})."
        )

    def _refuse(self, *_: Any) -> NoReturn:
        raise ModelError(self.__misuse("a number"))

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _refuse
    __pow__ = __rpow__ = __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __round__ = _refuse
    __lt__ = __le__ = __gt__ = __ge__ = __neg__ = __pos__ = __abs__ = __float__ = __int__ = _refuse
