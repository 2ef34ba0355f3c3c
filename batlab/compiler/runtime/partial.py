"""A `Native` with its last inputs fixed, so that changing them needs no new code."""

import numpy as np

from batlab.compiler.llvm.machine import machine_code
from batlab.compiler.runtime.native import Native

# The context is the function, its context, the numbers of free and of fixed inputs, and the fixed inputs.
_SOURCE = """
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)

define i32 @partial(ptr %context, ptr %x, ptr %out, ptr %work) {
start:
  %header = load {ptr, ptr, i64, i64}, ptr %context
  %f = extractvalue {ptr, ptr, i64, i64} %header, 0
  %f.context = extractvalue {ptr, ptr, i64, i64} %header, 1
  %free = extractvalue {ptr, ptr, i64, i64} %header, 2
  %fixed = extractvalue {ptr, ptr, i64, i64} %header, 3
  %values = getelementptr i64, ptr %context, i64 4
  %tail = getelementptr double, ptr %work, i64 %free
  %rest = getelementptr double, ptr %tail, i64 %fixed
  %free.bytes = mul i64 %free, 8
  %fixed.bytes = mul i64 %fixed, 8
  call void @llvm.memcpy.p0.p0.i64(ptr %work, ptr %x, i64 %free.bytes, i1 false)
  call void @llvm.memcpy.p0.p0.i64(ptr %tail, ptr %values, i64 %fixed.bytes, i1 false)
  %status = call i32 %f(ptr %f.context, ptr %work, ptr %out, ptr %rest)
  ret i32 %status
}
"""


def with_last_inputs(native: Native, values: np.ndarray) -> Native:
    """`native` as a function of its other inputs."""
    free = native.inputs - len(values)
    header = np.array([native.address, native.context, free, len(values)], dtype=np.uint64)
    context = np.concatenate([header, np.array(values, dtype=float).view(np.uint64)])
    code, sizes = machine_code(_SOURCE, 1), (free, native.outputs, native.inputs + native.work_size)
    owners = native, context, code
    return Native(code.address("partial"), context.ctypes.data, *sizes, owners, native.operations)
