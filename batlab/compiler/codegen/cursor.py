"""Reading and writing memory at one position of a loop nest."""

import numpy as np

from batlab.compiler.codegen.memory import Memory, Place, loop_order
from batlab.compiler.codegen.reducers import Reducer
from batlab.compiler.ir.graph import Shape
from batlab.compiler.llvm.writer import Function, Value, select, type_name

_UNPADDED = ("x", "out")


def pointer(code: Function, place: Place) -> Value:
    return Value(code, f"%{place.base}", "ptr").at(place.offset)


def fill(start: Value, size: int, number: float) -> None:
    """Also overwrites up to seven doubles of padding."""
    lanes = 8 if size > 1 else 1
    start.code.loop(size, lanes, lambda i: start.at(i).store(start.code.constant(number, lanes=lanes)))


def clamped(index: Value, size: int) -> Value:
    """A computed position as an i32 that cannot leave the array."""
    index = select(index > 0, index, 0.0)
    return select(index < size - 1, index, size - 1).cast("fptosi", "i32")


def load_each(start: Value, offsets: Value) -> Value:
    """Lane by lane, which beats the gather instruction on most CPUs."""
    if offsets.lanes == 1:
        return start.at(offsets).load()
    return _vector([start.at(offsets.lane(lane)).load() for lane in range(offsets.lanes)])


def _vector(elements: list[Value]) -> Value:
    code, lanes = elements[0].code, len(elements)
    vector = Value(code, "poison", "double", lanes)
    for lane, element in enumerate(elements):
        vector = code.pure(f"insertelement {vector}, {element}, i64 {lane}", "double", lanes)
    return vector


class Cursor:
    """`indices` count from the outermost loop in; the last is that of the first of `lanes` elements."""

    def __init__(self, code: Function, memory: Memory, dims: Shape, indices: list[Value], lanes: int) -> None:
        self.code, self.memory, self.dims, self.indices, self.lanes = code, memory, dims, indices, lanes
        self.order = loop_order(dims)
        self.length = dims[self.order[-1]]
        self.live: Value | None = None  # the lanes that hold data, unless all always do
        self.live_count: Value | int = min(lanes, self.length)
        if self.length % lanes:
            remaining = self.length - indices[-1]
            numbers = Value(code, f"<{', '.join(f'i64 {lane}' for lane in range(lanes))}>", "i64", lanes)
            self.live = numbers < remaining
            if self.length > lanes:
                self.live_count = select(remaining < lanes, remaining, lanes)

    def lane_stride(self, place: Place) -> int | None:
        return None if place.table is not None else place.strides[self.order[-1]]

    def address(self, place: Place) -> Value:
        return pointer(self.code, place).at(self._offset(place.strides))

    def _offset(self, strides: Shape) -> Value:
        terms = [index * strides[axis] for index, axis in zip(self.indices, self.order) if strides[axis]]
        return sum(terms[1:], terms[0]) if terms else self.code.constant(0, "i64")

    def _table(self, place: Place) -> tuple[Value, Value]:
        """The lowest address, and a pointer to these lanes' offsets from it."""
        addresses = place.addresses()
        lowest = int(addresses.min())
        offsets = (addresses - lowest).transpose(self.order).astype(np.int32)
        table = Place.dense("data", self.memory.array(offsets), self.dims, self.order)
        entry = pointer(self.code, table).at(self._offset(table.strides), "i32")
        return pointer(self.code, Place(place.base, lowest, ())), entry

    def _listed(self, place: Place) -> list[Value]:
        start, entry = self._table(place)
        return [start.at(entry.at(lane, "i32").load("i32")) for lane in range(min(self.lanes, self.length))]

    def load(self, place: Place) -> Value:
        stride = self.lane_stride(place)
        if stride == 0:
            return self.address(place).load()
        if stride != 1:
            values = [address.load() for address in self._listed(place)]
            return _vector(values + values[-1:] * (self.lanes - len(values)))
        if self.live is None or place.base not in _UNPADDED:
            return self.address(place).load(lanes=self.lanes)
        zeros = self.code.constant(0.0, lanes=self.lanes)
        arguments = [self.address(place), self.code.constant(8, "i32"), self.live, zeros]
        call = self.code.call_text(
            f"llvm.masked.load.{zeros.suffix}.p0", type_name("double", self.lanes), arguments
        )
        return self.code.fresh(call, "double", self.lanes)

    def with_idle_lanes(self, value: Value, number: float) -> Value:
        value = value.number().spread(self.lanes)
        return value if self.live is None else select(self.live, value, number)

    def store(self, place: Place, value: Value, overrun: bool) -> None:
        """With `overrun`, idle lanes may be written too."""
        value = value.number().spread(self.lanes)
        if self.lane_stride(place) != 1:
            start, entry = self._table(place)
            slot = self.code.stack("double", self.lanes)
            slot.store(value)
            copy = lambda i: start.at(entry.at(i, "i32").load("i32")).store(slot.at(i).load())  # noqa: E731
            self.code.loop(self.live_count, 1, copy)
        elif self.live is None or overrun:
            self.address(place).store(value)
        else:
            arguments = [value, self.address(place), self.code.constant(8, "i32"), self.live]
            self.code.lines.append(
                self.code.call_text(f"llvm.masked.store.{value.suffix}.p0", "void", arguments)
            )

    def combine(self, place: Place, value: Value, reducer: Reducer, offsets: Value | None = None) -> None:
        """Reduce into memory. Idle lanes add nothing, so they may touch a neighbour."""
        value = self.with_idle_lanes(value, reducer.neutral)
        if offsets is not None:
            start = pointer(self.code, place)
            addresses = [start.at(offsets.lane(lane)) for lane in range(min(self.lanes, self.length))]
        elif self.lane_stride(place) == 1:
            self.address(place).store(reducer.combine(self.address(place).load(lanes=self.lanes), value))
            return
        else:
            addresses = self._listed(place)
        for lane, address in enumerate(addresses):
            address.store(reducer.combine(address.load(), value.lane(lane)))
