"""Proxies: what the user's code holds in place of modules, library functions, objects and data.

On concrete arguments a proxy calls the real thing. It exists to notice symbolic arguments that NumPy's
protocols would miss (``data.dot(beta)``, ``buffer[0] = a``), and to keep the user's objects unchanged.
"""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Iterator
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .. import dispatch
from ..dispatch import ATOMS, RULES, Dependent, Wrapper, name_of, symbolic_kinds, unwrap
from ..session import COPY_MARK, Path, Untraceable, current, refuse, stand_ins
from ..storage import Storage
from ..values import Complex, Symbolic, lift
from ..values.frame import assign_item, frame_rows
from ..values.labelled import INDEXERS, Indexer, Labelled, is_labelled
from ..values.operand import BINARY, OPERATORS
from ..values.ufuncs import call_ufunc
from .purity import Treatment, is_pure, treatment

_MAKING_NEW = {"copy", "array", "assign", "DataFrame", "zeros_like", "ones_like", "full_like"}
_WRITERS = {np.copyto, np.put, np.putmask, np.place, np.fill_diagonal, np.put_along_axis}


class Proxy(Wrapper):
    """Stands for a module, or for a library's function, class or object."""

    __slots__ = ("_borrowed", "_target", "_view")
    __array_priority__ = 5000
    _target: Any
    _borrowed: bool  # the object may outlive the call, so it must not be changed
    _view: Symbolic | None  # for an array, what it last stood for

    def __init__(self, target: Any, borrowed: bool = True) -> None:
        _set_target(self, target)
        _set_borrowed(self, borrowed)
        _set_view(self, None)

    def _resolve(self) -> Any:
        return self._target

    def __getattr__(self, name: str) -> Any:
        target = self._resolve()
        if name.startswith("__array"):
            raise AttributeError(name)
        if name == "dtype" and isinstance(target, type):
            return np.dtype(target)  # lets NumPy read a proxy of float as a type
        if name in INDEXERS and not self._borrowed and is_labelled(target):
            return Indexer(self, name)
        return getattr(target, name) if isinstance(target, Dependent) else stand_ins().attribute(target, name)

    def __setattr__(self, name: str, value: Any) -> None:
        raise refuse(f"the attribute {name} of a {type(self._target).__name__} is changed")

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return invoke(self._resolve(), args, kwargs)

    def __getitem__(self, key: Any) -> Any:
        found: list[type[Dependent]] = []
        target, key = self._resolve(), unwrap(key, found)
        if isinstance(target, Dependent):
            return wrap(target[key])  # type: ignore[index]
        if found and type(target).__name__ in ("DataFrame", "_LocIndexer"):
            return frame_rows(target, key)
        if found:
            return wrap(dispatch.symbolic_call(operator.getitem, (target, key), {}, found))
        return wrap(target[key], borrowed=True)

    def _check_own(self) -> None:
        if self._borrowed:
            raise refuse(f"a {type(self._target).__name__} from outside the function is changed")

    def __setitem__(self, key: Any, value: Any) -> None:
        self._write("", unwrap(key), unwrap(value))

    def _read(self, indexer: str, key: Any) -> Any:
        return wrap(getattr(self._target, indexer), borrowed=True)[key]

    def _write(self, indexer: str, key: Any, value: Any) -> None:
        self._check_own()
        _set_target(self, assign_item(self._target, key, value, indexer))

    def __iter__(self) -> Iterator[Any]:
        return (wrap(item, borrowed=True) for item in self._resolve())

    def __enter__(self) -> Any:
        return wrap(self._target.__enter__())

    def __exit__(self, *error: Any) -> Any:
        return self._target.__exit__(*error)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._resolve(), dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return invoke(ufunc if method == "__call__" else getattr(ufunc, method), inputs, kwargs)

    def __array_function__(self, function: Any, types: Any, args: tuple, kwargs: dict) -> Any:
        return invoke(function, args, kwargs)

    def __copy__(self) -> Any:
        return wrap(copy.copy(self._resolve()))

    def __deepcopy__(self, memo: dict) -> Any:
        return wrap(copy.deepcopy(self._resolve()))

    def _augment(self, name: str, other: Any) -> Any:
        self._check_own()
        _set_target(self, unwrap(getattr(self, f"__{name}__")(other)))
        return self


_set_borrowed, _set_target, _set_view = (vars(Proxy)[slot].__set__ for slot in Proxy.__slots__)


