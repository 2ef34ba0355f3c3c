"""From a graph to a `Native` function."""

import threading
from collections import OrderedDict
from collections.abc import Sequence

from batlab.compiler import build
from batlab.compiler.codegen.emit import ENTRY, Emitter
from batlab.compiler.codegen.lowering import lower
from batlab.compiler.codegen.machine import machine_code
from batlab.compiler.codegen.memory import ALIGNMENT
from batlab.compiler.codegen.schedule import Schedule
from batlab.compiler.ir.graph import Node, TooLarge, walk
from batlab.compiler.native import Native

_MOST_NODES_INLINED = 1500
_MOST_LINES_OPTIMISED = {"scalars": 4000, "arrays": 25_000}
_LARGEST_WORKSPACE = 1 << 28  # doubles, for each thread
_CACHED_PROGRAMS = 24
_CACHED_BYTES = 64 << 20

_cache: OrderedDict[tuple[object, ...], tuple[Native, int]] = OrderedDict()
_cache_lock = threading.Lock()


def compile_graph(
    variable: Node, outputs: Sequence[Node], *, unless: Node | None = None, fallback: Native | None = None
) -> Native:
    """A function from the variable to the outputs, flattened and end to end.

    Where the scalar `unless` is not zero, `fallback` answers instead; without one the status is 1.
    """
    status = build.constant(0.0) if unless is None else build.reshape(unless, ())
    key = (variable.size, status.key, *[node.key for node in outputs])
    with _cache_lock:
        entry = _cache.pop(key, None)
    entry = entry or _compile(variable.size, outputs, status)
    with _cache_lock:
        _cache[key] = entry
        while len(_cache) > _CACHED_PROGRAMS or sum(size for _, size in _cache.values()) > _CACHED_BYTES:
            _cache.popitem(last=False)
    return entry[0] if fallback is None or unless is None else entry[0].or_else(fallback)


def _compile(inputs: int, outputs: Sequence[Node], status: Node) -> tuple[Native, int]:
    """The function, and the bytes of data that it holds."""
    *outputs, status = lowered = lower([*outputs, status])
    schedule = Schedule(outputs, status)
    work_size = schedule.memory.work_size + ALIGNMENT
    if work_size > _LARGEST_WORKSPACE:
        raise TooLarge(f"its intermediate arrays would take {work_size * 8 / 1e9:.1f} GB in each thread")
    nodes = walk(lowered)
    text = Emitter(schedule, outline=len(nodes) > _MOST_NODES_INLINED).function()
    code = machine_code(text, _optimisation(nodes, text.count("\n")))
    pool, context = schedule.memory.pool()
    size = sum(node.size for node in outputs)
    operations = sum(node.size for node in nodes)
    native = Native(code.address(ENTRY), context, inputs, size, work_size, (code, pool), operations)
    return native, pool.nbytes


def _optimisation(nodes: list[Node], lines: int) -> int:
    """LLVM's level 0 compiles seven times sooner. Its scalar code is 1.5 times slower, its loops far more."""
    kind = "arrays" if sum(node.size for node in nodes) > 20 * len(nodes) else "scalars"
    return 2 if lines <= _MOST_LINES_OPTIMISED[kind] else 0
