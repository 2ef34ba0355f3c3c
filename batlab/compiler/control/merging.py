"""Calls of one procedure that do not depend on each other become one loop, or one vectorised call."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from batlab.compiler.control.call import Procedure, call
from batlab.compiler.control.scan import scan
from batlab.compiler.control.vectorise import over_rows
from batlab.compiler.ir.graph import Node, walk
from batlab.compiler.ir.subgraph import placeholders
from batlab.compiler.primitives.shaping import concatenate, gather, positions, reshape

_MOST_COPIES = 3  # of a procedure that runs in lanes; any other is inlined only if it is called in one place


def merge_calls(outputs: Sequence[Node]) -> list[Node]:
    """The same values. A graph without calls is left as it is."""
    order = walk(outputs)
    if not any(node.primitive is call or _is_map_of_calls(node) for node in order):
        return list(outputs)
    depths: dict[bytes, int] = {}  # the longest chain of calls below each node
    groups: defaultdict[tuple[int, Procedure], list[Node]] = defaultdict(list)
    for node in order:
        depths[node.key] = max([depths[arg.key] for arg in node.args], default=0) + (node.primitive is call)
        if node.primitive is call:
            groups[depths[node.key], node.attr[0]].append(node)
    places = Counter(body for _, body in groups)
    copies: dict[bytes, Node] = {}
    for node in sorted(order, key=lambda node: depths[node.key]):
        if node.primitive is not call:
            if _is_map_of_calls(node):
                stacks = _side_by_side(node, [copies[arg.key] for arg in node.args])
                copies.update({old.key: new for old, new in zip(scan.outputs(node), stacks)})
            elif node.key not in copies:
                copies[node.key] = _rebuilt(node, [copies[arg.key] for arg in node.args])
        elif group := groups.pop((depths[node.key], body := node.attr[0]), None):
            inline = places[body] <= (_MOST_COPIES if body.in_lanes else 1)
            results = _together(body, [[copies[arg.key] for arg in one.args] for one in group], inline)
            for one, found in zip(group, results):
                copies.update({old.key: new for old, new in zip(call.outputs(one), found)})
    return [copies[node.key] for node in outputs]


def _is_map_of_calls(node: Node) -> bool:
    """Whether this is a loop over rows, without states, around a call."""
    if node.primitive is not scan or node.attr.states or not node.attr.captured_from:
        return False
    return any(x.primitive is call for x in walk(node.attr.body.outputs))


def _side_by_side(loop: Node, args: list[Node]) -> list[Node]:
    body, sliced = loop.attr.body, loop.attr.captured_from
    rows = placeholders([x.shape for x in body.inputs[:sliced]])
    return over_rows(merge_calls(body(*rows, *args[sliced:])), rows, args[:sliced])


def _together(body: Procedure, calls: list[list[Node]], inline: bool) -> list[list[Node]]:
    """The results of each call, given the arguments of each."""
    args, inputs, arrays = list(calls[0]), [], []
    for position, column in enumerate(zip(*calls)):
        if len({node.key for node in column}) > 1:
            (args[position],) = placeholders([column[0].shape])
            inputs.append(args[position])
            arrays.append(reshape(_joined(column), (len(calls), *column[0].shape)))
    outputs = body(*args) if inline else call.outputs(call.node(tuple(args), attr=(body,)))
    if not inputs:
        return [outputs] * len(calls)
    stacks = over_rows(outputs, inputs, arrays, body.in_lanes and inline)
    indices = [positions(stack) for stack in stacks]
    return [[gather(stack, index[i]) for stack, index in zip(stacks, indices)] for i in range(len(calls))]


def _rebuilt(node: Node, args: list[Node]) -> Node:
    """The node on new arguments. Results that the user collects into an array need not be taken apart."""
    if node.primitive is concatenate and any(new is not old for new, old in zip(args, node.args)):
        return _joined(args)
    return node.with_args(args)


def _joined(pieces: Sequence[Node]) -> Node:
    if all(x.primitive is gather and x.args[0].key == pieces[0].args[0].key for x in pieces):
        return gather(pieces[0].args[0], np.concatenate([x.attr.ravel() for x in pieces]))
    return concatenate(pieces)
