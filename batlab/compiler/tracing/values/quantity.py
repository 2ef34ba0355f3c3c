"""astropy Quantities whose numbers depend on the parameters. Their units do not.

astropy itself works out every unit and conversion, from examples that stand in for the symbolic values.
It is never imported here: a Quantity can only turn up once the user has imported it.
"""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable
from types import BuiltinMethodType, FunctionType
from typing import Any

import numpy as np

from ..dispatch import ATOMS, TAKEOVERS, apply_rule, dispatch, name_of, symbolic_kinds, unwrap
from ..session import refuse, stand_ins
from .complex_pair import Complex
from .operand import Operand
from .selection import Selection
from .symbolic import FLOAT, Symbolic, cast, lift
from .ufuncs import CLAIMS, leading_kind

_UNKNOWN_SCALE = "unknown_scale_"  # starts the name of a pure number's unit whose scale varies


def _units() -> Any:
    return sys.modules.get("astropy.units")


def is_quantity(value: Any) -> bool:
    """Whether this is a real or a symbolic Quantity."""
    return isinstance(value, (Quantity, getattr(_units(), "Quantity", ())))


def _is_unit(value: Any) -> bool:
    return isinstance(value, (_units().UnitBase, _units().FunctionUnitBase))


class Quantity(Operand):
    """A real, complex or selected symbolic array, and its unit."""

    rank = 6
    description = "a quantity with units"

    def __init__(self, value: Any, unit: Any) -> None:
        if not isinstance(unit, _units().UnitBase):
            raise refuse(f"the logarithmic or structured unit {unit} cannot be traced")
        if leading_kind([value]) is Complex:
            value = Complex.of(value)
        elif leading_kind([value]) not in (None, Selection):
            raise refuse("a unit is given to an array that has labels or a mask")
        elif not isinstance(value, Selection):
            value = cast(lift(value), FLOAT)
            value = value if value.shape else Symbolic(value.node)
        self._value, self._unit = value, unit

    @classmethod
    def of(cls, value: Any) -> Quantity:
        """A Quantity, a list of them, a unit or plain numbers as a symbolic Quantity."""
        if isinstance(value, Quantity):
            return value
        if isinstance(value, list | tuple) and value and all(map(is_quantity, value)):
            return dispatch(np.stack, [cls.of(item) for item in value])
        if is_quantity(value):
            return cls(value.value, value.unit)
        return cls(1.0, value) if _is_unit(value) else cls(value, _units().dimensionless_unscaled)

    @classmethod
    def elementwise(cls, function: Any, operands: Any) -> Any:
        if not isinstance(function, np.ufunc):
            return cls.handle(function, tuple(operands), {})
        if function is np.left_shift:
            return _constructed(operands[0], operands[1], copy=False)
        if function in (np.multiply, np.divide):
            operands = [cls.of(x) if _is_unit(x) or isinstance(x, list | tuple) else x for x in operands]
        if function in (np.power, np.float_power) and symbolic_kinds(operands[1]):
            return _fitted_power(cls.of(operands[0]), cls.of(operands[1])._plain())
        examples = _mapped(operands, _one)
        helpers = _units().quantity_helper
        converters, unit = helpers.converters_and_unit(function, "__call__", *examples)
        values = [convert(x) if convert else x for convert, x in zip(converters, map(_bare, operands))]
        result = dispatch(function, *values)
        return result if unit is None else cls(result, unit)

    @classmethod
    def handle(cls, function: Any, args: tuple, kwargs: dict) -> Any:
        if isinstance(function, BuiltinMethodType) and is_quantity(function.__self__):
            return getattr(cls.of(function.__self__), function.__name__)(*args, **kwargs)
        if function is operator.getitem and is_quantity(args[0]):
            return cls(dispatch(function, _bare(args[0]), args[1]), cls.of(args[0])._unit)
        if function is operator.setitem:
            return _set_item(*args)
        module = getattr(function, "__module__", None) or ""
        if module.startswith("astropy"):
            return _astropy_call(function, args, kwargs)
        if module in ("builtins", "math"):
            return dispatch(function, *_mapped(args, lambda x: cls.of(x)._plain() if is_quantity(x) else x))
        return _by_example(function, args, kwargs)

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size", "dtype"):
            return getattr(self._value, name)
        if name in ("si", "cgs"):
            return self._rescaled(operator.attrgetter(name))
        return super().__getattr__(name)

    @property
    def value(self) -> Any:
        self._check_scale()
        return self._value

    @property
    def unit(self) -> Any:
        self._check_scale()
        return stand_ins().wrap(self._unit, borrowed=True)

    def _check_scale(self) -> None:
        if any(base.name.startswith(_UNKNOWN_SCALE) for base in self._unit.bases):
            raise refuse("a quantity's unit depends on the parameters, through a power; convert it with .to")

    @property
    def isscalar(self) -> bool:
        return not self.ndim

    @property
    def _like(self) -> Any:
        return np.zeros((0,) * self.ndim) * self._unit

    def _rescaled(self, function: Callable[[Any], Any]) -> Quantity:
        one = function(1.0 * self._unit)
        return Quantity(self._value * one.value, one.unit)

    def decompose(self, bases: Any = ()) -> Quantity:
        return self._rescaled(lambda one: one.decompose(unwrap(bases)))

    def to(self, unit: Any, equivalencies: Any = (), copy: bool = True) -> Quantity:
        unit = _units().Unit(unwrap(unit))
        value = self._value if unit is self._unit else self.to_value(unit, equivalencies)
        return Quantity(+value if copy and value is self._value else value, unit)

    def to_value(self, unit: Any = None, equivalencies: Any = ()) -> Any:
        if unit is None or unwrap(unit) is self._unit:
            return self.value
        known = None if equivalencies is None else [tuple(pair) for pair in unwrap(equivalencies)]
        return self._unit.to(_units().Unit(unwrap(unit)), self._value, known)

    def _plain(self) -> Symbolic:
        if not self._unit.is_equivalent(""):
            raise refuse(f"a quantity in {self._unit} is used as a plain number")
        return lift(self.to_value(""))

    def __len__(self) -> int:
        return len(self._value)

    def __iter__(self) -> Any:
        return (Quantity(item, self._unit) for item in self._value)

    def __copy__(self) -> Quantity:
        return Quantity(+self._value, self._unit)

    def _assign(self, value: Any) -> Quantity:
        result = Quantity.of(value)
        self._value, self._unit = self._value._assign(result._value), result._unit
        return self


