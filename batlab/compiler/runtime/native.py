"""Functions behind a C pointer: `int32 f(void *context, double *x, double *out, double *work)`.

The result is a status, 0 for success, because an exception cannot cross a C call. `work` is scratch space
that belongs to the calling thread, so any number of threads may call one function at once.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from batlab.compiler.llvm.machine import MachineCode

_POINTER = ctypes.c_void_p
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, _POINTER, _POINTER, _POINTER, _POINTER)
_BATCH_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int32, *[_POINTER] * 6, *[ctypes.c_int64] * 3)

# `batch` calls a function on each row, and `either` calls a second function where the first fails.
_DRIVERS = """
define i32 @batch(ptr %f, ptr %context, ptr %x, ptr %out, ptr %work, ptr %done, i64 %rows, i64 %n, i64 %m) {
start:
  br label %row
row:
  %i = phi i64 [0, %start], [%next, %advance]
  %x.offset = mul i64 %i, %n
  %out.offset = mul i64 %i, %m
  %x.row = getelementptr double, ptr %x, i64 %x.offset
  %out.row = getelementptr double, ptr %out, i64 %out.offset
  %status = call i32 %f(ptr %context, ptr %x.row, ptr %out.row, ptr %work)
  %fine = icmp eq i32 %status, 0
  br i1 %fine, label %advance, label %end
advance:
  %next = add i64 %i, 1
  store i64 %next, ptr %done
  %more = icmp ult i64 %next, %rows
  br i1 %more, label %row, label %end
end:
  ret i32 %status
}

define i32 @either(ptr %pair, ptr %x, ptr %out, ptr %work) {
start:
  %both = load [4 x ptr], ptr %pair
  %f = extractvalue [4 x ptr] %both, 0
  %f.context = extractvalue [4 x ptr] %both, 1
  %status = call i32 %f(ptr %f.context, ptr %x, ptr %out, ptr %work)
  %fine = icmp eq i32 %status, 0
  br i1 %fine, label %end, label %again
again:
  %g = extractvalue [4 x ptr] %both, 2
  %g.context = extractvalue [4 x ptr] %both, 3
  %retried = call i32 %g(ptr %g.context, ptr %x, ptr %out, ptr %work)
  ret i32 %retried
end:
  ret i32 0
}
"""


@cache
def _drivers() -> tuple[Any, int, MachineCode]:
    code = MachineCode(_DRIVERS, 1)
    return _BATCH_SIGNATURE(code.address("batch")), code.address("either"), code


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
        work, done = np.zeros(self.work_size), ctypes.c_int64()
        pointers = points.ctypes.data, out.ctypes.data, work.ctypes.data, ctypes.byref(done)
        status = _drivers()[0](self.address, self.context, *pointers, len(points), self.inputs, self.outputs)
        return status, done.value, out

    def or_else(self, fallback: "Native") -> "Native":
        """A function that asks `fallback` wherever this one fails."""
        if (fallback.inputs, fallback.outputs) != (self.inputs, self.outputs):
            raise ValueError("a fallback must have the same inputs and outputs")
        pair = np.array([self.address, self.context, fallback.address, fallback.context], dtype=np.uintp)
        work_size, owners = max(self.work_size, fallback.work_size), (self, fallback, pair, _drivers())
        sizes = self.inputs, self.outputs, work_size
        return Native(_drivers()[1], pair.ctypes.data, *sizes, owners, self.operations)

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
