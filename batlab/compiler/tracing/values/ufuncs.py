"""Element-wise functions and operators, with NumPy's rules for types and Python's for its own numbers."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.ir.graph import Node
from batlab.compiler.primitives import OPERATIONS

from ..dispatch import RULES, Wrapper, dispatch, find_rule, rule, unwrap
from ..session import current, in_distribution, refuse
from .operand import OPERATORS, Operand
from .symbolic import BOOL, FLOAT, INT, Symbolic, cast, check_dtype, guard_any, lift

FORMULAS: dict[str, Callable[..., Any]] = {}  # ufuncs that are not operations of the graph, by name
# Each gives the kind of operand that must handle a concrete value, such as a complex number; or None.
CLAIMS: list[Callable[[Any], type[Operand] | None]] = []

_ON_BOOLEANS = {
    "add": "logical_or", "multiply": "logical_and", "invert": "logical_not",
    "bitwise_and": "logical_and", "bitwise_or": "logical_or", "bitwise_xor": "logical_xor",
}  # fmt: skip
_ARITHMETIC = frozenset({np.add, np.subtract, np.multiply, np.divide, np.power})
_NUMBERS = (float, int, bool)
_ORDINARY = frozenset({Symbolic, float, int, bool, np.float64, np.int64, np.bool_})
_PYTHON_TYPES = {"f": float, "i": int, "b": BOOL}


@functools.cache
def _result_type(ufunc: np.ufunc, types: tuple) -> np.dtype:
    return ufunc.resolve_dtypes((*types, None))[-1]


def leading_kind(values: Any) -> Any:
    """The class of operand, other than Symbolic, that must handle these values; or None."""
    kinds = []
    for value in values:
        if type(value) not in _ORDINARY:
            claims = [type(value)] if isinstance(value, Operand) else [claim(value) for claim in CLAIMS]
            kinds += [kind for kind in claims if kind]
    leader = max(kinds, key=lambda kind: kind.rank, default=None)
    return leader if leader and leader.rank else None


def elementwise(ufunc: np.ufunc, *inputs: Any) -> Any:
    """Apply a ufunc to operands, some of them symbolic."""
    values = [value._resolve() if isinstance(value, Wrapper) else value for value in inputs]
    if ufunc.signature or ufunc.nout != 1:
        kinds = leading_kind(values) or Symbolic
        if ufunc not in RULES:
            raise refuse(f"the function {ufunc.__name__} cannot be traced")
        return kinds.handle(ufunc, tuple(values), {})
    if kind := leading_kind(values):
        return kind.elementwise(ufunc, values)
    operands = [lift(value) for value in values]
    types = tuple([_PYTHON_TYPES[x.dtype.kind] if x.python else x.dtype for x in operands])
    name = ufunc.__name__
    try:
        dtype = _result_type(ufunc, types)
        if dtype == np.float32:  # data of this type beside a Python number: rounding less does no harm
            if (loop := current().loop) and all(loop.table(x.node) is not None for x in operands):
                raise refuse("it computes in float32")  # on data alone, which unrolling does exactly
            dtype = FLOAT
        if dtype != FLOAT:
            check_dtype(dtype)
            if dtype == BOOL and name in _ON_BOOLEANS:
                name = _ON_BOOLEANS[name]
            elif name in ("floor_divide", "remainder", "fmod"):
                guard_any(operands[1] == 0)
            elif name == "multiply" and current().loop:  # here even whole numbers from the data are floats
                guard_any(abs(ufunc(*[cast(x, FLOAT) for x in operands])) > 2.0**53)
            elif name in ("power", "reciprocal"):  # integers refuse negative powers, and overflow
                guard_any((operands[-1] < 0) | (abs(ufunc(*[cast(x, FLOAT) for x in operands])) > 2.0**53))
        if name in OPERATIONS:
            return Symbolic(current().count(B.apply(name, *[x.node for x in operands])), dtype)
    except (TypeError, ValueError) as error:
        raise refuse(f"{name} fails on these arguments ({error})") from error
    if name not in FORMULAS:
        find_rule(ufunc)
    if name not in FORMULAS:
        raise refuse(f"the function {name} cannot be traced")
    return Symbolic(lift(FORMULAS[name](*[Symbolic(x.node) for x in operands])).node, dtype)


def primitive(name: str, *inputs: Any) -> Symbolic:
    """An operation of the graph on real numbers, by name."""
    return Symbolic(B.apply(name, *[lift(value).node for value in inputs]))


@rule(np.ufunc)
def call_ufunc(ufunc: np.ufunc, *args: Any, **options: Any) -> Any:
    if not options and len(args) == ufunc.nin:
        return elementwise(ufunc, *args)
    args, options = unwrap(args), unwrap(options)
    out = options.pop("out", None)
    out = args[ufunc.nin :] or (out if isinstance(out, tuple) else (out,))
    where, dtype = options.pop("where", True), options.pop("dtype", None)
    if options or len(out) != 1:
        raise refuse(f"{ufunc.__name__} cannot be traced with these options")
    inputs = [x if dtype is None else dispatch(np.asarray, x, dtype) for x in args[: ufunc.nin]]
    result, target = elementwise(ufunc, *inputs), out[0]
    if target is None and where is True:
        return result
    if not isinstance(target, Symbolic):
        raise refuse(f"{ufunc.__name__} writes a value that depends on the parameters into a plain array")
    result = result if where is True else dispatch(np.where, where, result, target)
    target.overwrite(np.broadcast_to(result, target.shape))
    return target


def is_python_number(value: Any) -> bool:
    """Whether the plain call has a Python number here, and not a NumPy one."""
    return value.python if type(value) is Symbolic else type(value) in _NUMBERS


def _float_nodes(left: Any, right: Any) -> tuple[Node, Node] | None:
    """A short cut for the inside of Python loops: two float scalars, at least one of them NumPy's."""
    nodes, python = [], True
    for x in (left, right):
        if type(x) is Symbolic and x.dtype == FLOAT and not x.shape:
            nodes.append(x.node)
            python &= x.python
        elif type(x) is float or type(x) is np.float64 or type(x) is int:
            nodes.append(B.constant(x))
            python &= type(x) is not np.float64
        else:
            return None
    return None if python else (nodes[0], nodes[1])