def _mapped(value: Any, function: Callable[[Any], Any]) -> Any:
    """Apply a function to everything inside nested lists, tuples and dicts."""
    if isinstance(value, list | tuple):
        return getattr(type(value), "_make", type(value))([_mapped(item, function) for item in value])
    if type(value) is dict:
        return {key: _mapped(item, function) for key, item in value.items()}
    return function(value)


def _leaves(value: Any) -> list[Any]:
    if not isinstance(value, list | tuple) and type(value) is not dict:
        return [value]
    items = value.values() if type(value) is dict else value
    return list(items) if ATOMS.issuperset(map(type, items)) else [x for item in items for x in _leaves(item)]


def _bare(value: Any) -> Any:
    return value._value if isinstance(value, Quantity) else value.value if is_quantity(value) else value


def _fitted_power(base: Quantity, exponent: Any) -> Quantity:
    """Of a ratio such as GHz / MHz, astropy keeps that unit to the power. We keep a mark in its place."""
    power, unit = base._plain() ** exponent, _units().dimensionless_unscaled
    if base._unit.bases or base._unit.scale != 1:
        unit = _units().def_unit(_UNKNOWN_SCALE + power.node.key.hex(), unit)
    return Quantity(power, unit)


def _one(value: Any) -> Any:
    """The number one, in the unit of a symbolic value."""
    if isinstance(value, Quantity):
        return 1.0 * value._unit
    return 1.0 if isinstance(value, Operand) else value


def _constructed(value: Any, unit: Any = None, dtype: Any = float, copy: Any = True, **options: Any) -> Any:
    """``Quantity(value, unit)``."""
    if options.keys() - {"subok"} or dtype not in (None, float, np.float64, np.inexact):
        raise refuse("a Quantity cannot be traced with these options")
    if unit is not None and not any(map(is_quantity, _leaves(value))):
        result = Quantity(value, _units().Unit(unit))
    else:
        result = Quantity.of(value)
    return result.to(result._unit if unit is None else unit, copy=bool(copy))


def _astropy_call(function: Any, args: tuple, kwargs: dict) -> Any:
    if function is _units().Quantity:
        return _constructed(*args, **kwargs)
    if function is _units().UnitBase.to:
        return function(*args, **kwargs)
    name = function.__name__
    if args and is_quantity(args[0]) and function is getattr(_units().Quantity, name, None):
        return getattr(Quantity.of(args[0]), name)(*args[1:], **kwargs)
    return apply_rule(function, args, kwargs)


