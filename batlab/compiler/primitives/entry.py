"""What the table holds for one element-wise operation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

# Called as partial(m, result, *arguments), where `m.name(...)` applies any operation. It returns the
# derivative, or a tuple of its factors so that the scalar ones can stay out of loops.
Partial = Callable[..., Any]


@dataclass(frozen=True)
class Operation:
    """An operation whose arguments broadcast as in NumPy."""

    name: str
    partials: tuple[Partial | None, ...]  # one per argument; None where the derivative is zero
    code: Callable[..., Any]  # from LLVM values to an LLVM value
    reference: Callable[..., Any] | None = None  # by default, NumPy's or scipy.special's of that name
    jumps: bool = False

    @property
    def arity(self) -> int:
        return len(self.partials)

    def evaluate(self, *arguments: Any) -> Any:
        if self.reference:
            return self.reference(*arguments)
        import numpy

        if hasattr(numpy, self.name) and self.name != "i0":  # NumPy's i0 is no ufunc
            return getattr(numpy, self.name)(*arguments)
        from scipy import special

        return getattr(special, self.name)(*arguments)
