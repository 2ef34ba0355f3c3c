"""The fast Fourier transform, by Stockham's algorithm, which needs no reordering at its end."""

import cmath
import math
from typing import Any

import numpy as np

from batlab.compiler.codegen.memory import Memory, Place
from batlab.compiler.codegen.routine import Routine
from batlab.compiler.ir.graph import Node
from batlab.compiler.llvm.writer import Function, Value, fma
from batlab.compiler.primitives.shaping import gather, positions

_RADICES = (8, 4, 2, 3, 5, 7, 11, 13)
_WIDEST = 8

Pair = tuple[Value, Value]  # the real and the imaginary part


def radices(length: int) -> list[int] | None:
    """The factor that each pass takes off this length, or None if it has a large prime factor."""
    found = []
    for radix in _RADICES:
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found if length == 1 else None


def _times(z: Pair, real: Any, imag: Any) -> Pair:
    return fma(z[0], real, -(z[1] * imag)), fma(z[0], imag, z[1] * real)


def _turned(z: Pair, turns: float) -> Pair:
    """z exp(-2 pi i turns)."""
    if turns in (0, 0.25):
        return (z[1], -z[0]) if turns else z
    root = cmath.exp(-2j * math.pi * turns)
    return _times(z, root.real, root.imag)


def _sum_and_difference(a: Pair, b: Pair) -> tuple[Pair, Pair]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


def _butterfly(x: list[Pair]) -> list[Pair]:
    """The transform of a few values in registers."""
    n = len(x)
    if n % 2 == 0:
        halves = enumerate(zip(_butterfly(x[::2]), _butterfly(x[1::2])))
        low, high = zip(*[_sum_and_difference(even, _turned(odd, k / n)) for k, (even, odd) in halves])
        return [*low, *high]
    # The values at j and n - j share their cosine, and so do the results at k and n - k.
    mirrored = [_sum_and_difference(x[j], x[n - j]) for j in range(1, n // 2 + 1)]
    total = x[0]
    for both, _ in mirrored:
        total = total[0] + both[0], total[1] + both[1]
    results = [total] * n
    for k in range(1, n // 2 + 1):
        even, odd = x[0], (x[0][0].like(0.0),) * 2
        for j, (both, apart) in enumerate(mirrored, 1):
            root = cmath.exp(2j * math.pi * (j * k % n) / n)
            even = fma(both[0], root.real, even[0]), fma(both[1], root.real, even[1])
            odd = fma(apart[1], root.imag, odd[0]), fma(apart[0], -root.imag, odd[1])
        results[k], results[n - k] = _sum_and_difference(even, odd)
    return results


def _pass(
    code: Function, source: Pair, target: Pair, roots: Value, size: int, radix: int, stride: int
) -> None:
    """Split each of `stride` interleaved transforms into `radix` shorter ones."""
    part, lanes = size // radix, math.gcd(stride, _WIDEST)

    def group(p: Value) -> None:
        row = roots.at(p * (2 * radix))
        twiddles = [[row.at(2 * j + i).load().spread(lanes) for i in (0, 1)] for j in range(1, radix)]

        def column(q: Value) -> None:
            read, written = p * stride + q, p * (stride * radix) + q
            real, imag = ([x.at(read).at(k * part).load(lanes=lanes) for k in range(radix)] for x in source)
            for j, z in enumerate(_butterfly(list(zip(real, imag)))):
                for x, value in zip(target, _times(z, *twiddles[j - 1]) if j and part > stride else z):
                    x.at(written).at(j * stride).store(value)

        code.loop(stride, lanes, column)

    code.loop(part // stride, 1, group)


class Fourier(Routine):
    linear = True

    def __call__(self, real: Node, imag: Node) -> tuple[Node, Node]:
        """Both parts of the transform along the first axis, whose length must have `radices`."""
        if real.shape != imag.shape or not real.size or radices(real.shape[0]) is None:
            raise ValueError(f"fourier: cannot transform parts of shapes {real.shape} and {imag.shape}")
        if real.shape[0] == 1:
            return real, imag
        both = self.node((real, imag), (2, *real.shape))
        return gather(both, positions(both)[0]), gather(both, positions(both)[1])

    def value(self, node: Node, *args: Any) -> Any:
        z = np.fft.fft(args[0] + 1j * args[1], axis=0)
        return np.stack([z.real, z.imag])

    def cost(self, node: Node) -> int:
        return node.size * node.shape[1].bit_length() // 2

    def reverse(self, node: Node, g: Node, position: int) -> Node:
        """The adjoint is the conjugate transform: the same one, with the parts exchanged before and after."""
        return self(gather(g, positions(g)[1]), gather(g, positions(g)[0]))[1 - position]

    def buffers(self, node: Node, memory: Memory) -> list[Place]:
        """The two parts, each pass's roots of unity, a spare array and the result."""
        length, tables = node.shape[1], []
        for radix in radices(length) or ():
            roots = np.exp(-2j * np.pi / length * np.outer(np.arange(length // radix), np.arange(radix)))
            tables.append(Place("data", memory.array(roots.view(float)), ()))
            length //= radix
        parts = [memory.buffer(x.shape) for x in node.args]
        return [*parts, *tables, memory.buffer(node.shape), memory.buffer(node.shape)]

    def run(self, code: Function, node: Node, *buffers: Value) -> None:
        real, imag, *tables, spare, result = buffers
        size, source = node.size // 2, (real, imag)
        stride = size // node.shape[1]
        for done, (radix, roots) in enumerate(zip(radices(node.shape[1]) or (), tables)):
            start = result if (len(tables) - done) % 2 else spare
            _pass(code, source, (start, start.at(size)), roots, size, radix, stride)
            source, stride = (start, start.at(size)), stride * radix


fourier = Fourier("fourier")
