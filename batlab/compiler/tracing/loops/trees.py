"""A value as its numbers and arrays, and the lists, tuples, dictionaries and objects around them."""

import functools
import operator
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from types import CellType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from batlab.compiler.ir.graph import Node
from batlab.usercode import parts

from ..dispatch import ATOMS
from ..session import current, refuse
from ..stand_ins.proxy import ArrayProxy
from ..stand_ins.purity import Treatment, treatment
from ..values import FLOAT, INT, Complex, Symbolic, lift

ABSENT: Any = type("Absent", (), {})()  # in place of the value of a variable that has none
_DEEPEST = 8


class Kind(NamedTuple):
    """The type of a number or array, as a Symbolic has it."""

    dtype: np.dtype
    python: bool

    def joined(self, other: "Kind") -> "Kind":
        """A type for both. Python's numbers raise where NumPy's do not, so they need all the guards."""
        dtype = (
            self.dtype
            if self.dtype == other.dtype
            else FLOAT
            if "f" in (self.dtype.kind, other.dtype.kind)
            else INT
        )
        return Kind(dtype, self.python or other.python)

    def number(self, node: Node) -> Any:
        """The value of this type; a plain number if it is a constant one."""
        if node.is_constant and not node.shape:
            value = self.dtype.type(node.attr)
            return value.item() if self.python else value
        return Symbolic(node, self.dtype, self.python)


class Same:
    """The form of something that is not taken apart, and so must be the same each time."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, Same) or type(self.value) is not type(other.value):
            return False
        return self.value is other.value or (type(self.value) in ATOMS and self.value == other.value)

    __hash__ = None  # type: ignore[assignment]


class Branch(NamedTuple):
    """The form of a container. That of a number or array is its shape."""

    type: Any
    keys: tuple
    children: tuple
    maxlen: int | None = None


@dataclass
class Tree:
    """A value taken apart. `arrays` holds the original of each leaf that is an array, and otherwise None."""

    form: Any = None
    nodes: list[Node] = field(default_factory=list)
    kinds: list[Kind] = field(default_factory=list)
    arrays: list[Any] = field(default_factory=list)
    containers: list[Any] = field(default_factory=list)  # those that can be changed
    kept: list[Any] = field(default_factory=list)  # what was not taken apart


def is_numeric(value: Any) -> bool:
    """Whether this is a real number, or an array of them with at least one axis."""
    if type(value) is Symbolic:
        return bool(value.shape) or value._storage is None
    if isinstance(value, ArrayProxy):
        return value.ndim > 0 and value.dtype.kind in "fiub"
    if isinstance(value, int | np.integer):
        return type(value) in ATOMS and abs(int(value)) <= 2**53
    return type(value) in (float, np.float64, np.bool_)


def is_record(value: Any) -> bool:
    """Whether an object is no more than its attributes."""
    kind: Any = type(value)
    if kind in (SimpleNamespace, Complex):
        return True
    return (
        not isinstance(value, type)
        and treatment(kind) is Treatment.COPIED
        and parts.builtin_base(kind) is object
    )


def contents(holder: Any) -> dict[Any, Any]:
    """What a cell, sequence, dictionary or object holds."""
    if isinstance(holder, CellType):
        return {} if parts.is_empty(holder) else {None: holder.cell_contents}
    if isinstance(holder, list | tuple | deque | set):
        return dict(enumerate(holder))
    if isinstance(holder, dict):
        return dict(holder)
    return {name: item for part in parts.named_contents(holder) for name, item in part.items()}


def take_apart(value: Any, keep: Callable[[Any], bool] = lambda container: False) -> Tree:
    """The tree of a value. `keep` says which of the containers that can be changed to leave whole."""
    tree = Tree()

    def form_of(item: Any, depth: int) -> Any:
        if is_numeric(item):
            x = lift(item)
            tree.nodes.append(x.node)
            tree.kinds.append(Kind(x.dtype, x.python))
            tree.arrays.append(item if x.shape else None)
            return x.shape
        is_tuple = type(item) is tuple or (isinstance(item, tuple) and hasattr(type(item), "_make"))
        is_mutable = type(item) in (list, dict, deque) or is_record(item)
        if depth == _DEEPEST or not (is_tuple or is_mutable) or (is_mutable and keep(item)):
            tree.kept.append(item)
            return Same(item)
        tree.containers += [item] if is_mutable else []
        held = contents(item)
        is_fixed = {"shape", "ndim", "size"} if type(item) is Complex else ()
        children = tuple(Same(x) if key in is_fixed else form_of(x, depth + 1) for key, x in held.items())
        return Branch(type(item), tuple(held), children, item.maxlen if type(item) is deque else None)

    tree.form = form_of(value, 0)
    return tree


def put_together(form: Any, leaves: Iterator[Any]) -> Any:
    """A new value of this form."""
    if isinstance(form, Same):
        return form.value
    if not isinstance(form, Branch):
        return next(leaves)
    children = [put_together(child, leaves) for child in form.children]
    if issubclass(form.type, tuple):
        return tuple.__new__(form.type, children)
    if form.type in (list, deque):
        return children if form.type is list else deque(children, form.maxlen)
    if form.type is dict:
        return dict(zip(form.keys, children))
    record = form.type.__new__(form.type)
    for name, child in zip(form.keys, children):
        object.__setattr__(record, name, child)
    return record


def joined(kinds: list[list[Kind]]) -> list[Kind]:
    """For each leaf of several trees of one form, a type for it in all of them."""
    found = kinds[0]
    for others in {tuple(others): None for others in kinds[1:]}:
        found = [kind.joined(other) for kind, other in zip(found, others)]
    return found


class Kinds:
    """The types that the leaves of a value have had at any step."""

    def __init__(self, first: list[Kind]) -> None:
        self.seen = [[kind] for kind in first]

    def add(self, kinds: list[Kind]) -> bool:
        """Note these too, and say whether that changes `widest`."""
        before = self.widest
        self.seen = [seen if kind in seen else [*seen, kind] for seen, kind in zip(self.seen, kinds)]
        return self.widest != before

    @property
    def widest(self) -> list[Kind]:
        return [functools.reduce(Kind.joined, seen) for seen in self.seen]

    @property
    def narrowest(self) -> list[Kind]:
        """Those that could change what the code does: whole numbers for floats, and NumPy's booleans."""
        found = [
            min(seen, key=lambda kind: ("buif".index(kind.dtype.kind), kind.python)) for seen in self.seen
        ]
        return [
            kind if kind.dtype != wide.dtype or kind.dtype == bool else wide
            for kind, wide in zip(found, self.widest)
        ]


def freeze(containers: list[Any]) -> None:
    """Refuse at the end of the path if one of these has changed, as a copy of it would not follow."""
    before = [(container, contents(container)) for container in containers]

    def check() -> None:
        for container, held in before:
            now = contents(container)
            if list(now) != list(held) or not all(map(operator.is_, now.values(), held.values())):
                raise refuse(f"a {type(container).__name__} that a loop passes on is changed in place")

    if before:
        current().path.checks.append(check)