class ArrayProxy(Proxy):
    """Stands for an ndarray. Once a symbolic value is written to its memory, it stands for a Symbolic.

    The user's own arrays come as read-only views, and any write to them takes the symbolic route.
    """

    __slots__ = ()

    def _resolve(self) -> Any:
        written = current().path.written
        if written and id(_owner(self._target)) in written:
            return self._symbolic()
        return self._target

    def _symbolic(self) -> Symbolic:
        array, owner, written = self._target, _owner(self._target), current().path.written
        if array.dtype == complex or owner.dtype != array.dtype or not owner.flags.forc:
            raise refuse(f"an array that shares memory with one of type {owner.dtype} is written to")
        if id(owner) not in written:
            written[id(owner)] = (owner, Storage(lift(owner.ravel("K")).node), self._borrowed)
        storage, step = written[id(owner)][1], np.dtype(np.intp).itemsize
        if self._view is not None and self._view.memory()[0] is storage:
            return self._view
        offset = (array.ctypes.data - owner.ctypes.data) // array.itemsize if array.size else 0
        strides = [stride // array.itemsize * step for stride in array.strides]
        cells = np.ndarray(array.shape, np.intp, storage.cells, offset * step, strides)
        view = Symbolic.view(storage, cells, array.dtype)
        _set_view(self, view)
        return view

    def _writable(self, *others: Any) -> Any:
        """What to write to, when the write involves these other values."""
        array = self._target
        if array.dtype == complex and array.base is None and symbolic_kinds(others):
            # From now on this proxy stands for a pair of real arrays; earlier views of it are refused.
            current().path.written[id(array)] = (array, Storage(lift(0.0).node), False)
            _set_target(self, Complex(+lift(array.real), +lift(array.imag)))
            object.__setattr__(self, "__class__", Proxy)
            return self._target
        return (
            self._symbolic()
            if symbolic_kinds(others) or not self._target.flags.writeable
            else self._resolve()
        )

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "size", "ndim", "dtype"):
            return getattr(self._target, name)
        if name.startswith("__array"):
            raise AttributeError(name)
        if name == "flat" and self._target.flags.c_contiguous:
            return wrap(self._resolve().reshape(-1))
        if not callable(getattr(self._target, name)):
            return wrap(getattr(self._resolve(), name), self._borrowed)
        if not is_pure(getattr(self._target, name)):
            raise refuse(f"the array method .{name} cannot be traced")

        def method(*args: Any, **kwargs: Any) -> Any:
            if name in ("fill", "sort"):
                target = self._writable(args)
            else:
                target = lift(self) if symbolic_kinds((args, kwargs)) else self._resolve()
            return wrap(getattr(target, name)(*unwrap(args), **unwrap(kwargs)))

        return method

    def __getitem__(self, key: Any) -> Any:
        if type(key) is int:
            return wrap(self._resolve()[key])
        return wrap(dispatch.dispatch(operator.getitem, self, key))

    def __setitem__(self, key: Any, value: Any) -> None:
        self._writable(key, value)[unwrap(key)] = unwrap(value)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self._target)))

    def __len__(self) -> int:
        return len(self._target)

    def _augment(self, name: str, other: Any) -> Any:
        result = getattr(operator, f"__i{name}__")(self._writable(other), unwrap(other))
        return self if result.shape == self._target.shape else wrap(result)


def _owner(array: np.ndarray) -> np.ndarray:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def borrow(array: np.ndarray) -> ArrayProxy:
    """A proxy for an array that the trace must not change."""
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return ArrayProxy(view)


def wrap(result: Any, borrowed: bool = False) -> Any:
    """A library's result as the user's code is to see it."""
    kind = type(result)
    if kind in ATOMS or isinstance(result, (Dependent, Wrapper)):
        return result
    if kind is np.ndarray:
        return borrow(result) if borrowed else ArrayProxy(result, not result.flags.writeable)
    if kind is list or kind is tuple:
        return kind(result if ATOMS.issuperset(map(type, result)) else [wrap(x, borrowed) for x in result])
    if isinstance(result, tuple):
        return tuple.__new__(kind, [wrap(item, borrowed) for item in result])
    if kind is dict:
        return {key: wrap(item, borrowed) for key, item in result.items()}
    if isinstance(result, Iterator):
        return (wrap(item, True) for item in result)
    if isinstance(result, type | ModuleType | np.dtype | np.vectorize):
        return stand_ins().copy(result)
    if kind.__name__ == "Series" and result.dtype == object and Symbolic in map(type, result):
        return Labelled.of(result)  # from `apply` or `map`, whose function gave symbolic values
    if isinstance(result, FunctionType) and COPY_MARK in result.__globals__:
        return result
    if any(treatment(part) in (Treatment.LIBRARY, Treatment.FOREIGN) for part in (result, *kind.__mro__)):
        return Proxy(result, borrowed)
    return result


