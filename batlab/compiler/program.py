"""From a graph to a `Native` function."""

import threading
from collections import OrderedDict
from collections.abc import Sequence

from batlab.compiler import build
from batlab.compiler.codegen.emit import ENTRY, module_text
from batlab.compiler.codegen.lowering import lower
from batlab.compiler.codegen.memory import ALIGNMENT, Memory, Place
from batlab.compiler.codegen.schedule import Schedule, Write, end_to_end, places_in_turn
from batlab.compiler.ir.graph import Node, TooLarge, walk
from batlab.compiler.ir.subgraph import count_inside
from batlab.compiler.llvm.machine import machine_code
from batlab.compiler.runtime.native import Native

_MOST_NODES_INLINED = 1500
_MOST_LINES_OPTIMISED = {"scalars": 4000, "arrays": 25_000}
_LARGEST_WORKSPACE = 1 << 28  # doubles, for each thread
_CACHED_PROGRAMS = 24
_CACHED_BYTES = 64 << 20

_cache: OrderedDict[tuple[object, ...], tuple[Native, int]] = OrderedDict()
_cache_lock = threading.Lock()


def compile_graph(
    inputs: Node | Sequence[Node], outputs: Sequence[Node], unless: Node | None = None
) -> Native:
    """A function from the inputs to the outputs, both flattened and end to end.

    Where the scalar `unless` is not zero, the status is 1.
    """
    status = build.constant(0.0) if unless is None else build.reshape(unless, ())
    inputs = [inputs] if isinstance(inputs, Node) else inputs
    key = (tuple(node.key for node in inputs), status.key, *[node.key for node in outputs])
    with _cache_lock:
        entry = _cache.pop(key, None)
    entry = entry or _compile(inputs, outputs, status)
    with _cache_lock:
        _cache[key] = entry
        while len(_cache) > _CACHED_PROGRAMS or sum(size for _, size in _cache.values()) > _CACHED_BYTES:
            _cache.popitem(last=False)
    return entry[0]


def _compile(inputs: Sequence[Node], outputs: Sequence[Node], status: Node) -> tuple[Native, int]:
    """The function, and the bytes of data that it holds."""
    *outputs, status = lowered = lower([*outputs, status])
    memory = Memory()
    places = {node.key: place for node, place in zip(inputs, places_in_turn(inputs, Place("x", 0, ())))}
    pieces = [piece for node in outputs for piece in node.primitive.pieces(node)]
    verdict = Write(status, memory.buffer(()))
    schedule = Schedule(memory, places, [*end_to_end(pieces, Place("out", 0, ())), verdict])
    if memory.work_size > _LARGEST_WORKSPACE:
        raise TooLarge(
            f"its intermediate arrays would take {memory.work_size * 8 / 1e9:.1f} GB in each thread"
        )
    nodes = walk(lowered)
    operations, count = sum(node.primitive.cost(node) for node in nodes), count_inside(nodes)
    text, lines = module_text(schedule, verdict.place, outline=count > _MOST_NODES_INLINED)
    code = machine_code(text, _optimisation(operations / count, lines))
    pool, context = memory.pool()
    sizes = (
        sum(node.size for node in inputs),
        sum(node.size for node in outputs),
        memory.work_size + ALIGNMENT,
    )
    native = Native(code.address(ENTRY), context, *sizes, (code, pool), operations)
    return native, pool.nbytes


def _optimisation(numbers_per_node: float, lines: int) -> int:
    """LLVM's level 0 compiles seven times sooner. Its scalar code is 1.5 times slower, its loops far more."""
    kind = "arrays" if numbers_per_node > 20 else "scalars"
    return 2 if lines <= _MOST_LINES_OPTIMISED[kind] else 0
