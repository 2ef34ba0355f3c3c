"""Where arrays live: the constant pool, the per-thread workspace, the input and the output."""

import math
from dataclasses import dataclass, replace

import numpy as np

from batlab.compiler.ir.graph import Shape

WIDEST = 16  # lanes; every array is followed by this much room, so a loop may read past its end
ALIGNMENT = 8  # doubles in a cache line


def squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


def loop_order(dims: Shape) -> list[int]:
    """The axes from outermost to innermost. The longest goes last, to fill the lanes."""
    axes = range(len(dims))
    longest = max(reversed(axes), key=dims.__getitem__, default=None)
    return sorted(axes, key=lambda axis: axis == longest)


@dataclass(frozen=True, eq=False)
class Place:
    """The addresses of an array's elements, in doubles from a base pointer. Axes of length 1 are left out."""

    base: str  # data, work, x, out, or a pointer that a loop moves
    offset: int
    dims: Shape
    strides: Shape = ()
    table: np.ndarray | None = None  # offsets from `offset`, where no strides describe them

    @staticmethod
    def dense(base: str, offset: int, dims: Shape, order: list[int] | None = None) -> "Place":
        order = list(range(len(dims))) if order is None else order
        strides = [
            math.prod(dims[inner] for inner in order[order.index(axis) + 1 :]) for axis in range(len(dims))
        ]
        return Place(base, offset, dims, tuple(strides))

    @staticmethod
    def from_addresses(base: str, addresses: np.ndarray) -> "Place":
        addresses = addresses.squeeze()
        first = int(addresses.flat[0])
        strides = tuple(int(addresses[tuple(step)]) - first for step in np.eye(addresses.ndim, dtype=int))
        place = Place(base, first, addresses.shape, strides)
        if not addresses.ndim or np.array_equal(place.addresses(), addresses):
            return place
        lowest = int(addresses.min())
        return Place(base, lowest, addresses.shape, table=addresses - lowest)

    def addresses(self) -> np.ndarray:
        if self.table is not None:
            return self.table + self.offset
        steps = np.indices(self.dims, sparse=True)
        return np.asarray(sum((step * stride for step, stride in zip(steps, self.strides)), self.offset))

    def gathered(self, index: np.ndarray) -> "Place":
        """The place of the elements at these flat positions."""
        if self.table is not None:
            addresses = self.table.ravel()[index]
        else:
            steps = np.unravel_index(index.ravel(), self.dims) if len(self.dims) > 1 else (index.ravel(),)
            zeros = np.zeros(index.size, dtype=np.int64)
            addresses = sum((step * stride for step, stride in zip(steps, self.strides)), zeros)
        return Place.from_addresses(self.base, np.reshape(addresses + self.offset, index.shape))

    def reshaped(self, shape: Shape) -> "Place":
        if squeezed(shape) == self.dims:
            return self
        return Place.from_addresses(self.base, self.addresses().reshape(shape))

    def broadcast(self, own: Shape, wider: Shape) -> "Place":
        """This place, of an array of shape `own`, as seen from a loop over the shape `wider`."""
        if self.table is not None:
            return replace(
                self, dims=squeezed(wider), table=np.broadcast_to(self.table.reshape(own), wider).squeeze()
            )
        remaining = iter(self.strides)
        strides = [0] * (len(wider) - len(own)) + [next(remaining) if length != 1 else 0 for length in own]
        kept = tuple(stride for stride, length in zip(strides, wider) if length != 1)
        return replace(self, dims=squeezed(wider), strides=kept)


def _padded(size: int) -> int:
    return -(-(size + WIDEST) // ALIGNMENT) * ALIGNMENT


class Memory:
    """Hands out room in the workspace and collects the constants."""

    def __init__(self) -> None:
        self.work_size = 0
        self.procedures: dict[object, object] = {}  # the plans of sub-graphs that several nodes call
        self._arrays: list[np.ndarray] = []
        self._array_size = 0
        self._numbers: list[float] = []
        self._bases = 0

    def buffer(self, shape: Shape, order: list[int] | None = None) -> Place:
        place = Place.dense("work", self.work_size, squeezed(shape), order)
        self.work_size += _padded(math.prod(shape))
        return place

    def new_base(self) -> str:
        """A name for a pointer that the code defines as it runs."""
        self._bases += 1
        return f"base{self._bases}"

    def constant(self, values: np.ndarray) -> Place:
        """Numbers lie before the data pointer and arrays after it, so that neither moves the others."""
        if values.size == 1:
            self._numbers.append(values.item())
            return Place("data", -len(self._numbers), ())
        dims = squeezed(values.shape)
        order = loop_order(dims)
        return Place.dense("data", self.array(values.reshape(dims).transpose(order)), dims, order)

    def array(self, values: np.ndarray) -> int:
        """Keep float64 values or int32 offsets. Padding repeats the last, so idle lanes stay harmless."""
        per_double = 8 // values.itemsize
        block = np.full(
            _padded(-(-values.size // per_double)) * per_double, values.flat[-1], dtype=values.dtype
        )
        block[: values.size] = values.ravel()
        self._arrays.append(block.view(np.float64))
        self._array_size += self._arrays[-1].size
        return self._array_size - self._arrays[-1].size

    def pool(self) -> tuple[np.ndarray, int]:
        """All constants in one array, and the aligned address that the code's offsets start from."""
        before = len(self._numbers)
        pool = np.zeros(before + self._array_size + ALIGNMENT)
        origin = before + -(pool.ctypes.data // 8 + before) % ALIGNMENT
        np.concatenate(
            [self._numbers[::-1], *self._arrays], out=pool[origin - before : origin + self._array_size]
        )
        return pool, pool.ctypes.data + 8 * origin