def _set_item(target: Any, key: Any, value: Any) -> None:
    if isinstance(target, Quantity):
        if symbolic_kinds(value):
            target._value[key] = Quantity.of(value).to(target._unit)._value
        else:  # astropy converts it, and lets zero and NaN have any unit
            converted = np.zeros(np.shape(value)) * target._unit
            converted[...] = value
            target._value[key] = converted.value
    else:  # NumPy converts a single element to a number, and otherwise drops the unit
        target[key] = Quantity.of(value).value if np.ndim(target[key]) else Quantity.of(value)._plain()


def _in_common_units(arguments: Any) -> Any:
    """Each Quantity in the unit of the first of its dimension, and pure numbers unscaled."""
    met = [_units().dimensionless_unscaled]

    def converted(value: Any) -> Any:
        if not is_quantity(value):
            return value
        own = value._unit if isinstance(value, Quantity) else value.unit
        met.append(own)
        return value.to(next(unit for unit in met if unit.is_equivalent(own, None)), copy=False)

    return _mapped(arguments, converted)


def _example(value: Any, rng: np.random.Generator) -> Any:
    """Random numbers with the shape, type and unit of a symbolic value."""
    if isinstance(value, Quantity):
        return _example(value._value, rng) * value._unit
    if isinstance(value, Selection):
        return _example(value.rows, rng)
    if isinstance(value, Symbolic) and value.node.is_constant:
        return np.asarray(value)[()]
    if not isinstance(value, Operand):
        return value.copy() if isinstance(value, np.ndarray) else value  # the function may write to it
    numbers = rng.uniform(0.5, 1.5, value.shape)
    return (numbers > 1 if value.dtype.kind in "bi" else numbers).astype(value.dtype)[()]


def _same(first: Any, second: Any) -> bool:
    pairs = [(_bare(x), _bare(y)) for x, y in zip(_leaves(first), _leaves(second), strict=True)]
    return all(np.allclose(x, y, 1e-9, 1e-12 * np.nanmax(np.abs(y) * 1.0, initial=0), True) for x, y in pairs)


def _by_example(function: Any, args: tuple, kwargs: dict) -> Any:
    """Apply any other function to the bare numbers, in a way that gives what it gives on an example.

    NumPy's functions convert between units, so that is tried first; most others drop the units.
    """
    if any(isinstance(x, FunctionType) for x in _leaves((args, kwargs))):
        raise refuse(f"{name_of(function)} is given both a function and quantities with units")

    def call(arguments: tuple) -> Any:
        return function(*arguments[0], **arguments[1])

    rng, ways = np.random.default_rng(0), [_in_common_units, lambda arguments: arguments]
    example = _mapped((args, kwargs), lambda value: _example(value, rng))
    if (expected := call(example)) is None or kwargs.get("out") is not None:
        raise refuse(f"{name_of(function)} changes a quantity with units in place")
    for way in ways if hasattr(function, "_implementation") else ways[::-1]:
        reached = call(way(example))
        if not _same(call(_mapped(way(example), _bare)), reached):
            continue
        pairs = list(zip(_leaves(reached), _leaves(expected), strict=True))
        if _same([x.to(y.unit) if is_quantity(y) else x for x, y in pairs], _leaves(expected)):
            keeps_units = any(is_quantity(x) for x, _ in pairs)
            numbers = _bare if keeps_units else lambda x: x.value if is_quantity(x) else x
            bare_args, bare_kwargs = _mapped(way((args, kwargs)), numbers)
            return _with_units(dispatch(function, *bare_args, **bare_kwargs), pairs)
    raise refuse(f"{name_of(function)} cannot be traced with these units")


def _with_units(result: Any, examples: list[tuple[Any, Any]]) -> Any:
    """Each part of a result is in the unit of its first example, and is wanted in that of its second."""
    remaining = iter(examples)

    def converted(part: Any) -> Any:
        reached, expected = next(remaining)
        return Quantity(part, reached.unit).to(expected.unit, copy=False) if is_quantity(expected) else part

    return _mapped(result, converted) if any(is_quantity(x) for x, _ in examples) else result


def _claim(value: Any) -> type[Quantity] | None:
    return Quantity if _units() and (is_quantity(value) or _is_unit(value)) else None


def _take_over(function: Any, args: tuple, kwargs: dict) -> type[Quantity] | None:
    if not _units():
        return None
    given = [x for x in _leaves((args, kwargs)) if type(x) not in ATOMS]
    involved = [getattr(function, "__self__", None), *given]
    return Quantity if function is _units().Quantity or any(map(_claim, involved)) else None


CLAIMS.append(_claim)
TAKEOVERS.append(_take_over)
