"""Functions behind a C pointer: `int32 f(void *context, double *x, double *out, double *work)`.

The result is a status, 0 for success, because an exception cannot cross a C call. `work` is scratch space
that belongs to the calling thread, so any number of threads may call one function at once.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from batlab.compiler.llvm.machine import MachineCode
from batlab.compiler.llvm.writer import Module, Value, select

_POINTER = ctypes.c_void_p
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, _POINTER, _POINTER, _POINTER, _POINTER)
_BATCH_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, *[_POINTER] * 6)


def _call(function: Value, *pointers: Value) -> Value:
    return function.code.fresh(f"call i32 {function.name}({', '.join(map(str, pointers))})", "i32")


def _each_row(f: Value, context: Value, x: Value, out: Value, work: Value, counts: Value) -> Value:
    """`counts` holds the numbers of rows, inputs and outputs. The first becomes that of the rows done."""
    rows, inputs, outputs = (counts.at(i).load("i64") for i in range(3))

    def row(i: Value, _: Value) -> list[Value]:
        status = _call(f, context, x.at(i * inputs), out.at(i * outputs), work)
        return [select(status, i, i + 1), status, status.equal(0) & (i + 1 < rows)]

    done, status = f.code.repeat(row, rows.like(0), f.code.constant(0, "i32"))
    counts.store(done)
    return status


def _either(pair: Value, x: Value, out: Value, work: Value) -> Value:
    """`pair` holds two functions, each followed by its context."""
    first, its_context, second, other_context = (pair.at(i).load("ptr") for i in range(4))
    status = _call(first, its_context, x, out, work)
    return x.code.rarely(status.truth(), lambda: [_call(second, other_context, x, out, work)], status)[0]


def _partial(record: Value, x: Value, out: Value, work: Value) -> Value:
    """`record` holds a function, its context, the bytes of free and of fixed inputs, and the fixed inputs."""
    function, context, free, fixed = (record.at(i).load("ptr" if i < 2 else "i64") for i in range(4))
    for copy in ((work, x, free), (work.at(free, "i8"), record.at(4), fixed)):
        x.code.lines.append(
            x.code.call_text("llvm.memcpy.p0.p0.i64", "void", [*copy, x.code.constant(0, "i1")])
        )
    return _call(function, context, work, out, work.at(free + fixed, "i8"))


@cache
def _driver(body: Callable[..., Value]) -> tuple[int, MachineCode]:
    """The address of one of the functions above, and what keeps it alive."""
    module = Module()
    module.define("driver", body, ["ptr"] * body.__code__.co_argcount)
    code = MachineCode(str(module), 1)
    return code.address("driver"), code


@dataclass(frozen=True, eq=False)
class Native:
    """A C function from `inputs` doubles to `outputs` doubles."""

    address: int
    context: int
    inputs: int
    outputs: int
    work_size: int = 0
    owners: Any = field(default=None, repr=False)  # whatever keeps the code and the context alive
    operations: float = float("inf")  # roughly how many numbers a call works on, where that is known

    def __call__(self, x: np.ndarray) -> tuple[int, np.ndarray]:
        """The status and the outputs at one point."""
        status, _, out = self.batch(np.reshape(x, (1, self.inputs)))
        return status, out[0]

    def batch(self, points: np.ndarray) -> tuple[int, int, np.ndarray]:
        """The status, the number of rows done before any failure, and a row of outputs per point."""
        points = np.ascontiguousarray(points, dtype=float)
        if points.ndim != 2 or points.shape[1] != self.inputs:
            raise ValueError(f"expected rows of {self.inputs} inputs, not shape {points.shape}")
        out = np.full((len(points), self.outputs), np.nan)
        if not len(points):
            return 0, 0, out
        work, counts = np.zeros(self.work_size), (ctypes.c_int64 * 3)(len(points), self.inputs, self.outputs)
        pointers = points.ctypes.data, out.ctypes.data, work.ctypes.data, counts
        status = _BATCH_SIGNATURE(_driver(_each_row)[0])(self.address, self.context, *pointers)
        return status, counts[0], out

    def _behind(
        self, driver: Callable[..., Value], record: np.ndarray, *others: Any, **sizes: int
    ) -> "Native":
        """The driver as a function, whose context `record` points to this function and the others."""
        owners = self, others, record
        return replace(self, address=_driver(driver)[0], context=record.ctypes.data, owners=owners, **sizes)

    def or_else(self, fallback: "Native") -> "Native":
        """A function that asks `fallback` wherever this one fails."""
        if (fallback.inputs, fallback.outputs) != (self.inputs, self.outputs):
            raise ValueError("a fallback must have the same inputs and outputs")
        pair = np.array([self.address, self.context, fallback.address, fallback.context], dtype=np.uintp)
        return self._behind(_either, pair, fallback, work_size=max(self.work_size, fallback.work_size))

    @staticmethod
    def from_python(function: Callable[[np.ndarray, np.ndarray], int], inputs: int, outputs: int) -> "Native":
        """Wrap `function(x, out) -> status`. Both arrays are valid only during the call."""
        x_type: Any = ctypes.c_double * inputs
        out_type: Any = ctypes.c_double * outputs

        def callback(context: int, x: int, out: int, work: int) -> int:
            try:
                arrays = np.frombuffer(x_type.from_address(x or 0)), np.frombuffer(out_type.from_address(out))
                return int(function(*arrays))
            except BaseException:  # ctypes would print it and return garbage
                return 1

        pointer = _SIGNATURE(callback)
        return Native(ctypes.cast(pointer, _POINTER).value or 0, 0, inputs, outputs, 0, pointer)


def with_last_inputs(native: Native, values: np.ndarray) -> Native:
    """`native` as a function of its other inputs, so that changing these needs no new code."""
    free = native.inputs - len(values)
    header = np.array([native.address, native.context, 8 * free, 8 * len(values)], dtype=np.uint64)
    record = np.concatenate([header, np.array(values, dtype=float).view(np.uint64)])
    return native._behind(_partial, record, inputs=free, work_size=native.inputs + native.work_size)
