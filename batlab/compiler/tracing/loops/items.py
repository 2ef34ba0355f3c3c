"""What a loop runs over, and lists, tuples and dictionaries whose index varies with the step."""

import itertools
import operator
from collections.abc import Callable, ItemsView, Iterator, KeysView, ValuesView
from dataclasses import dataclass
from typing import Any

import numpy as np

from batlab.compiler import build as B

from ..dispatch import symbolic_kinds, unwrap
from ..session import current, refuse
from ..stand_ins.proxy import ArrayProxy, Proxy
from ..values import INT, Operand, Symbolic, lift
from ..values.symbolic import end_to_end
from .aliases import alias, sources_of
from .steps import NeedsStandIn
from .trees import Branch, Kind, Same, contents, freeze, is_numeric, joined, put_together, take_apart
from .windows import in_range, is_position, moving_slice

ENDLESS = float("inf")
_LONGEST_REWRITTEN_LIST = 16
_MADE_AT_ONCE = (itertools.product, itertools.combinations, itertools.permutations)


@dataclass
class Items:
    """Something to loop over, whose items can also be had by their number.

    `length` is an int, `ENDLESS` or a Symbolic. `sources` are the objects that `at` reads.
    """

    length: Any
    at: Callable[[Any], Any]
    sources: tuple
    iterate: Callable[[], Iterator[Any]]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.iterate())


def items_of(value: Any) -> Items | None:
    """None for what can only be iterated."""
    if isinstance(value, Items):
        return value
    if type(value) is range:
        return Items(len(value), lambda i: _nth(value.start, value.step, i), (), value.__iter__)
    if (isinstance(value, ArrayProxy) or type(value) is Symbolic) and value.ndim:
        return Items(len(value), value.__getitem__, (value,), value.__iter__)
    if type(value) in (list, tuple):
        return Items(len(value), lambda i: select(value, i), (value,), value.__iter__)
    if type(value) is dict or isinstance(value, KeysView | ValuesView | ItemsView):
        return Items(len(value), lambda i: select(list(value), i), (value,), value.__iter__)
    if type(unwrap(value)).__name__ in ("Series", "Index", "RangeIndex") and isinstance(value, Proxy):
        return items_of(list(value))
    return None


def _nth(start: Any, step: Any, i: Any) -> Any:
    if not isinstance(i, Symbolic):
        return start + step * i
    return Symbolic((Symbolic(i.node) * step + start).node, INT, python=True)


def called(function: Any, /, *args: Any, **options: Any) -> Any:
    """`function(*args, **options)`, which a loop is about to run over; as Items where that is possible."""

    def iterate() -> Any:
        return function(*[iter(x) if isinstance(x, Items) else x for x in args], **options)

    if function is range and not options and any(map(is_position, args)):
        start, stop, step = (0, args[0], 1) if len(args) == 1 else (*args, 1)[:3]
        if not isinstance(step, Operand) and step and all(lift(x).dtype.kind in "iu" for x in (start, stop)):
            length = np.ceil((Symbolic(lift(stop).node) - start) / operator.index(step))
            return Items(length, lambda i: _nth(start, step, i), (), iterate)
    if function is itertools.count and not options and all(type(x) is int for x in args):
        start, step = args[0] if args else 0, args[1] if len(args) > 1 else 1
        return Items(ENDLESS, lambda i: _nth(start, step, i), (), iterate)
    if function is enumerate and args and type(first := [*args[1:], *options.values(), 0][0]) is int:
        if one := items_of(args[0]):
            return Items(one.length, lambda i: (_nth(first, 1, i), one.at(i)), one.sources, iterate)
    elif function in (zip, reversed, itertools.pairwise) and args:
        found = [items for arg in args if (items := items_of(arg)) and type(items.length) is int]
        lengths = [items.length for items in found]
        if len(found) == len(args) and not (options and len(set(lengths)) > 1):
            sources, inner, n = tuple(x for items in found for x in items.sources), found[0], min(lengths)
            if function is zip:
                return Items(n, lambda i: tuple([items.at(i) for items in found]), sources, iterate)
            if function is reversed:
                return Items(n, lambda i: inner.at(_nth(n - 1, -1, i)), sources, iterate)
            return Items(max(n - 1, 0), lambda i: (inner.at(i), inner.at(_nth(1, 1, i))), sources, iterate)
    result = iterate()
    is_table = isinstance(function, Proxy) and getattr(unwrap(function), "__name__", "") == "itertuples"
    if is_table:
        return list(result)
    return list(result) if any(function is maker for maker in _MADE_AT_ONCE) else result


