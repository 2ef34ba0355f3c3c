"""Operations whose arguments broadcast as in NumPy, and the notation for their derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from batlab.compiler.ir.graph import Node, Primitive, constant

# Called as partial(m, result, *arguments), where `m.name(...)` applies any operation. It returns the
# derivative, or a tuple of its factors so that the scalar ones can stay out of loops.
Partial = Callable[..., Any]

OPERATIONS: dict[str, "Elementwise"] = {}


class Elementwise(Primitive):
    """Making one enters it in `OPERATIONS`."""

    unrolls = True

    def __init__(
        self,
        name: str,
        partials: tuple[Partial | int | None, ...],  # one per argument; None stands for zero
        code: Callable[..., Any],  # from LLVM values to an LLVM value
        reference: Callable[..., Any] | None = None,  # by default, NumPy's or scipy.special's of that name
        jumps: bool = False,
        steep: bool = False,
    ) -> None:
        super().__init__(name)
        self.steep = steep
        self.partials, self.arity, self.code, self.jumps = partials, len(partials), code, jumps
        self.reference = reference or (np.__dict__.get(name) if name != "i0" else None)  # that is no ufunc
        OPERATIONS[name] = self

    def __call__(self, *args: Node) -> Node:
        if len(args) != self.arity:
            raise TypeError(f"{self.name} takes {self.arity} arguments, not {len(args)}")
        shape = args[0].shape
        for arg in args:
            if arg.shape != shape and arg.shape:
                shape = np.broadcast_shapes(shape, arg.shape) if shape else arg.shape
        simpler = self.simplified(*args)
        return simpler if simpler is not None and simpler.shape == shape else self.node(args, shape)

    def simplified(self, *args: Node) -> Node | None:
        """Only by identities that also hold at infinities and NaN: x * 0 is not among them."""
        return None

    def value(self, node: Node | None, *args: Any) -> Any:
        if self.reference:
            return self.reference(*args)
        from scipy import special

        return getattr(special, self.name)(*args)

    def _factors(self, node: Node, position: int) -> list[Node]:
        partial = self.partials[position]
        factors = partial(ALGEBRA, Term(node), *map(Term, node.args)) if callable(partial) else partial or ()
        nodes = [node_of(factor) for factor in (factors if isinstance(factors, tuple) else (factors,))]
        return [apply("finite_or_zero", factor) for factor in nodes] if self.steep else nodes

    def forward(self, node: Node, t: Node, position: int) -> Node | None:
        """As in reverse mode, a NaN from zero times infinity is dropped."""
        factors = self._factors(node, position)
        for factor in reversed(factors):  # their order avoids overflow in reverse mode
            t = apply("multiply", t, factor)
        if all(x.is_constant and np.isfinite(x.attr).all() and x.attr.all() for x in factors):
            return t if factors else None
        return apply("nan_to_zero", t)

    def pull_back(self, node: Node, cotangent: Any, position: int) -> Any:
        factors = self._factors(node, position)
        return cotangent.times(factors).summed(node.shape, node.args[position].shape) if factors else None

    def unrolled(self, node: Node, *args: np.ndarray) -> Any:
        return np.frompyfunc(_operation(self.name), self.arity, 1)(*args)

    def is_computed(self, node: Node) -> bool:
        return True

    def compute(self, node: Node, operand: Any, emitter: Any) -> Any:
        return self.code(*map(operand, range(self.arity)))


def apply(name: str, *args: Node) -> Node:
    """The element-wise operation of that name."""
    return OPERATIONS[name](*args)


def node_of(value: Any) -> Node:
    if isinstance(value, Term):
        return value.node
    return value if isinstance(value, Node) else constant(value)


def _operation(name: str) -> Callable[..., "Term"]:
    return lambda *values: Term(OPERATIONS[name](*map(node_of, values)))


def _reflected(name: str) -> Callable[..., "Term"]:
    return lambda right, left: _operation(name)(left, right)


class Term:
    """A node with arithmetic operators, so that derivative rules read as formulas."""

    __slots__ = ("node",)

    def __init__(self, node: Node) -> None:
        self.node = node

    __add__ = __radd__ = _operation("add")
    __mul__ = __rmul__ = _operation("multiply")
    __sub__, __rsub__ = _operation("subtract"), _reflected("subtract")
    __truediv__, __rtruediv__ = _operation("divide"), _reflected("divide")
    __pow__ = _operation("power")
    __neg__ = _operation("negative")


class _Algebra:
    """`ALGEBRA.name(...)` applies the operation of that name to terms, nodes or numbers."""

    def __getattr__(self, name: str) -> Callable[..., Term]:
        return _operation(name)


ALGEBRA = _Algebra()
