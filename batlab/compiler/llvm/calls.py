"""Calls from generated code into LLVM's intrinsics, the C library and SciPy."""

import ctypes
import re
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from batlab.compiler.llvm.writer import Function, Value, select

Formula = Callable[..., Value]


def _aligned(arguments: tuple[Value, ...]) -> list[Value]:
    lanes = max(argument.lanes for argument in arguments)
    return [argument.number().spread(lanes) for argument in arguments]


def intrinsic(name: str) -> Formula:
    def emit(*arguments: Value) -> Value:
        first, *others = _aligned(arguments)
        return first.code.call(f"llvm.{name}.{first.suffix}", "double", first.lanes, first, *others)

    return emit


def shared(formula: Formula) -> Formula:
    """Write a long formula in place, or as one function per module if the module asks to be small."""

    @wraps(formula)
    def emit(*arguments: Value) -> Value:
        values = _aligned(arguments)
        code, lanes = values[0].code, values[0].lanes
        if not code.module.outline:
            return formula(*values)
        name = f"batlab.{formula.__name__}.{lanes}"
        if name not in code.module.parts:
            code.module.define(name, formula, ["double"] * len(values), lanes)
        return code.call(name, "double", lanes, *values)

    return emit


def lane_by_lane(scalar: Formula) -> Formula:
    def emit(*arguments: Value) -> Value:
        values = _aligned(arguments)
        code, lanes = values[0].code, values[0].lanes
        if lanes == 1:
            return scalar(*values)
        slots = [code.stack("double", lanes) for _ in values]
        for slot, value in zip(slots, values):
            slot.store(value)
        code.loop(
            code.live_lanes or lanes,
            1,
            lambda i: slots[0].at(i).store(scalar(*(s.at(i).load() for s in slots))),
        )
        return slots[0].load("double", lanes)

    return emit


def repaired(usual: Value, regular: Value, library: Formula, *arguments: Value) -> Value:
    """A library's function answers in the rare lanes that a formula does not cover."""
    irregular = (~regular).any()
    return usual.code.rarely(irregular, lambda: [select(regular, usual, library(*arguments))], usual)[0]


def libm(name: str) -> Formula:
    return lane_by_lane(lambda *values: values[0].code.call(name, "double", 1, *values))


def scipy_special(name: str) -> Formula:
    def scalar(*values: Value) -> Value:
        address = _special_address(name, len(values))
        arguments = ", ".join(map(str, values))  # Cython adds an int, to skip dispatch
        return values[0].code.pure(
            f"call double inttoptr (i64 {address} to ptr)({arguments}, i32 0)", "double"
        )

    return lane_by_lane(scalar)


def _open_capsule(capsule: Any) -> tuple[str, int]:
    """The C signature and address of a function that a Cython module exports."""
    python = ctypes.pythonapi
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))(capsule)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return name.decode(), pointer(("PyCapsule_GetPointer", python))(capsule, name)


@cache
def _special_address(name: str, arity: int) -> int:
    from scipy.special import cython_special

    wanted = f"double ({'double, ' * arity}int __pyx_skip_dispatch)"
    for exported, capsule in cython_special.__pyx_capi__.items():
        if re.fullmatch(rf"(__pyx_fuse_\d+(_\d+)*)?{name}", exported):
            signature, address = _open_capsule(capsule)
            if signature == wanted:
                return address
    raise NotImplementedError(f"this SciPy has no C function {name} of {arity} doubles")


def fortran(code: Function, name: str, *arguments: Value | int | float | str) -> None:
    """Call SciPy's BLAS or LAPACK, which takes every argument by reference."""
    from scipy.linalg import cython_blas, cython_lapack

    capsule = cython_blas.__pyx_capi__.get(name) or cython_lapack.__pyx_capi__[name]
    pointers = []
    for argument in arguments:
        if not isinstance(argument, Value):
            kind = {str: "i8", int: "i32", float: "double"}[type(argument)]
            slot = code.stack(kind, 1)
            slot.store(code.constant(ord(argument) if isinstance(argument, str) else argument, kind))
            argument = slot
        pointers.append(str(argument))
    code.lines.append(f"call void inttoptr (i64 {_open_capsule(capsule)[1]} to ptr)({', '.join(pointers)})")
