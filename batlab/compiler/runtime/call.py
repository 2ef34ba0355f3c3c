"""Calling a `Native` from numba code, by address, so that a kernel compiles once for every model."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def call_native(typing_context: Any, address: Any, context: Any, x: Any, out: Any, work: Any) -> Any:
    """`call_native(address, context, x, out, work)` gives the status. The arrays must be contiguous."""
    arrays = (x, out, work)
    if not all(isinstance(a, types.Array) and a.layout == "C" and a.dtype == types.float64 for a in arrays):
        return None

    def generate(numba_context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = [
            numba_context.make_array(kind)(numba_context, builder, value).data
            for kind, value in zip(arrays, values[2:])
        ]
        arguments = [builder.inttoptr(values[1], pointers[0].type), *pointers]
        function_type = ir.FunctionType(ir.IntType(32), [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(values[0], function_type.as_pointer()), arguments)

    return types.int32(types.int64, types.int64, *arrays), generate