def invoke(function: Any, args: tuple, kwargs: dict) -> Any:
    """Call a library function on behalf of the user's code."""
    current().tick()
    if isinstance(function, np.ufunc) and not kwargs and len(args) == function.nin:
        return call_ufunc(function, *args) if symbolic_kinds(args) else wrap(function(*unwrap(args)))
    unbound, all_args = dispatch.unbind(function, args)
    if dispatch.find_rule(unbound) and unbound in dispatch.ALWAYS:
        return RULES[unbound](*all_args, **kwargs)
    if not is_pure(function) or kwargs.get("inplace"):
        raise refuse(f"{name_of(function)} cannot be traced: it may change something, or vary between calls")
    written = _written_argument(unbound, all_args, kwargs)
    if isinstance(written, ArrayProxy):
        written._writable(args, kwargs)
    found: list[type[Dependent]] = []
    args, kwargs = unwrap(args, found), unwrap(kwargs, found)
    module = getattr(unbound, "__module__", None) or ""
    if found and not module.startswith("batlab."):
        return wrap(dispatch.symbolic_call(function, args, kwargs, found))
    if unbound in dispatch.CALLING_BACK:
        return wrap(_calling_back(function, args, kwargs))
    # What a method, or a function of some other object, hands out may be that object's own.
    on_arrays_alone = len(all_args) == len(args) and _only_numpy(args)
    is_new = on_arrays_alone or getattr(function, "__name__", "") in _MAKING_NEW
    return wrap(function(*args, **kwargs), borrowed=not is_new)


def _calling_back(function: Any, args: tuple, kwargs: dict) -> Any:
    """The real function's result, or its rule's if the callback turns out to give symbolic values."""
    session = current()
    earlier, path = session.refusal, session.path
    # A condition on the parameters, too, is a reason to take the rule.
    session.path = Path((), 0)
    session.path.written, session.path.checks = path.written, path.checks
    try:
        result = function(*map(_giving_numbers, args), **{k: _giving_numbers(v) for k, v in kwargs.items()})
        path.guards |= session.path.guards
        return result
    except Untraceable:
        session.refusal = earlier
    finally:
        session.path = path
    return dispatch.symbolic_call(function, args, kwargs, [Dependent])


def _giving_numbers(callback: Any) -> Any:
    """The callback, which gives up before C code meets a symbolic result and prints an error."""

    def checked(*args: Any, **kwargs: Any) -> Any:
        if symbolic_kinds(result := callback(*args, **kwargs)):
            raise refuse("a callback's result depends on the parameters")
        return result

    return checked if callable(callback) and not isinstance(callback, type) else callback


def _only_numpy(args: tuple) -> bool:
    return all(type(x) in ATOMS or isinstance(x, np.ndarray | list | tuple | type | np.dtype) for x in args)


def _written_argument(function: Any, args: tuple, kwargs: dict) -> Any:
    if (out := kwargs.get("out")) is not None:
        return out[0] if isinstance(out, tuple) else out
    if function is np.ufunc and len(args) > args[0].nin + 1:
        return args[-1]
    if function is np.ufunc.at:
        return args[1]
    return args[0] if args and function in _WRITERS else None


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    real = getattr(operator, f"__{name}__")

    def method(*operands: Any) -> Any:
        found: list[type[Dependent]] = []
        operands = unwrap(operands[::-1] if reflected else operands, found)
        return wrap(RULES[real](*operands) if found else real(*operands))

    return method


def _forwarded(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *args: function(self._resolve(), *unwrap(args))


for _name in OPERATORS:
    setattr(Proxy, f"__{_name}__", _operator(_name))
for _name in BINARY:
    setattr(Proxy, f"__r{_name}__", _operator(_name, reflected=True))
    setattr(Proxy, f"__i{_name}__", lambda self, other, name=_name: self._augment(name, other))
_CONVERSIONS = (bool, float, int, complex, str, repr, format, round, operator.index)
for _function in (*_CONVERSIONS, len, hash, operator.contains):
    setattr(Proxy, f"__{_function.__name__}__", _forwarded(_function))