class Label:
    """A string that varies with the step. It can be compared, and be the key of a dictionary."""

    def __init__(self, names: list[str], code: Symbolic) -> None:
        self._names, self._code = names, code

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return str

    def mapped(self, function: Callable[[str], Any]) -> Any:
        """The function's result for the step's string."""
        return select([function(name) for name in self._names], self._code)

    def __eq__(self, other: Any) -> Any:
        return self.mapped(lambda name: name == other)

    def __ne__(self, other: Any) -> Any:
        return self.mapped(lambda name: name != other)

    def _refuse(self, *args: Any) -> Any:
        raise refuse("it needs a string that is different at each step")

    __hash__ = __bool__ = __str__ = __repr__ = __format__ = __getattr__ = _refuse


def select(items: Any, index: Any) -> Any:
    """`items[index]` for an index in range. All items must have the same form."""
    if not isinstance(index, Symbolic):
        return items[index]
    first, kinds = items[0], set(map(type, items))
    if (
        kinds <= {float, np.float64}
        or kinds in ({bool}, {np.bool_})
        or (kinds <= {int, np.int64} and all(map(is_numeric, (min(items), max(items)))))
    ):
        table = np.array(items)
        return Symbolic(B.take(B.constant(table), index.node), table.dtype, bool(kinds & {float, int, bool}))
    if all(item is first for item in items):
        return first
    if kinds <= {str, np.str_}:
        names, codes = np.unique(items, return_inverse=True)
        return Label(names.tolist(), select(codes.tolist(), index))
    if all(map(is_numeric, items)):
        return _select_numeric(items, index)
    held = [contents(item) for item in items] if len(kinds) == 1 else []
    form = take_apart(first).form
    if not held or not isinstance(form, Branch) or any(tuple(one) != form.keys for one in held):
        raise refuse("the items that it takes from a list are not all of one kind")
    children = [Same(select([one[key] for one in held], index)) for key in form.keys]
    item = put_together(form._replace(children=tuple(children)), iter(()))
    if not isinstance(item, tuple):
        freeze([item, *items])
    return item


def _select_numeric(items: Any, index: Symbolic) -> Symbolic:
    leaves = [lift(item) for item in items]
    if len({leaf.shape for leaf in leaves}) > 1:
        raise refuse("the arrays that it takes from a list differ in shape")
    (kind,), shape = joined([[Kind(leaf.dtype, leaf.python)] for leaf in leaves]), leaves[0].shape
    first = B.apply("multiply", index.node, B.constant(leaves[0].size))
    cells = B.apply("add", first, B.constant(B.positions(leaves[0].node)))
    node = B.take(end_to_end([leaf.node for leaf in leaves]), cells)
    return alias(node, kind.dtype, sources_of(*items)) if shape else Symbolic(node, *kind)


class Indexable:
    """A list, tuple or dictionary, for one subscript inside a compiled loop."""

    def __init__(self, container: Any) -> None:
        self.container = container

    def __getitem__(self, key: Any) -> Any:
        items, steps = self.container, current().loop
        if type(key) is Label:
            return key.mapped(self._entry)
        if type(items) is dict:
            if type(key) is Symbolic and not key.shape and (table := steps.table(key.node)) is not None:
                keys, codes = np.unique(table, return_inverse=True)
                return select(list(map(self._entry, keys.tolist())), Symbolic(steps.row(codes), INT))
        elif is_position(key) and items:
            if type(items) is list and items[-1] is None and (filled := [x for x in items if x is not None]):
                raise NeedsStandIn(items, filled[0])
            return select(items, in_range(key, len(items)))
        elif (
            isinstance(key, slice)
            and is_position(key.start)
            and (moving := moving_slice(steps, key, len(items)))
        ):
            start, count, stride = moving
            return type(items)(select(items, Symbolic(start, INT) + k * stride) for k in range(count))
        return items[key]

    def _entry(self, key: Any) -> Any:
        if type(self.container) is not dict or key not in self.container:
            raise refuse(f"a dictionary lacks the key {key!r} before the loop")
        return self.container[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        items = self.container
        if type(items) is not list or not is_position(key) or not items:
            items[key] = value
            return
        if len(items) > _LONGEST_REWRITTEN_LIST:
            raise NeedsStandIn(items, value)
        position = in_range(key, len(items))
        items[:] = [
            select([old, value], Symbolic(lift(position == i).node, INT)) for i, old in enumerate(items)
        ]

    def __delitem__(self, key: Any) -> None:
        del self.container[key]


class IndexableTable:
    """A pandas object, or its ``loc`` or the like, for one subscript inside a compiled loop."""

    def __init__(self, proxy: Proxy) -> None:
        self.proxy = proxy

    def __getitem__(self, key: Any) -> Any:
        steps, table = current().loop, unwrap(self.proxy)
        row, *rest = key if type(key) is tuple and key else (key,)
        if not is_position(row) or symbolic_kinds(rest) or (rows := steps.table(row.node)) is None:
            return self.proxy[key]
        rows, codes = np.unique(rows.astype(int), return_inverse=True)
        found = [table[(one, *rest) if type(key) is tuple else one] for one in rows.tolist()]
        return select(found, Symbolic(steps.row(codes), INT))

    def __setitem__(self, key: Any, value: Any) -> None:
        self.proxy[key] = value
