"""Reverse-mode differentiation: from a scalar's graph to the graph of its gradient.

Where the value is finite, a NaN in a cotangent comes from zero times something infinite or undefined:
the unused side of a `where`, an `exp` that overflowed in a denominator. Its limit is zero, so NaN is dropped
before cotangents are added up.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from batlab.compiler import build
from batlab.compiler.autodiff.adjoints import ADJOINTS
from batlab.compiler.ir.graph import Node, Shape, walk
from batlab.compiler.primitives import OPERATIONS
from batlab.compiler.terms import ALGEBRA, Term, node_of

_ONE = build.constant(1.0)


class _Cotangent(NamedTuple):
    """scale * core, broadcast to the shape of its node.

    With the scalar `scale` apart, a loop need not wait for it, so value and gradient share one pass.
    """

    scale: Node
    core: Node = _ONE
    clean: bool = True  # no NaN to drop from the core

    def times(self, factor: Node) -> "_Cotangent":
        if not factor.shape:
            return self._replace(scale=_product(self.scale, factor))
        return _Cotangent(self.scale, _product(self.core, factor), False)

    def cleaned_core(self) -> Node:
        return self.core if self.clean else build.apply("nan_to_zero", self.core)

    def value(self) -> Node:
        product = _product(self.scale, self.core)
        if self.clean and self.scale.is_constant and np.isfinite(self.scale.attr):
            return product
        return product if product.op == "nan_to_zero" else build.apply("nan_to_zero", product)

    def summed(self, shape: Shape, target: Shape) -> "_Cotangent":
        """From a node of `shape` to an argument that was broadcast from `target`."""
        if shape == target:
            return self
        padded = (1,) * (len(shape) - len(target)) + target
        own = (1,) * (len(shape) - len(self.core.shape)) + self.core.shape
        axes = [axis for axis, length in enumerate(shape) if padded[axis] != length]
        repeats = np.prod([shape[axis] for axis in axes if own[axis] == 1])
        core = build.reduce_sum(build.reshape(self.cleaned_core(), own), axes)
        kept = [1 if axis in axes else length for axis, length in enumerate(own)]
        core = build.reshape(core, kept[len(shape) - len(target) :] if core.size > 1 else ())
        scale = _product(self.scale, build.constant(float(repeats)))
        return _Cotangent(scale, core) if core.shape else _Cotangent(_product(scale, core))


def _product(a: Node, b: Node) -> Node:
    return build.apply("multiply", a, b)


def _total(parts: list[_Cotangent]) -> _Cotangent:
    first = parts[0]
    if len(parts) == 1:
        return first
    same_scale = all(part.scale.key == first.scale.key and part.core.shape for part in parts)
    terms = [part.cleaned_core() if same_scale else part.value() for part in parts]
    total = terms[0]
    for term in terms[1:]:
        total = build.apply("add", total, term)
    return _Cotangent(first.scale if same_scale else _ONE, total)


def gradient(output: Node, variable: Node) -> Node:
    """The derivative of the one-element `output` by each element of `variable`."""
    if output.size != 1:
        raise ValueError(f"only a scalar has a gradient, not shape {output.shape}")
    dense: defaultdict[bytes, list[_Cotangent]] = defaultdict(list, {output.key: [_Cotangent(_ONE)]})
    # Pieces from indexing wait to be scattered together; one at a time, a loop over x[i] would be quadratic.
    sparse: defaultdict[bytes, list[tuple[Node, np.ndarray]]] = defaultdict(list)
    result = build.constant(np.zeros(variable.shape))
    for node in reversed(walk([output])):
        parts = dense.pop(node.key, [])
        if node.is_constant:
            continue
        if pieces := sparse.pop(node.key, None):
            parts.append(_Cotangent(_ONE, build.reshape(build.scatter(pieces, node.size), node.shape)))
        if not parts:
            continue
        cotangent = _total(parts)
        if node.op == "variable":
            result = build.broadcast_to(cotangent.value(), node.shape)
        elif node.op == "gather":
            sparse[node.args[0].key].append((build.broadcast_to(cotangent.value(), node.shape), node.attr))
        else:
            for position, argument in enumerate(node.args):
                if not argument.is_constant and (part := _pulled_back(node, position, cotangent)):
                    dense[argument.key].append(part)
    return result


def _pulled_back(node: Node, position: int, cotangent: _Cotangent) -> _Cotangent | None:
    argument = node.args[position]
    if node.op in OPERATIONS:
        partial = OPERATIONS[node.op].partials[position]
        if partial is None:
            return None
        factors = partial(ALGEBRA, Term(node), *map(Term, node.args))
        if not cotangent.core.shape:
            cotangent = _Cotangent(_product(cotangent.scale, cotangent.core))
        for factor in factors if isinstance(factors, tuple) else (factors,):
            cotangent = cotangent.times(node_of(factor))
        return cotangent.summed(node.shape, argument.shape)
    if node.op in ("sum", "reshape", "concatenate") and not cotangent.core.shape:
        return cotangent
    core = ADJOINTS[node.op](node, build.broadcast_to(cotangent.cleaned_core(), node.shape), position)
    moved_only = node.op in ("sum", "reshape", "concatenate", "scatter", "put")
    return None if core is None else _Cotangent(cotangent.scale, core, moved_only)
