"""The steps of the loop that is being compiled, and the values that are known for each of them."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from batlab.compiler import build as B
from batlab.compiler.control.batching import extend_stacks, rule_for
from batlab.compiler.ir.graph import Node, Shape, walk
from batlab.compiler.ir.subgraph import placeholders

from ..values import Symbolic, lift
from . import windows
from .aliases import Root
from .trees import is_numeric


class NeedsStandIn(BaseException):
    """A list, the first argument, is being filled at a position that varies, with items like the second."""


class Steps:
    """What the tracer's rules find in `session.loop`.

    A node is *known* if it depends on the step's number and on data alone. Its *table* has its values.

    Attributes
    ----------
    count : int or None
        The most steps that the loop takes; None if that is not known.
    index : Node
        The placeholder for the step's number, from 0.
    rows : dict
        For each placeholder that stands for a row of an array, that array.
    indexed : set of int
        The ids of the buffers that are written to at a position that varies.
    """

    def __init__(self, count: int | None, made: set[bytes]) -> None:
        self._made = made  # hears of the key of each placeholder
        self._placeholders: dict[Hashable, Node] = {}
        self.index = self.placeholder("index", ())
        self.indexed: set[int] = set()
        self.recount(count)

    def recount(self, count: int | None) -> None:
        """Start afresh with this number of steps."""
        self.count = count
        self.rows: dict[Node, Node] = {}
        self._tables: dict[bytes, Node] = {}
        if count is not None:
            self.define(self.index, B.constant(np.arange(count)))

    def placeholder(self, name: Hashable, shape: Shape) -> Node:
        """The same one each time that the body is traced."""
        if (name, shape) not in self._placeholders:
            (self._placeholders[name, shape],) = placeholders([shape])
            self._made.add(self._placeholders[name, shape].key)
        return self._placeholders[name, shape]

    def carrier(self, state: Node) -> Node:
        """What carries a value. For a counter it is a second state, as its table goes on past a `break`."""
        return self.placeholder((state, "last"), ()) if state in self.rows else state

    def owns(self, node: Node) -> bool:
        """Whether this is one of its placeholders."""
        return node in self._placeholders.values()

    def define(self, placeholder: Node, array: Node) -> Node:
        """Let a placeholder stand for the step's row of an array."""
        self.rows[placeholder] = array
        if array.is_constant:
            self._tables[placeholder.key] = array
        return placeholder

    def forget(self, placeholder: Node) -> None:
        """Undo `define`."""
        del self.rows[placeholder]
        self._tables = {row.key: array for row, array in self.rows.items() if array.is_constant}

    def row(self, table: np.ndarray) -> Node:
        """The known node with these values."""
        if (table == table[0]).all():
            return B.constant(table[0])
        array = B.constant(table)
        return self.define(self.placeholder(array.key, array.shape[1:]), array)

    def table(self, node: Node) -> np.ndarray | None:
        """The node's value at each step, if it is known."""
        if self.count is None:
            return None
        if node.is_constant:
            return np.broadcast_to(node.attr, (self.count, *node.shape))
        order = [part for part in walk([node], self._tables) if not part.is_constant]
        if not all(
            part.args and rule_for(part, [not arg.is_constant for arg in part.args]) for part in order
        ):
            return None
        extend_stacks(self._tables, order, self.count)
        return self._tables[node.key].attr

    def settled(self, condition: Node) -> bool | None:
        """A condition's outcome, if it is known to be the same at every step."""
        table = self.table(condition)
        return None if table is None or table.any() != table.all() else bool(table.all())

    def called_at_each(self, function: Callable[..., Any], args: tuple) -> Symbolic | None:
        """A function's result, by a call for each step, if it takes known numbers and gives one."""
        columns = []
        for arg in args:
            x = lift(arg) if is_numeric(arg) else None
            if x is None or x.shape or (table := self.table(x.node)) is None:
                return None
            columns.append(table.astype(x.dtype).tolist() if x.python else table.astype(x.dtype))
        try:
            results = list(map(function, *columns))
        except (ArithmeticError, ValueError, TypeError):  # perhaps at a step that a condition skips
            return None
        if len(set(map(type, results))) > 1 or not all(is_numeric(x) and np.isscalar(x) for x in results):
            return None
        return Symbolic(
            self.row(np.array(results)), np.array(results).dtype, not isinstance(results[0], np.generic)
        )

    def note_write(self, target: Root) -> None:
        self.indexed.add(id(target))

    def getitem(self, array: Any, key: tuple) -> Symbolic | None:
        """`array[key]`, if the key is a position that varies; otherwise None."""
        return windows.getitem(self, array, key)

    def setitem(self, array: Symbolic, key: tuple, value: Any) -> bool:
        """Likewise `array[key] = value`, and whether it was done."""
        return windows.setitem(self, array, key, value)
