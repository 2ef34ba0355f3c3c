"""Philox4x64-10 (Salmon et al. 2011) for kernels, word for word the stream of `numpy.random.Philox`.

The counter holds (block, step, phase, chain), so a step's random numbers depend on nothing before it.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from batlab.jit import helper

# A stream is an array: two words of key, four of counter, the four words last made, how many were used.
_BLOCK, _STEP, _PHASE, _CHAIN, _WORDS, _USED = 2, 3, 4, 5, 6, 10
_MULTIPLIERS = (0xD2E7470EE14C6C93, 0xCA5A826395121157)
_KEY_INCREMENTS = (0x9E3779B97F4A7C15, 0xBB67AE8584CAA73B)
_ONE = np.uint64(1)


def new_stream(key: int, chain: int, phase: int) -> np.ndarray:
    """The stream of one chain in one phase, under a 128-bit key."""
    return np.array([key % 2**64, key >> 64, 0, 0, phase, chain, 0, 0, 0, 0, 4], np.uint64)


@intrinsic
def _encrypt(typing_context: Any, stream: Any) -> Any:
    """Replace the stream's words by its counter, encrypted. Written as IR for the 128-bit products."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, wide = ir.IntType(64), ir.IntType(128)
        data = context.make_array(stream)(context, builder, arguments[0]).data
        cells = [builder.gep(data, [word(i)]) for i in range(_USED)]
        values = [builder.load(cell) for cell in cells[:_WORDS]]
        key, block = values[:_BLOCK], values[_BLOCK:]
        for _ in range(10):
            products = [builder.mul(builder.zext(x, wide), wide(m)) for x, m in zip(block[::2], _MULTIPLIERS)]
            low = [builder.trunc(p, word) for p in products]
            high = [builder.trunc(builder.lshr(p, wide(64)), word) for p in products]
            mixed = [builder.xor(h, builder.xor(x, k)) for h, x, k in zip(high[::-1], block[1::2], key)]
            block = [mixed[0], low[1], mixed[1], low[0]]
            key = [builder.add(k, word(increment)) for k, increment in zip(key, _KEY_INCREMENTS)]
        for value, cell in zip(block, cells[_WORDS:]):
            builder.store(value, cell)
        return context.get_dummy_value()

    return types.none(stream), emit


@helper(_nrt=False, forceinline=True)
def seek(stream: np.ndarray, step: int) -> None:
    """Go to the first random number of a step."""
    stream[_BLOCK], stream[_STEP], stream[_USED] = 0, step, 4


@helper(_nrt=False)
def next_word(stream: np.ndarray) -> int:
    """The next 64 bits, as a signed integer."""
    used = np.int64(stream[_USED])
    if used == 4:
        stream[_BLOCK] += _ONE
        _encrypt(stream)  # type: ignore[call-arg]
        used = np.int64(0)
    stream[_USED] = used + 1
    return np.int64(stream[_WORDS + (used & 3)])  # type: ignore[return-value]


@helper(_nrt=False, forceinline=True)
def uniform(stream: np.ndarray) -> float:
    """A number in [0, 1), as NumPy's `random` makes it."""
    return ((next_word(stream) >> 11) & (2**53 - 1)) * 2.0**-53


@helper(_nrt=False, forceinline=True)
def accepts(stream: np.ndarray, log_ratio: float) -> bool:
    """The Metropolis decision; never for a NaN."""
    return log_ratio >= 0 or uniform(stream) < math.exp(log_ratio)


def _ziggurat_edges() -> np.ndarray:
    """Half-widths of 256 strips of equal area under exp(-x^2/2), from the base up (Marsaglia and Tsang)."""
    tail = 3.6541528853610088
    height = math.exp(-(tail**2) / 2)
    area = tail * height + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
    edges = [area / height, tail]
    while len(edges) < 256:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@helper(_nrt=False)
def fill_normal(stream: np.ndarray, out: np.ndarray) -> None:
    """Overwrite `out` with standard normal numbers."""
    filled = 0
    while filled < len(out):
        word = next_word(stream)
        strip = word & 255
        x = (word >> 11) * 2.0**-52 * _EDGES[strip]
        if abs(x) >= _EDGES[strip + 1]:
            x = _beyond_strip(stream, strip, x)
        if not math.isnan(x):
            out[filled] = x
            filled += 1


@helper(_nrt=False)
def _beyond_strip(stream: np.ndarray, strip: int, x: float) -> float:
    """The rare slow case: a draw from the tail, or `x` if it lies under the curve, or NaN."""
    if strip > 0:
        height = _HEIGHTS[strip] + uniform(stream) * (_HEIGHTS[strip + 1] - _HEIGHTS[strip])
        return x if height < math.exp(-0.5 * x * x) else math.nan
    while True:
        excess = -math.log(1.0 - uniform(stream)) / _EDGES[1]
        if uniform(stream) < math.exp(-0.5 * excess * excess):
            return math.copysign(_EDGES[1] + excess, x)


@helper(_nrt=False)
def student_factor(stream: np.ndarray, freedom: float, scratch: np.ndarray) -> float:
    """sqrt(freedom / chi-square), which turns a normal vector into a Student-t one.

    The gamma variate is Marsaglia and Tsang's. `scratch` holds one number.
    """
    if freedom == math.inf:
        return 1.0
    shape, boost = freedom / 2, 1.0
    if shape < 1:
        shape, boost = shape + 1, math.exp(math.log(1.0 - uniform(stream)) / shape)
    centre = shape - 1 / 3
    while True:
        fill_normal(stream, scratch)
        square, root = scratch[0] * scratch[0], 1 + scratch[0] / math.sqrt(9 * centre)
        cube, u = root * root * root, uniform(stream)
        if root > 0 and (
            u < 1 - 0.0331 * square * square
            or math.log(u) < square / 2 + centre * (1 - cube + math.log(cube))
        ):
            return math.sqrt(freedom / (2 * centre * cube * boost))
