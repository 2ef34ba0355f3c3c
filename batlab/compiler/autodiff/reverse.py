"""Reverse-mode differentiation: from the cotangents of outputs to those of inputs.

Three rules keep one bad term from spoiling a sum, wherever the value is finite:

- A NaN in a cotangent comes from zero times something infinite or undefined: the unused side of a `where`, an
  `exp` that overflowed in a denominator. Its limit is zero, so NaN is dropped before cotangents are added up.
- An infinite slope, as of `sqrt` at 0, counts as zero. If the gradient is finite, that argument stands still.
- A rule that sums products, as that of `matmul` does, reads what is not finite in its operands as zero. Such
  elements can only meet cotangents that are zero.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from batlab.compiler.ir.graph import Node, Shape, constant, depending_on, walk, zeros
from batlab.compiler.ir.subgraph import Compound, output
from batlab.compiler.primitives.elementary import HEADROOM, add, multiply, nan_to_zero
from batlab.compiler.primitives.reductions import reduce_sum
from batlab.compiler.primitives.scattering import scatter
from batlab.compiler.primitives.shaping import broadcast_to, reshape

_ONE = constant(1.0)


class _Scattered(NamedTuple):
    """A cotangent for some positions only. One at a time, those of a loop over x[i] would be quadratic."""

    values: Node
    positions: np.ndarray


class Cotangent(NamedTuple):
    """scale * core, broadcast to the shape of its node.

    With the scalar `scale` apart, a loop need not wait for it, so value and gradient share one pass.
    """

    scale: Node
    core: Node = _ONE
    clean: bool = True  # no NaN to drop from the core

    @staticmethod
    def of(g: Node) -> "Cotangent":
        return Cotangent(_ONE, g) if g.shape else Cotangent(g)

    def cleaned_core(self) -> Node:
        return self.core if self.clean else nan_to_zero(self.core)

    def value(self) -> Node:
        product = multiply(self.scale, self.core)
        if self.clean and self.scale.is_constant and np.isfinite(self.scale.attr):
            return product
        return product if product.primitive is nan_to_zero else nan_to_zero(product)

    def times(self, factors: Sequence[Node]) -> "Cotangent":
        scale, core, clean = self if self.core.shape else Cotangent(multiply(self.scale, self.core))
        for factor in factors:
            if factor.shape:
                core, clean = multiply(core, factor), False
            else:
                scale = multiply(scale, factor)
        return Cotangent(scale, core, clean)

    def summed(self, shape: Shape, target: Shape) -> "Cotangent":
        """From a node of `shape` to an argument that was broadcast from `target`."""
        if shape == target:
            return self
        padded = (1,) * (len(shape) - len(target)) + target
        own = (1,) * (len(shape) - len(self.core.shape)) + self.core.shape
        axes = [axis for axis, length in enumerate(shape) if padded[axis] != length]
        repeats = np.prod([shape[axis] for axis in axes if own[axis] == 1])
        core = reduce_sum(reshape(self.cleaned_core(), own), axes)
        kept = [1 if axis in axes else length for axis, length in enumerate(own)]
        core = reshape(core, kept[len(shape) - len(target) :] if core.size > 1 else ())
        scale = multiply(self.scale, constant(float(repeats)))
        return Cotangent(scale, core) if core.shape else Cotangent(multiply(scale, core))

    def scattered(self, positions: np.ndarray) -> _Scattered:
        """From a node to the array whose elements at these positions it holds."""
        return _Scattered(broadcast_to(self.value(), positions.shape), positions)

    def through(self, node: Node, position: int) -> "Cotangent | None":
        """From a node to its argument, by the primitive's `reverse` rule."""
        if node.primitive.keeps_uniform and not self.core.shape:
            return self
        core = node.primitive.reverse(node, broadcast_to(self.cleaned_core(), node.shape), position)
        return None if core is None else Cotangent(self.scale, core, node.primitive.moves_only)


def _total(node: Node, contributions: list[Cotangent | _Scattered]) -> Cotangent:
    parts = [part for part in contributions if isinstance(part, Cotangent)]
    if len(parts) < len(contributions):
        pieces = [part for part in contributions if isinstance(part, _Scattered)]
        parts.append(Cotangent(_ONE, reshape(scatter(pieces, node.size), node.shape)))
    first = parts[0]
    if len(parts) == 1:
        return first
    same_scale = all(part.scale.key == first.scale.key and part.core.shape for part in parts)
    total = reduce(add, [part.cleaned_core() if same_scale else part.value() for part in parts])
    return Cotangent(first.scale if same_scale else _ONE, total)


def cotangents(outputs: Sequence[Node], seeds: Sequence[Node | None], inputs: Sequence[Node]) -> list[Node]:
    """The derivative of the sum of `seed * output` by each input, with the seeds held fixed. None is zero."""
    order = walk(outputs)
    active, ends = depending_on(inputs, order), {node.key for node in inputs}
    parts: defaultdict[bytes, list[Cotangent | _Scattered]] = defaultdict(list)

    def seed(nodes: Sequence[Node], given: Sequence[Node | None]) -> None:
        for node, g in zip(nodes, given, strict=True):
            if g is not None and node.size and node.key in active:
                parts[node.key].append(Cotangent.of(g))

    def total(node: Node) -> Node | None:
        return broadcast_to(_total(node, parts[node.key]).value(), node.shape) if node.key in parts else None

    seed(outputs, seeds)
    for node in reversed(order):
        primitive = node.primitive
        if isinstance(primitive, Compound):
            g = [None if result.key in ends else total(result) for result in primitive.outputs(node)]
            if any(g):
                seed(node.args, primitive.reverse_all(node, g, [arg.key in active for arg in node.args]))
        elif node.key in parts and node.key not in ends and primitive is not output:
            cotangent = _total(node, parts.pop(node.key))
            for position, argument in enumerate(node.args):
                if argument.key in active and (part := primitive.pull_back(node, cotangent, position)):
                    parts[argument.key].append(part)
    return [total(node) or zeros(node) for node in inputs]


def gradient(scalar: Node, variable: Node) -> Node:
    """The derivative of a node with one element by each element of `variable`."""
    if scalar.size != 1:
        raise ValueError(f"only a scalar has a gradient, not shape {scalar.shape}")
    # A power of two changes no digit, and leaves room for the cotangent of a subnormal number.
    return multiply(cotangents([scalar], [constant(1 / HEADROOM)], [variable])[0], constant(HEADROOM))