def _repeats(items: Any, count: Any) -> bool:
    return (
        isinstance(items, list | tuple)
        and type(count) is Symbolic
        and not count.shape
        and count.dtype.kind != "f"
    )


def operate(ufunc: np.ufunc, *operands: Any) -> Any:
    """Apply the Python operator that NumPy maps to this ufunc."""
    if ufunc in _ARITHMETIC and (nodes := _float_nodes(*operands)):
        return Symbolic(current().count(B.apply(ufunc.__name__, *nodes)))
    if ufunc is np.multiply and any(map(_repeats, operands, operands[::-1])):
        raise refuse("a list is repeated a number of times that varies")
    if not (is_python_number(operands[0]) and is_python_number(operands[-1])):
        return elementwise(ufunc, *operands)
    numbers = [lift(x) for x in operands]
    if ufunc not in (np.bitwise_and, np.bitwise_or, np.bitwise_xor):
        numbers = [cast(x, INT) if x.dtype == BOOL else x for x in numbers]  # True + True is 2
    result = elementwise(ufunc, *numbers)
    if ufunc in (np.divide, np.floor_divide, np.remainder):
        guard_any(elementwise(np.equal, numbers[1], 0))
    elif ufunc is np.power:  # overflow and 0 ** -1 raise; a root of a negative number is complex
        guard_any(~np.isfinite(result))
    result.python = True
    return result


@rule(np.where)
def where(condition: Any, *branches: Any) -> Any:
    if not branches:
        return dispatch(np.nonzero, condition)
    if kind := leading_kind((condition, *branches)):
        return kind.elementwise(np.where, (condition, *branches))
    yes, no = map(lift, branches)
    dtype = np.result_type(*[x.dtype.type(0).item() if x.python else x.dtype for x in (yes, no)])
    node = B.apply("where", cast(lift(condition), BOOL).node, yes.node, no.node)
    if node.op == "where" and not node.args[0].is_constant and any(map(_is_nan, node.args[1:])):
        current().nan_masks.update(() if in_distribution() else [node.key])
    return Symbolic(node, check_dtype(dtype))


def _is_nan(node: Node) -> bool:
    return node.is_constant and bool(np.isnan(node.attr.flat[0]) and np.isnan(node.attr).all())


def continuous(choice: Any) -> Any:
    """Mark a condition or index that chooses among formulas which join up, so that it is no jump."""
    if type(choice) is Symbolic:
        return Symbolic(B.apply("seamless", choice.node), choice.dtype)
    return choice.elementwise(continuous, (choice,)) if isinstance(choice, Operand) else choice


def unless_nan(x: Any, replacement: Any) -> Any:
    """``x`` with its NaNs replaced. Missing data stay missing as the parameters move."""
    return dispatch(np.where, continuous(np.isnan(x)), replacement, x)


def _skipping_nan(extreme: np.ufunc, x: Symbolic, y: Symbolic) -> Any:
    return extreme(unless_nan(x, y), unless_nan(y, x))


def _floor_divide(x: Symbolic, y: Symbolic) -> Any:
    rest = np.remainder(x, y)  # infinite if y is, and x has the other sign
    return np.where(y == 0, x / y, np.where(np.isinf(rest), -1.0, np.rint((x - rest) / y)))


FORMULAS.update(
    positive=lambda x: x,
    conjugate=lambda x: x,
    reciprocal=lambda x: 1 / x,
    log2=lambda x: np.log(x) / np.log(2),
    log10=lambda x: np.log(x) / np.log(10),
    fmax=lambda x, y: _skipping_nan(np.maximum, x, y),
    fmin=lambda x, y: _skipping_nan(np.minimum, x, y),
    floor_divide=_floor_divide,
    fabs=np.absolute,
    float_power=np.power,
    exp2=lambda x: 2.0**x,
    deg2rad=lambda x: x * (np.pi / 180),
    radians=np.deg2rad,
    rad2deg=lambda x: x * (180 / np.pi),
    degrees=np.rad2deg,
    logaddexp2=lambda x, y: np.logaddexp(x * np.log(2), y * np.log(2)) / np.log(2),
    signbit=lambda x: np.copysign(1.0, x) < 0,
    ldexp=lambda x, n: x * 2.0**n,
    heaviside=lambda x, zero: np.where(x > 0, 1.0, np.where(x < 0, 0.0, np.where(x == 0, zero, np.nan))),
)
RULES[np.divmod] = lambda x, y: (np.floor_divide(x, y), np.remainder(x, y))
RULES[np.modf] = lambda x: (np.where(np.isinf(x), 0.0, x - np.trunc(x)), np.trunc(x))
for _name, _ufunc in OPERATORS.items():
    RULES[getattr(operator, f"__{_name}__")] = functools.partial(operate, _ufunc)
