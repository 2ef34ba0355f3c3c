"""Data for numba code that is read when it runs, so that one compilation serves any data of those types.

numba builds the globals of a function into its code, and never frees code. Here each such global is a `Slot`
in a table, and the calling thread says which table is in use.
"""

import ctypes
import functools
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from llvmlite import ir as llvm
from numba.core import cgutils, compiler, compiler_machinery, ir, ir_utils, types, untyped_passes
from numba.extending import intrinsic

_LITERAL_INTEGERS = range(-1, 10)  # they may be indices into a tuple, which numba must know in advance
_WORD, _POINTER = llvm.IntType(64), cgutils.voidptr_t


def _python_api(name: str, result: Any, *arguments: Any) -> Any:
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


# CPython's thread-specific storage is portable, and needs no GIL.
_KEY = _python_api("PyThread_tss_alloc", ctypes.c_void_p)()
_python_api("PyThread_tss_create", ctypes.c_int, ctypes.c_void_p)(_KEY)
_store = _python_api("PyThread_tss_set", ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)


@dataclass(frozen=True)
class Slot:
    """A place in the table, which holds an address and then, for an array, its shape."""

    offset: int
    kind: Any  # numba's type


class SlotTable:
    """The arrays and numbers of one model."""

    def __init__(self) -> None:
        self._arrays: list[np.ndarray] = []
        self._words = np.empty(0, np.int64)

    @property
    def address(self) -> int:
        return self._words.ctypes.data

    def add(self, value: Any) -> Slot | None:
        """The value's slot, or None if it has to be part of the code."""
        if not isinstance(value, np.ndarray | np.number | float | int) or isinstance(value, bool):
            return None
        array = np.asarray(value, order="C")
        is_literal = isinstance(value, int) and value in _LITERAL_INTEGERS
        if is_literal or array.dtype.char not in "?bhilqBHILQfdFD" or not array.dtype.isnative:
            return None
        kind = numba.from_dtype(array.dtype)
        if isinstance(value, np.ndarray):
            kind = types.Array(kind, array.ndim, "C", readonly=True, aligned=array.flags.aligned)
        slot = Slot(len(self._words), kind)
        self._arrays.append(array)
        self._words = np.append(self._words, [array.ctypes.data, *array.shape])
        return slot

    def use(self) -> None:
        """Let the code that this thread calls next read this table."""
        _store(_KEY, self.address)


def _call_storage(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    pointers = [builder.inttoptr(word, _POINTER) for word in (_WORD(_KEY), *arguments)]
    signature = llvm.FunctionType(result, [_POINTER] * len(pointers))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), pointers)


@intrinsic
def use_table(typing_context: Any, address: Any) -> Any:
    """`SlotTable.use` for numba code, given the table's address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call_storage(builder, "PyThread_tss_set", cgutils.int32_t, values[0])

    return types.int32(types.int64), generate


@functools.cache
def _reader(slot: Slot) -> Any:
    """A function for numba code that gives the slot's value."""
    kind = slot.kind

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table = builder.bitcast(_call_storage(builder, "PyThread_tss_get", _POINTER), _WORD.as_pointer())
        places = range(slot.offset, slot.offset + 1 + getattr(kind, "ndim", 0))
        address, *shape = (builder.load(builder.gep(table, [_WORD(place)])) for place in places)
        element = context.get_data_type(getattr(kind, "dtype", kind))
        data = builder.inttoptr(address, element.as_pointer())
        if not isinstance(kind, types.Array):
            return builder.load(data)
        strides = [_WORD(context.get_abi_sizeof(element))]
        for length in reversed(shape):
            strides.insert(0, builder.mul(strides[0], length))
        array = context.make_array(kind)(context, builder)
        layout = {"shape": shape, "strides": strides[1:], "itemsize": strides[-1]}
        context.populate_array(array, data=data, meminfo=None, **layout)
        return array._getvalue()

    return intrinsic(lambda typing_context: (kind(), generate))


def _holds_slot(value: Any) -> bool:
    return isinstance(value, Slot) or (type(value) is tuple and any(map(_holds_slot, value)))


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _ReadSlots(compiler_machinery.FunctionPass):
    """Reads the slots that a function mentions on entry, and so outside its loops."""

    _name = "batlab_read_slots"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks
        entry = blocks[min(blocks)]
        prologue: list[Any] = []

        def assigned(value: Any) -> Any:
            variable = entry.scope.redefine(ir_utils.mk_unique_var("$slot"), entry.loc)
            prologue.append(ir.Assign(value, variable, entry.loc))
            return variable

        def read(value: Any) -> Any:
            if isinstance(value, Slot):
                reader = assigned(ir.Global("read_slot", _reader(value), entry.loc))
                return assigned(ir.Expr.call(reader, (), (), entry.loc))
            if _holds_slot(value):
                return assigned(ir.Expr.build_tuple([read(item) for item in value], entry.loc))
            return assigned(ir.Global("item", value, entry.loc))

        for block in blocks.values():
            for step in block.find_insts(ir.Assign):
                if isinstance(step.value, ir.Global | ir.FreeVar) and _holds_slot(step.value.value):
                    step.value = read(step.value.value)
        entry.body[:0] = prologue
        state.func_ir._definitions = ir_utils.build_definitions(blocks)
        state.typingctx.refresh()  # so that it knows the new readers
        return bool(prologue)


class SlotCompiler(compiler.CompilerBase):
    """numba's compiler, for functions whose globals and closure hold slots."""

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        # Before numba takes a slot for a constant, and again once it has taken in the inner functions.
        passes.add_pass_after(_ReadSlots, untyped_passes.IRProcessing)
        passes.add_pass_after(_ReadSlots, untyped_passes.InlineClosureLikes)
        passes.finalize()
        return [passes]
