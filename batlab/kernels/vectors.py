"""Loops over short vectors, for kernels.

They are written as IR on four lanes. LLVM's own vectoriser would spend most of a ten-element loop on
overlap checks and remainders, take long to compile, and let the order of a sum depend on addresses.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = 4
_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(64)
_VECTOR = ir.VectorType(_DOUBLE, _LANES)
_FUSED = ("contract",)


class _Loop:
    """Emits a body twice: for whole vectors, then for the elements left over."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.operands = [
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.float64)
            for kind, value in zip(signature.args, arguments)
        ]

    def run(self, body: Callable[..., Any], *, store: bool) -> None:
        """Call `body` on elements of the operands, as many as the first has; store its result there."""
        builder, length = self.builder, self.builder.extract_value(self.operands[0].shape, 0)
        whole = builder.and_(length, _INDEX(-_LANES))
        for kind, start, end, stride in ((_VECTOR, _INDEX(0), whole, _LANES), (_DOUBLE, whole, length, 1)):
            with cgutils.for_range_slice(builder, start, end, _INDEX(stride)) as (index, _):
                inputs = self.operands[1:] if store else self.operands
                result = body(*(self._load(operand, kind, index) for operand in inputs))
                if store:
                    builder.store(result, self._address(self.operands[0], kind, index), align=8)
                header = builder.basic_block
            self._keep_rolled(header.terminator)

    def _keep_rolled(self, back_edge: Any) -> None:
        # Unrolling and vectorising again would only add code around loops that are mostly short.
        module = self.builder.module
        hints = [module.add_metadata(["llvm.loop.unroll.disable"])]
        hints.append(module.add_metadata(["llvm.loop.isvectorized", ir.IntType(32)(1)]))
        loop = module.add_metadata([f"loop {len(module.metadata)}"])
        loop.operands = (loop, *hints)
        back_edge.set_metadata("llvm.loop", loop)

    def _address(self, array: Any, kind: Any, index: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(array.data, [index]), kind.as_pointer())

    def _load(self, operand: Any, kind: Any, index: Any) -> Any:
        if not isinstance(operand, ir.Value):
            return self.builder.load(self._address(operand, kind, index), align=8)
        if kind is _DOUBLE:
            return operand
        first = self.builder.insert_element(_VECTOR(None), operand, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _LANES)(None))


def _element_wise(operands: tuple[Any, ...], body: Callable[..., Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _Loop(context, builder, signature, arguments).run(lambda *x: body(builder, *x), store=True)
        return context.get_dummy_value()

    return (types.none(*operands), emit) if _contiguous(operands) else None


def _contiguous(operands: tuple[Any, ...]) -> bool:
    arrays = [kind for kind in operands if isinstance(kind, types.Array)]
    return all((kind.ndim, kind.layout, kind.dtype) == (1, "C", types.float64) for kind in arrays)


@intrinsic
def assign(typing_context: Any, out: Any, a: Any) -> Any:
    """out = a. Here and below, operands are numbers or vectors at least as long as the first."""
    return _element_wise((out, a), lambda builder, a: a)


@intrinsic
def multiply(typing_context: Any, out: Any, a: Any, b: Any) -> Any:
    """out = a b."""
    return _element_wise((out, a, b), lambda builder, a, b: builder.fmul(a, b))


@intrinsic
def add_product(typing_context: Any, out: Any, a: Any, b: Any, c: Any) -> Any:
    """out = a + b c."""
    return _element_wise((out, a, b, c), _multiply_add)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(a, builder.fmul(b, c, flags=_FUSED), flags=_FUSED)


@intrinsic
def dot(typing_context: Any, a: Any, b: Any) -> Any:
    """The sum of a b."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = {kind: cgutils.alloca_once_value(builder, kind(None)) for kind in (_VECTOR, _DOUBLE)}

        def accumulate(a: Any, b: Any) -> None:
            builder.store(_multiply_add(builder, builder.load(sums[a.type]), a, b), sums[a.type])

        _Loop(context, builder, signature, arguments).run(accumulate, store=False)
        lanes = [builder.extract_element(builder.load(sums[_VECTOR]), _INDEX(i)) for i in range(_LANES)]
        total = builder.fadd(builder.fadd(lanes[0], lanes[2]), builder.fadd(lanes[1], lanes[3]))
        return builder.fadd(total, builder.load(sums[_DOUBLE]))

    return (types.float64(a, b), emit) if _contiguous((a, b)) else None
